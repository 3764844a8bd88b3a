using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// S = PᵀU⁻¹P, where P sorts the sites into maximin order and U is a sparse inverse Cholesky factor.
/// A row of U has k neighbours, their k values, and then its pivot.
/// </summary>
internal sealed class CompactFactor(
    Sites sites,
    NativeBlock memory,
    int[] rowOfSite,
    int neighbors,
    Region<int> graph,
    StoredValues values
) : Factor(sites, 1, sites.Count, memory)
{
    // Each worker needs a bundle of vectors, and more than this many only queue for memory.
    private const int MostWorkers = 16;

    // 16 kB of values, widened from single precision, stay in the first cache.
    private const int ValuesPerSweep = 2048;
    private readonly KernelFamily _kernels = KernelFamily.ForDimension(sites.Dimension);

    public int[] RowOfSite => rowOfSite;

    public int Neighbors => neighbors;

    public Region<int> Graph => graph;

    public StoredValues Values => values;

    /// <summary>1/√dᵢ, where dᵢ is the variance of a row given its neighbours.</summary>
    public double Pivot(int row) => values[((row + 1L) * (neighbors + 1)) - 1];

    public static long ScratchDoubles(int sites, int threads) => (long)Math.Min(threads, MostWorkers) * sites * Bundle.Width;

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

    internal override long ScratchDoubles(int threads) => ScratchDoubles(Count, threads);

    private protected override double ComputeLogDeterminant()
    {
        double sum = 0;
        for (long row = 1; row <= Count; row++)
            sum += Math.Log(values[(row * (neighbors + 1)) - 1]);
        return -2 * sum;
    }

    // A sweep is sequential, so threads split the vectors.
    private protected override void Multiply(
        FactorOperation operation,
        ReadOnlySpan<double> input,
        Noise noise,
        Span<double> output,
        Span<double> squares,
        Region<double> scratch,
        Workspace workspace
    )
    {
        int total = input.Length / Count;
        int workers = Math.Min(workspace.Threads, MostWorkers);
        int lanes = total > workers ? Bundle.Width : 1;
        workers = Math.Min(workers, WorkerTeam.Chunks(total, lanes));
        workspace.Team.Run(
            workers,
            new Job
            {
                Factor = this,
                Operation = operation,
                Input = input,
                Noise = noise,
                Output = output,
                Squares = squares,
                Scratch = scratch,
                Lanes = lanes,
                Workers = workers,
                Kernels = _kernels[workspace.Simd],
            }
        );
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch) =>
        CompactEntries.Gram(this, sites, matrix, diagonalOnly: false);

    private protected override void Diagonal(double[] variances, WorkerTeam team)
    {
        // Sites that lie close together share nearly all their ancestors.
        int[] order = Array.ConvertAll(KdTree.Over(Sites, team).Items, item => item.Id);
        team.For(Count, 64, (start, end, _) =>
        {
            Span<double> found = stackalloc double[end - start];
            CompactEntries.Gram(this, order.AsSpan(start..end), found, diagonalOnly: true);
            for (int i = start; i < end; i++)
                variances[order[i]] = found[i - start];
        });
    }

    private protected override Factor Narrow()
    {
        (NativeBlock block, Region<int> indices, StoredValues narrow) = values.Narrow(graph);
        return new CompactFactor(Sites, block, rowOfSite, neighbors, indices, narrow);
    }

    private readonly ref struct Job : IJob
    {
        public required CompactFactor Factor { get; init; }

        public required FactorOperation Operation { get; init; }

        public required ReadOnlySpan<double> Input { get; init; }

        public required Noise Noise { get; init; }

        public required Span<double> Output { get; init; }

        public required Span<double> Squares { get; init; }

        public required Region<double> Scratch { get; init; }

        public required int Lanes { get; init; }

        public required int Workers { get; init; }

        public required TileKernels Kernels { get; init; }

        public void Run(int item, int worker)
        {
            int size = Factor.Count;
            int total = Input.Length / size;
            Span<double> x = Scratch[(long)item * size * Bundle.Width, size * Lanes];
            for (int first = item * Lanes; first < total; first += Workers * Lanes)
            {
                int count = Math.Min(Lanes, total - first);
                if (Noise.Count > 0)
                    GatherNoise(first, count, x);
                else
                    Interleaving.Gather(Input[(first * size)..], size, count, Factor.RowOfSite, x, Lanes);
                if (Operation is FactorOperation.SqrtTransposed or FactorOperation.Covariance)
                    Factor.Sweep(x, size, Lanes, solve: true, transposed: true, Kernels);
                if (Operation is FactorOperation.Sqrt or FactorOperation.Covariance)
                    Factor.Sweep(x, size, Lanes, solve: true, transposed: false, Kernels);
                if (Operation is FactorOperation.Whiten or FactorOperation.Precision)
                    Factor.Sweep(x, size, Lanes, solve: false, transposed: false, Kernels);
                if (Operation is FactorOperation.WhitenTransposed or FactorOperation.Precision)
                    Factor.Sweep(x, size, Lanes, solve: false, transposed: true, Kernels);
                if (Squares.IsEmpty)
                    Interleaving.Scatter(x, Lanes, Factor.RowOfSite, Output[(first * size)..], size, count);
                else
                    SumSquares(x, Lanes, Squares.Slice(first, count));
            }
        }

        /// <summary>A sweep is so cheap that a trip of the noise through memory would show, so it is made a piece at a time in cache.</summary>
        [SkipLocalsInit]
        private void GatherNoise(int first, int count, Span<double> x)
        {
            const int Piece = 32 * Normals.Group;
            Span<double> numbers = stackalloc double[Bundle.Width * Piece];
            for (int start = 0; start < Factor.Count; start += Piece)
            {
                int length = Math.Min(Piece, Factor.Count - start);
                for (int v = 0; v < count; v++)
                    Noise.Fill(first + v, numbers.Slice(v * Piece, length), start);
                Interleaving.Gather(numbers, Piece, count, Factor.RowOfSite.AsSpan(start, length), x, Lanes);
            }
        }
    }
}
