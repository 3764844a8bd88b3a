namespace GpSampling;

/// <summary>The two steps of a walk over a row's ancestors, for a multiple of 8 lanes.</summary>
[KernelContract]
internal abstract partial class WalkKernels : KernelContract
{
    private static readonly WalkKernels[] s_all = AtEveryWidth(Create);

    public static WalkKernels For(SimdWidth width) => s_all[Place(width)];

    /// <summary>
    /// y = w · deviation, and variances += y². With q = (w² + y²/variance)/negligible², y fades out as q falls from 2 to 1,
    /// so that results are continuous. Returns whether any y is left.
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
