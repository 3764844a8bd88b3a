using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// S = PᵀU⁻¹P, where P sorts the unknowns from coarse to fine and U = D^(−1/2) (I − B) is a sparse inverse Cholesky factor:
/// xᵢ = Σₚ bᵢₚ xₚ + √dᵢ zᵢ, over the neighbours p of row i. Every operation is one or two sweeps over the rows.
/// </summary>
internal abstract class SweptFactor(Sites sites, NativeBlock memory, int[] rowOfSite) : Factor(sites, sites.Count, memory)
{
    /// <summary>The most values in a row, and in a piece of a sweep: 16 kB, which stay in the first cache when widened from single precision.</summary>
    public const int ValuesPerSweep = 2048;

    // Each worker needs a bundle of vectors, and more than this many only queue for memory.
    private const int MostWorkers = 16;

    public int[] RowOfSite => rowOfSite;

    /// <summary>The rotations between the levels' sweeps, if the basis has any.</summary>
    public virtual Averages? Averages => null;

    public abstract StoredValues Values { get; }

    /// <summary>Made with the factor, so that the first walk of a process allocates nothing.</summary>
    public WalkKernels WalkKernels { get; } = WalkKernels.For(SimdWidth.Widest);

    public static long ScratchDoubles(int sites, int threads) => (long)Math.Min(threads, MostWorkers) * sites * Bundle.Width;

    /// <summary>A row of U: a value for each neighbour, and then the pivot. A row that lists itself as a neighbour has zero there.</summary>
    public abstract ReadOnlySpan<double> Row(int row, Span<double> room, out ReadOnlySpan<int> near);

    /// <summary>The neighbours of a row, without any padding. Their values are those just before the pivot.</summary>
    public abstract ReadOnlySpan<int> NeighborsOf(int row);

    /// <summary>1/√dᵢ, where dᵢ is the variance of a row given its neighbours.</summary>
    public abstract double Pivot(int row);

    /// <summary>Multiplies or solves with U or its transpose, in place, for one vector or a bundle.</summary>
    public abstract void Sweep(Region<double> x, int lanes, bool solve, bool transposed, SimdWidth simd);

    internal override long ScratchDoubles(int threads) => ScratchDoubles(Count, threads);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private protected override double ComputeLogDeterminant()
    {
        double sum = 0;
        for (int row = 0; row < Count; row++)
            sum += Math.Log(Pivot(row));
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
                Simd = workspace.Simd,
            }
        );
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch) =>
        AncestorWalk.Entries(this, sites, matrix, diagonalOnly: false);

    private protected override void Diagonal(double[] variances, WorkerTeam team) => Diagonal(variances, tolerance: 0, team);

    private protected override double Diagonal(double[] variances, double tolerance, WorkerTeam team)
    {
        using var marginals = new MarginalVariances(this, team, sorts: tolerance == 0 ? true : null);
        return marginals.Write(tolerance, variances, AncestorWalk.Exact);
    }

    private readonly ref struct Job : IJob
    {
        public required SweptFactor Factor { get; init; }

        public required FactorOperation Operation { get; init; }

        public required ReadOnlySpan<double> Input { get; init; }

        public required Noise Noise { get; init; }

        public required Span<double> Output { get; init; }

        public required Span<double> Squares { get; init; }

        public required Region<double> Scratch { get; init; }

        public required int Lanes { get; init; }

        public required int Workers { get; init; }

        public required SimdWidth Simd { get; init; }

        public void Run(int item, int worker)
        {
            int size = Factor.Count;
            int total = Input.Length / size;
            Region<double> rows = Scratch.Slice((long)item * size * Bundle.Width, size * Lanes);
            Span<double> x = rows.Span;
            for (int first = item * Lanes; first < total; first += Workers * Lanes)
            {
                int count = Math.Min(Lanes, total - first);
                if (Noise.Count > 0)
                    GatherNoise(first, count, x);
                else
                    Interleaving.Gather(Input[(first * size)..], size, count, Factor.RowOfSite, x, Lanes);
                if (Operation is FactorOperation.SqrtTransposed or FactorOperation.Covariance)
                    Factor.Sweep(rows, Lanes, solve: true, transposed: true, Simd);
                if (Operation is FactorOperation.Sqrt or FactorOperation.Covariance)
                    Factor.Sweep(rows, Lanes, solve: true, transposed: false, Simd);
                if (Operation is FactorOperation.Whiten or FactorOperation.Precision)
                    Factor.Sweep(rows, Lanes, solve: false, transposed: false, Simd);
                if (Operation is FactorOperation.WhitenTransposed or FactorOperation.Precision)
                    Factor.Sweep(rows, Lanes, solve: false, transposed: true, Simd);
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
