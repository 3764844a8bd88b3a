namespace GpSampling;

/// <summary>The kernel of the posterior's incomplete factorisation.</summary>
[KernelContract]
internal abstract partial class EliminationKernels : KernelContract
{
    private static readonly EliminationKernels[] s_all = AtEveryWidth(Create);

    public static EliminationKernels For(SimdWidth width) => s_all[Place(width)];

    /// <summary>
    /// M[p, q] += αⱼ b_q + βⱼ c_q for the j-th neighbour p and each q in its ragged row.
    /// The factors hold (αⱼ, βⱼ), and the pairs hold (b_q, c_q) for every row q.
    /// </summary>
    public abstract void Update(
        ReadOnlySpan<int> neighbors,
        ReadOnlySpan<double> factors,
        ReadOnlySpan<double> pairs,
        ref long starts,
        ref int columns,
        ref double values
    );
}
