namespace GpSampling;

/// <summary>The places of a box of sites: slices of lines of adjacent places. With 8 lanes, every place holds 8 numbers.</summary>
internal readonly record struct StencilExtent(
    int Start,
    int Slices,
    int Lines,
    int Length,
    int SliceStride = 0,
    int LineStride = 0
);

/// <summary>
/// One stencil over a box of one to three dimensions, in place, for one vector or a bundle of 8. A term is a load of adjacent
/// numbers times one weight. Every site sums in the same two chains, so a sample has the same bits at any width and in any batch.
/// </summary>
[KernelContract(1, 2, 3)]
internal abstract partial class StencilKernels : KernelContract
{
    private static readonly StencilKernels[][] s_all =
    [
        .. Enumerable.Range(1, 3).Select(dimension => AtEveryWidth(width => Create(width, dimension))),
    ];

    public static StencilKernels For(int dimension, SimdWidth width) => s_all[dimension - 1][Place(width)];

    /// <summary>xᵢ ← own · xᵢ + others · Σⱼ weights[j] · x[i + offsets[j]].</summary>
    public abstract void Gather(
        ReadOnlySpan<double> weights,
        ReadOnlySpan<int> offsets,
        Span<double> x,
        in StencilExtent box,
        double own,
        double others
    );

    /// <inheritdoc cref="Gather"/>
    public abstract void GatherBundle(
        ReadOnlySpan<double> weights,
        ReadOnlySpan<int> offsets,
        Span<double> x,
        in StencilExtent box,
        double own,
        double others
    );

    /// <summary>The transpose: x[i + offsets[j]] += others · weights[j] · xᵢ, and then xᵢ ← own · xᵢ.</summary>
    public abstract void Spread(
        ReadOnlySpan<double> weights,
        ReadOnlySpan<int> offsets,
        Span<double> x,
        in StencilExtent box,
        double own,
        double others
    );

    /// <inheritdoc cref="Spread"/>
    public abstract void SpreadBundle(
        ReadOnlySpan<double> weights,
        ReadOnlySpan<int> offsets,
        Span<double> x,
        in StencilExtent box,
        double own,
        double others
    );
}
