using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>
/// One vector or a bundle in the planes of a pattern's lattices, and the sweeps over it. Each lattice has a copy of the
/// coarser sites, so that all of a stencil's terms lie in its own planes. Between sweeps the finest holds the vector.
/// </summary>
/// <param name="pattern">The rows.</param>
/// <param name="values">Their values.</param>
/// <param name="x">A number for each place and lane.</param>
/// <param name="lanes">1 or 8.</param>
/// <param name="team">Shares out each step, if <paramref name="parallel"/>.</param>
/// <param name="simd">The width of the kernels.</param>
/// <param name="parallel">False within another job.</param>
internal readonly struct StencilSweep(
    StencilPattern pattern,
    StoredValues values,
    Region<double> x,
    int lanes,
    WorkerTeam team,
    SimdWidth simd,
    bool parallel
)
{
    // Sites that are moved at once: 16 kB, which stay in the first cache.
    private const int Piece = 128 * Normals.Group;

    private readonly StencilKernels _kernels = StencilKernels.For(pattern.Grid.Dimension, simd);

    /// <summary>Takes a lane from a vector in the order of the sites.</summary>
    public void Load(int lane, ReadOnlySpan<double> vector) =>
        Share(pattern.Grid.Count, new Transfer(this, lane) { Input = vector });

    /// <summary>Takes a lane from a vector of noise, which is made a piece at a time in cache.</summary>
    public void Load(int lane, Noise noise, int vector) =>
        Share(pattern.Grid.Count, new Transfer(this, lane) { Noise = noise, Vector = vector });

    public void Store(int lane, Span<double> vector) => Share(pattern.Grid.Count, new Transfer(this, lane) { Output = vector });

    /// <summary>The squared length of a lane.</summary>
    [SkipLocalsInit]
    public double SumOfSquares(int lane)
    {
        Span<double> piece = stackalloc double[Piece];
        double sum = 0;
        for (int start = 0; start < pattern.Grid.Count; start += Piece)
        {
            Span<double> part = piece[..Math.Min(Piece, pattern.Grid.Count - start)];
            Move(lane, start, part, inward: false);
            sum += TensorPrimitives.SumOfSquares<double>(part);
        }

        return sum;
    }

    /// <summary>Applies S = U⁻¹, its transpose, their inverses or their products.</summary>
    public void Apply(FactorOperation operation)
    {
        if (operation is FactorOperation.SqrtTransposed or FactorOperation.Covariance)
            Sweep(solve: true, transposed: true);
        if (operation is FactorOperation.Sqrt or FactorOperation.Covariance)
            Sweep(solve: true, transposed: false);
        if (operation is FactorOperation.Whiten or FactorOperation.Precision)
            Sweep(solve: false, transposed: false);
        if (operation is FactorOperation.WhitenTransposed or FactorOperation.Precision)
            Sweep(solve: false, transposed: true);
    }

    /// <summary>to[i · toStep] = from[i · fromStep], for sites of <paramref name="width"/> numbers.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Copy(ReadOnlySpan<double> from, nint fromStep, Span<double> to, nint toStep, int count, int width)
    {
        ref double source = ref MemoryMarshal.GetReference(from[..(int)(((count - 1) * fromStep) + width)]);
        ref double target = ref MemoryMarshal.GetReference(to[..(int)(((count - 1) * toStep) + width)]);
        for (int lane = 0; lane < width; lane++)
        {
            for (nint i = 0, a = lane, b = lane; i < count; i++, a += fromStep, b += toStep)
                Unsafe.Add(ref target, b) = Unsafe.Add(ref source, a);
        }
    }

    private void Share<TJob>(int sites, TJob job)
        where TJob : IJob, allows ref struct => team.Run(WorkerTeam.Chunks(sites, Piece), job, parallel && sites > 8 * Piece);

    private void Sweep(bool solve, bool transposed)
    {
        bool coarseFirst = solve != transposed;
        for (int level = pattern.Lattices.Length - 1; level >= 0; level--)
        {
            if (!coarseFirst)
                Sweep(level, solve, transposed);
            if (level > 0)
                Share((int)pattern.Lattices[level - 1].Shape.Volume, new Exchange(this, level, toFiner: false));
        }

        for (int level = 0; level < pattern.Lattices.Length; level++)
        {
            if (level > 0)
                Share((int)pattern.Lattices[level - 1].Shape.Volume, new Exchange(this, level, toFiner: true));
            if (coarseFirst)
                Sweep(level, solve, transposed);
        }
    }

    // The sites of a stage do not read each other, so threads split them. In a transpose they would add to the same neighbours.
    private void Sweep(int level, bool solve, bool transposed)
    {
        int[] bounds = pattern.Stages[level];
        for (int step = 0; step < bounds.Length - 1; step++)
        {
            int stage = solve != transposed ? step : bounds.Length - 2 - step;
            team.Run(
                pattern.Lattices[level].Slabs,
                new Stage(this, bounds[stage], bounds[stage + 1], solve, transposed),
                parallel && !transposed
            );
        }
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void SweepSlab(int firstBox, int endBox, int slab, bool solve, bool transposed)
    {
        Span<double> room = stackalloc double[NeighborGraph.MaxNeighbors + 1];
        Span<double> all = x.Span;
        for (int b = firstBox; b < endBox; b++)
        {
            ref readonly StencilBox box = ref pattern.Boxes[b];
            StencilExtent extent = pattern.Lattices[box.Level].Extent(box.First, box.Counts, slab);
            if (extent.Length == 0)
                continue;
            ReadOnlySpan<double> row = values.Read(pattern.ValueStart(b), box.Terms + 1, room);
            ReadOnlySpan<int> offsets = pattern.OffsetsOf(b);
            double own = solve ? 1 / row[^1] : row[^1];
            double others = solve ? -own : 1;

            switch (transposed, single: lanes == 1)
            {
                case (false, true):
                    _kernels.Gather(row, offsets, all, extent, own, others);
                    break;
                case (false, false):
                    _kernels.GatherBundle(row, offsets, all, extent, own, others);
                    break;
                case (true, true):
                    _kernels.Spread(row, offsets, all, extent, own, others);
                    break;
                case (true, false):
                    _kernels.SpreadBundle(row, offsets, all, extent, own, others);
                    break;
            }
        }
    }

    /// <summary>Copies consecutive sites into or out of a lane of the finest lattice, a phase of a line at a time.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Move(int lane, int start, Span<double> sites, bool inward)
    {
        PlaneLattice lattice = pattern.Lattices[^1];
        int period = lattice.Period[2];
        int stride = lattice.Along(2, period) * lanes;
        for (int at = 0, length; at < sites.Length; at += length)
        {
            Index3 index = lattice.Shape.CellAt(start + at);
            length = Math.Min(sites.Length - at, lattice.Shape[2] - index[2]);
            for (int phase = 0; phase < Math.Min(period, length); phase++, index[2]++)
            {
                Span<double> plane = x.Span[((lattice.Place(index) * lanes) + lane)..];
                int count = (length - phase + period - 1) >> int.Log2(period);
                if (inward)
                    Copy(sites[(at + phase)..], period, plane, stride, count, width: 1);
                else
                    Copy(plane, stride, sites[(at + phase)..], period, count, width: 1);
            }
        }
    }

    /// <summary>Copies a piece of the lattice below a level to or from its places in that level.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Move(int level, int piece, bool toFiner)
    {
        PlaneLattice coarse = pattern.Lattices[level - 1];
        PlaneLattice fine = pattern.Lattices[level];
        Index3 ratio = coarse.Step / fine.Step;
        int period = Math.Max(coarse.Period[2], fine.Period[2] / ratio[2]);
        int coarseStride = coarse.Along(2, period) * lanes;
        int fineStride = fine.Along(2, period * ratio[2]) * lanes;
        int end = (int)Math.Min(coarse.Shape.Volume, (piece + 1L) * Piece);
        for (int at = piece * Piece, length; at < end; at += length)
        {
            Index3 index = coarse.Shape.CellAt(at);
            length = Math.Min(end - at, coarse.Shape[2] - index[2]);
            for (int phase = 0; phase < Math.Min(period, length); phase++, index[2]++)
            {
                Span<double> below = x.Span[(coarse.Place(index) * lanes)..];
                Span<double> above = x.Span[(fine.Place(index * ratio) * lanes)..];
                int count = (length - phase + period - 1) >> int.Log2(period);
                if (toFiner)
                    Copy(below, coarseStride, above, fineStride, count, lanes);
                else
                    Copy(above, fineStride, below, coarseStride, count, lanes);
            }
        }
    }

    private int PieceLength(int piece) => Math.Min(Piece, pattern.Grid.Count - (piece * Piece));

    private readonly struct Stage(StencilSweep sweep, int firstBox, int endBox, bool solve, bool transposed) : IJob
    {
        public void Run(int item, int worker) => sweep.SweepSlab(firstBox, endBox, item, solve, transposed);
    }

    private readonly struct Exchange(StencilSweep sweep, int level, bool toFiner) : IJob
    {
        public void Run(int item, int worker) => sweep.Move(level, item, toFiner);
    }

    private readonly ref struct Transfer(StencilSweep sweep, int lane) : IJob
    {
        public ReadOnlySpan<double> Input { get; init; }

        public Span<double> Output { get; init; }

        public Noise Noise { get; init; }

        public int Vector { get; init; }

        [SkipLocalsInit]
        public void Run(int item, int worker)
        {
            int start = item * Piece;
            Span<double> piece = stackalloc double[Piece];
            piece = piece[..sweep.PieceLength(item)];
            if (Noise.Count > 0)
                Noise.Fill(Vector, piece, start);
            else if (Output.IsEmpty)
                Input.Slice(start, piece.Length).CopyTo(piece);
            sweep.Move(lane, start, piece, inward: Output.IsEmpty);
            if (!Output.IsEmpty)
                piece.CopyTo(Output[start..]);
        }
    }
}
