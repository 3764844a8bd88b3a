namespace GpSampling;

/// <summary>
/// Sums of waves a·cos 2π(k·x + φ) at one point, for each number of axes. Eight waves lie together: their k axis after axis,
/// then their φ, and then their a. Axes beyond the real ones are padding with k = 0.
/// </summary>
[KernelContract(1, 2, 3, 4, 6, 8, 12, 16, 24, 32)]
internal abstract partial class WaveKernels : KernelContract
{
    /// <summary>The number of waves must be a multiple of this.</summary>
    public const int Group = 8 * TileKernels.BundleWidth;

    /// <summary>The axes that the kernels for a dimension read.</summary>
    public static int Padded(int dimension) => dimension <= 3 ? dimension : DistanceKernels.Padded(dimension);

    public static WaveKernels For(int dimension, SimdWidth width) => Create(width.Available(), Padded(dimension));

    /// <summary>Writes the sum of each of the eight lanes.</summary>
    public abstract void Value(ReadOnlySpan<double> waves, ReadOnlySpan<double> point, Span<double> sums);

    /// <summary>The same, and after those it adds for each axis the eight sums of a·k·sin 2π(k·x + φ).</summary>
    public abstract void Gradient(ReadOnlySpan<double> waves, ReadOnlySpan<double> point, Span<double> sums);
}
