using System.ComponentModel;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;

namespace GpSampling;

/// <summary>
/// The contract between the library and generated code, which alone should derive from it. Kernels check no bounds.
/// </summary>
/// <remarks>
/// A <i>tile</i> is B rows of a factor. For each colour it has B consecutive values, and the row number of the
/// column that owns them. A <i>block</i> interleaves 16 vectors, row after row. A <i>bundle</i> interleaves eight
/// independent vectors or packed lower triangles.
/// </remarks>
/// <param name="dimension">Coordinates per site.</param>
/// <param name="blockSize">B.</param>
/// <param name="width">The register width.</param>
[EditorBrowsable(EditorBrowsableState.Never)]
public abstract class TileKernels(int dimension, int blockSize, SimdWidth width)
{
    /// <summary>Values below this share of their pivot become zero, long before they could turn subnormal and slow.</summary>
    protected const double Negligible = 1e-60;

    /// <summary>The share of its diagonal entry that a squared pivot must keep to be more than rounding error.</summary>
    internal const double LeastPivot = 4e-15;

    /// <summary>How many bytes ahead of its reading a kernel usually prefetches.</summary>
    protected internal const int Ahead = 4096;

    internal const int PanelWidth = 16;
    internal const int BundleWidth = 8;

    internal int Dimension => dimension;

    internal int BlockSize => blockSize;

    internal SimdWidth Width => width;

    /// <summary>tile += sign · Σ values[c] · x[owners[c]], for one vector. At byte b of the values it prefetches byte ahead + (b &gt;&gt; shift).</summary>
    protected internal abstract void Multiply(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> x,
        Span<double> tile,
        double sign,
        nint ahead,
        int shift
    );

    /// <summary><see cref="Multiply"/> for a block.</summary>
    protected internal abstract void MultiplyBlock(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> x,
        Span<double> tile,
        double sign,
        nint ahead,
        int shift
    );

    /// <summary>x[owners[c]] += sign · values[c]ᵀ tile, for one vector.</summary>
    protected internal abstract void MultiplyTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> tile,
        Span<double> x,
        double sign
    );

    /// <summary><see cref="MultiplyTransposed"/> for a block.</summary>
    protected internal abstract void MultiplyBlockTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> tile,
        Span<double> x,
        double sign
    );

    /// <summary><see cref="Multiply"/> with an owner for each value.</summary>
    protected internal abstract void MultiplyNear(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> x,
        Span<double> tile,
        double sign,
        nint ahead,
        int shift
    );

    /// <summary><see cref="MultiplyBlock"/> with an owner for each value.</summary>
    protected internal abstract void MultiplyNearBlock(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> x,
        Span<double> tile,
        double sign,
        nint ahead,
        int shift
    );

    /// <summary><see cref="MultiplyTransposed"/> with an owner for each value.</summary>
    protected internal abstract void MultiplyNearTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> tile,
        Span<double> x,
        double sign
    );

    /// <summary><see cref="MultiplyBlockTransposed"/> with an owner for each value.</summary>
    protected internal abstract void MultiplyNearBlockTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> tile,
        Span<double> x,
        double sign
    );

    /// <summary>Factors the lower triangle of a column-major B × B matrix and clears the rest. Returns the column of a bad pivot, or −1.</summary>
    protected internal abstract int Cholesky(Span<double> diagonal);

    /// <summary>Solves with a lower triangular diagonal block, for one vector.</summary>
    protected internal abstract void Solve(ReadOnlySpan<double> diagonal, Span<double> tile);

    /// <summary><see cref="Solve"/> for a block.</summary>
    protected internal abstract void SolveBlock(ReadOnlySpan<double> diagonal, Span<double> tile);

    /// <summary>Solves with the transpose of a diagonal block, for one vector.</summary>
    protected internal abstract void SolveTransposed(ReadOnlySpan<double> diagonal, Span<double> tile);

    /// <summary><see cref="SolveTransposed"/> for a block.</summary>
    protected internal abstract void SolveBlockTransposed(ReadOnlySpan<double> diagonal, Span<double> tile);

    /// <summary>
    /// Turns a tile of a block into 16 colours of values. Each colour s that has an owner j is divided by
    /// coupling[j, s], and then taken out of each later colour t with weight coupling[j, t].
    /// </summary>
    protected internal abstract void Normalize(
        ReadOnlySpan<double> tile,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> coupling,
        Span<double> values
    );

    /// <summary><see cref="Normalize"/> with an owner for each value. It overwrites the tile.</summary>
    protected internal abstract void NormalizeNear(
        Span<double> tile,
        ReadOnlySpan<int> owners,
        ReadOnlySpan<double> coupling,
        Span<double> values
    );

    /// <summary>For each of B slots, the candidate supernode whose member in that slot is nearest. Members lie as [supernode, axis, slot].</summary>
    protected internal abstract void Nearest(
        ReadOnlySpan<double> point,
        ReadOnlySpan<double> periods,
        ReadOnlySpan<double> members,
        ReadOnlySpan<int> candidates,
        Span<double> nearest
    );

    /// <summary>One step of the Haar transform on two rows of a block: (a, b) becomes (ca + sb, sa − cb). It is its own inverse.</summary>
    protected internal abstract void Rotate(Span<double> first, Span<double> second, double cosine, double sine);

    /// <summary>For each axis, the bundle of differences xᵢ − xⱼ with j ≤ i.</summary>
    protected internal abstract void Differences(ReadOnlySpan<double> coordinates, int order, Span<double> differences);

    /// <summary>Factors a bundle of matrices whose order is a multiple of 4. The diagonal receives reciprocals. A squared pivot below <paramref name="least"/> of its entry gets 0, which drops its column.</summary>
    protected internal abstract void BundleCholesky(Span<double> matrix, int order, double least);

    /// <summary>Solves with a factored bundle.</summary>
    protected internal abstract void BundleSolve(ReadOnlySpan<double> matrix, int order, Span<double> vector);

    /// <summary>Solves with the transpose of a factored bundle.</summary>
    protected internal abstract void BundleSolveTransposed(ReadOnlySpan<double> matrix, int order, Span<double> vector);

    /// <summary>Multiplies by a bundle of symmetric matrices.</summary>
    protected internal abstract void BundleMultiply(
        ReadOnlySpan<double> matrix,
        int order,
        ReadOnlySpan<double> vector,
        Span<double> product
    );

    /// <summary>Multiplies or solves in place with rows of a compact factor. A row has k neighbours, and k values followed by its pivot.</summary>
    protected internal abstract void Sweep(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        int count,
        Span<double> x,
        bool solve
    );

    /// <summary><see cref="Sweep"/> for a bundle.</summary>
    protected internal abstract void SweepBundle(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        int count,
        Span<double> x,
        bool solve
    );

    /// <summary><see cref="Sweep"/> with the transpose.</summary>
    protected internal abstract void SweepTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        int count,
        Span<double> x,
        bool solve
    );

    /// <summary><see cref="SweepTransposed"/> for a bundle.</summary>
    protected internal abstract void SweepBundleTransposed(
        ReadOnlySpan<double> values,
        ReadOnlySpan<int> neighbors,
        int first,
        int count,
        Span<double> x,
        bool solve
    );

    /// <summary>Asks for the memory some bytes beyond <paramref name="value"/>. It lives here so that generated code needs no unsafe context.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    protected static unsafe void Prefetch(ref double value, nint bytes)
    {
        if (Sse.IsSupported)
            Sse.Prefetch0((byte*)Unsafe.AsPointer(ref value) + bytes);
    }
}
