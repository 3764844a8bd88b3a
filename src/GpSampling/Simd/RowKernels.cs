namespace GpSampling;

/// <summary>Sweeps over rows of different lengths. Row <c>first</c> + i runs from <c>starts</c>[i] − <c>starts</c>[0], and ends with its pivot.</summary>
[KernelContract]
internal abstract partial class RowKernels : KernelContract
{
    private static readonly RowKernels[] s_all = AtEveryWidth(Create);

    public static RowKernels For(SimdWidth width) => s_all[Place(width)];

    /// <summary>Multiplies or solves in place, for one vector.</summary>
    public abstract void Sweep(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        ReadOnlySpan<long> starts,
        Span<double> x,
        bool solve
    );

    /// <summary>As <see cref="Sweep"/> for a bundle.</summary>
    public abstract void SweepBundle(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        ReadOnlySpan<long> starts,
        Span<double> x,
        bool solve
    );

    /// <summary>As <see cref="Sweep"/>, with the transpose.</summary>
    public abstract void SweepTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        ReadOnlySpan<long> starts,
        Span<double> x,
        bool solve
    );

    /// <summary>As <see cref="SweepTransposed"/>, for a bundle.</summary>
    public abstract void SweepBundleTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        ReadOnlySpan<long> starts,
        Span<double> x,
        bool solve
    );
}
