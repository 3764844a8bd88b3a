using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// A row of U has k neighbours, their k values, and then its pivot.
/// </summary>
internal sealed class CompactFactor(
    Sites sites,
    NativeBlock memory,
    int[] rowOfSite,
    int neighbors,
    Region<int> graph,
    StoredValues values
) : SweptFactor(sites, memory, rowOfSite)
{
    private readonly KernelFamily _kernels = KernelFamily.ForDimension(sites.Dimension);

    public int Neighbors => neighbors;

    public Region<int> Graph => graph;

    public override StoredValues Values => values;

    public override ReadOnlySpan<double> Row(int row, Span<double> room, out ReadOnlySpan<int> near)
    {
        near = graph[(long)row * neighbors, neighbors];
        return values.Read((long)row * (neighbors + 1), neighbors + 1, room);
    }

    public override ReadOnlySpan<int> NeighborsOf(int row) => graph[(long)row * neighbors, neighbors].TrimStart(row);

    public override double Pivot(int row) => values[((row + 1L) * (neighbors + 1)) - 1];

    public override void Sweep(Region<double> x, int lanes, bool solve, bool transposed, SimdWidth simd) =>
        Sweep(x.Span, Count, lanes, solve, transposed, _kernels[simd]);

    /// <summary>Multiplies or solves with U or its transpose, in place, on the first <paramref name="rows"/> rows.</summary>
    [SkipLocalsInit]
    public void Sweep(Span<double> x, int rows, int lanes, bool solve, bool transposed, TileKernels kernels)
    {
        Span<double> room = stackalloc double[ValuesPerSweep];
        Debug.Assert(x.Length >= (long)rows * lanes, "The kernels check no bounds.");
        int step = ValuesPerSweep / (neighbors + 1);
        int pieces = WorkerTeam.Chunks(rows, step);
        for (int piece = 0; piece < pieces; piece++)
        {
            int first = step * (solve != transposed ? piece : pieces - 1 - piece);
            int count = Math.Min(step, rows - first);
            ReadOnlySpan<double> part = values.Read((long)first * (neighbors + 1), count * (neighbors + 1), room);
            ReadOnlySpan<int> near = graph[(long)first * neighbors, count * neighbors];
            switch (transposed, single: lanes == 1)
            {
                case (false, true):
                    kernels.Sweep(part, near, first, count, x, solve);
                    break;
                case (false, false):
                    kernels.SweepBundle(part, near, first, count, x, solve);
                    break;
                case (true, true):
                    kernels.SweepTransposed(part, near, first, count, x, solve);
                    break;
                case (true, false):
                    kernels.SweepBundleTransposed(part, near, first, count, x, solve);
                    break;
            }
        }
    }

    private protected override Factor Narrow()
    {
        (NativeBlock block, Region<int> indices, StoredValues narrow) = values.Narrow(graph);
        return new CompactFactor(Sites.Repeat(UnknownsPerSite), block, RowOfSite, neighbors, indices, narrow);
    }
}
