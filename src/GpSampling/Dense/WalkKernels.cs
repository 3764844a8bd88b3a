namespace GpSampling;

/// <summary>The two steps of a walk over a row's ancestors, for a multiple of 8 lanes.</summary>
[KernelContract]
internal abstract partial class WalkKernels : KernelContract
{
    private static readonly WalkKernels[] s_all = AtEveryWidth(Create);

    public static WalkKernels For(SimdWidth width) => s_all[Place(width)];

    /// <summary>
    /// y = w · deviation, and variances += y². A lane gets y = 0 where |w| and |y|/√variance are both negligible.
    /// Returns whether any y is left.
    /// </summary>
    public abstract bool Settle(
        ReadOnlySpan<double> weights,
        double deviation,
        double negligible,
        Span<double> y,
        Span<double> variances
    );

    /// <summary>Takes values[j] · y from the weights of each neighbour j, which start at its place.</summary>
    public abstract void PassOn(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        ReadOnlySpan<int> places,
        ReadOnlySpan<double> y,
        Span<double> weights
    );
}
