namespace GpSampling;

/// <summary>Squared distances in more than three dimensions, unrolled over the axes. Axes beyond the real ones are padding with no weight.</summary>
[KernelContract(4, 6, 8, 12, 16, 24, 32)]
internal abstract partial class DistanceKernels : KernelContract
{
    private static readonly int[] s_sizes = [4, 6, 8, 12, 16, 24, 32];

    /// <summary>The axes that the kernels for a dimension read.</summary>
    public static int Padded(int dimension) => Array.Find(s_sizes, size => size >= dimension);

    public static DistanceKernels For(int dimension, SimdWidth width = SimdWidth.Widest) =>
        Create(width.Available(), Padded(dimension));

    /// <summary>result[i] = Σₐ (scales[a] · columns[offsets[a] + i])², for a multiple of 8 results.</summary>
    public abstract void ScaledSquares(
        ReadOnlySpan<double> columns,
        ReadOnlySpan<int> offsets,
        ReadOnlySpan<double> scales,
        Span<double> result
    );

    /// <summary>The squared distances from a point to a multiple of 8 others. Each eight of those lie together, axis after axis.</summary>
    public abstract void FromPoint(ReadOnlySpan<double> point, ReadOnlySpan<double> others, Span<double> result);
}
