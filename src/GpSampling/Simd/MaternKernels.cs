namespace GpSampling;

/// <summary>The commonest covariance, at the widest vectors. Most of the time of a kernel's factor goes here.</summary>
[KernelContract]
internal abstract partial class MaternKernels : KernelContract
{
    private static readonly MaternKernels[] s_all = AtEveryWidth(Create);

    public static MaternKernels For(SimdWidth width) => s_all[Place(width)];

    /// <summary>
    /// With x = scale · √squared and a polynomial p, writes variance · p(x)e⁻ˣ, and −x times its derivative in x.
    /// The length is a multiple of 8. From x = <paramref name="largest"/> on both are 0.
    /// </summary>
    public abstract void Evaluate(
        ReadOnlySpan<double> squared,
        ReadOnlySpan<double> polynomial,
        double scale,
        double variance,
        double largest,
        Span<double> values,
        Span<double> slopes
    );
}
