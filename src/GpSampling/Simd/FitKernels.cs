namespace GpSampling;

/// <summary>
/// The kernels of regression, specialised by the rows of a supernode. A <i>slab</i> is a tall matrix of eight columns,
/// row after row, and a <i>square</i> is one of eight rows.
/// </summary>
[KernelContract(1, 2, 4, 8)]
internal abstract partial class FitKernels : KernelContract
{
    public const int Width = TileKernels.BundleWidth;
    public const int Square = Width * Width;

    private static readonly FitKernels[][] s_all = [Of(1), Of(2), Of(4), Of(8)];

    /// <summary>Read from place 7 − j, it is 1 in the lanes after j.</summary>
    private static ReadOnlySpan<double> Later => [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1];

    /// <summary>The kernels for supernodes of up to <paramref name="rows"/> rows.</summary>
    public static FitKernels For(int rows, SimdWidth width) => s_all[int.Log2((2 * rows) - 1)][Place(width)];

    /// <summary>
    /// Factors the first columns of a slab as QR; the others must be zero. The slab becomes Householder's vectors vⱼ,
    /// and the triangle R. Row j of the coupling gets vⱼᵀvₖ for k &lt; j, and then τⱼ = 2/vⱼᵀvⱼ.
    /// </summary>
    public abstract void Reflect(Span<double> slab, int columns, Span<double> triangle, Span<double> coupling);

    /// <summary>first ← Qᵀ first.</summary>
    public abstract void Apply(ReadOnlySpan<double> reflectors, ReadOnlySpan<double> coupling, Span<double> first);

    /// <see cref="Apply"/> for two slabs, which share the reading of the reflectors.
    public abstract void ApplyToBoth(
        ReadOnlySpan<double> reflectors,
        ReadOnlySpan<double> coupling,
        Span<double> first,
        Span<double> second
    );

    /// <summary>slab −= left · square.</summary>
    public abstract void Subtract(ReadOnlySpan<double> left, ReadOnlySpan<double> square, Span<double> slab);

    /// <summary>square ← R⁻¹ square. A zero on the diagonal stands for a column that is padding, whose row becomes zero.</summary>
    public abstract void BackSubstitute(ReadOnlySpan<double> triangle, Span<double> square);

    /// <summary>rows[neighbors[p]] += Σₜ weights[p, t] · members[t], for rows of <paramref name="loads"/> numbers.</summary>
    public abstract void PassOn(
        ReadOnlySpan<double> weights,
        ReadOnlySpan<double> members,
        ReadOnlySpan<int> neighbors,
        ref double rows,
        int loads
    );

    private static FitKernels[] Of(int size) => AtEveryWidth(width => Create(width, size));
}
