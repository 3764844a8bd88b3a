namespace GpSampling;

/// <summary>
/// A compact factor of a stationary kernel on a grid: S = U⁻¹, where a whole box of sites shares each row of U.
/// It holds only the distinct rows, whose number hardly depends on the size of the grid.
/// </summary>
internal sealed class StencilFactor(StencilPattern pattern, NativeBlock memory, StoredValues values)
    : Factor(pattern.Grid, pattern.Grid.Count, memory)
{
    // Up to here most boxes are too small to fill a register, so the vectors of a block do, and threads split those.
    private const int MostBundledSites = 1 << 15;
    private const int MostWorkers = 16;

    // Up to here entries come from walks over explicit rows. Beyond, those would take far more memory than the factor.
    private const int MostWalkedSites = 1 << 17;

    private readonly Lock _gate = new();
    private RaggedFactor? _rows;
    private bool _rowsAreStale;

    public StencilPattern Pattern => pattern;

    public StoredValues Values => values;

    /// <summary>An empty factor.</summary>
    public static StencilFactor Allocate(StencilPattern pattern)
    {
        var memory = NativeBlock.Allocate((long)pattern.Values * sizeof(double));
        return new StencilFactor(pattern, memory, new StoredValues(memory.As<byte>(), IsSingle: false));
    }

    public static long ScratchDoubles(StencilPattern pattern, int threads) =>
        pattern.Grid.Count <= MostBundledSites
            ? (long)Math.Min(threads, MostWorkers) * pattern.Places * Bundle.Width
            : pattern.Places;

    /// <summary>The same factor with a row for each site. It does not follow a refill.</summary>
    public RaggedFactor Expand()
    {
        RaggedFactor rows = ExplicitRows.Of(pattern, values);
        rows.Complete(Report);
        return rows;
    }

    internal override long ScratchDoubles(int threads) => ScratchDoubles(pattern, threads);

    // It is called after every fill, so the explicit rows are out of date.
    private protected override double ComputeLogDeterminant()
    {
        _rowsAreStale = true;
        double sum = 0;
        for (int b = 0; b < pattern.Boxes.Length; b++)
            sum += pattern.Boxes[b].Counts.Volume * Math.Log(values[pattern.ValueStart(b) + pattern.Boxes[b].Terms]);
        return -2 * sum;
    }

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
        bool bundled = total > 2 && Count <= MostBundledSites;
        int workers = bundled ? Math.Min(Math.Min(workspace.Threads, MostWorkers), WorkerTeam.Chunks(total, Bundle.Width)) : 1;
        workspace.Team.Run(
            workers,
            new Job(this, operation, noise, scratch, workspace, bundled ? Bundle.Width : 1, workers)
            {
                Input = input,
                Output = output,
                Squares = squares,
            }
        );
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch)
    {
        if (Count <= MostWalkedSites)
        {
            AncestorWalk.Entries(KeptRows(), sites, matrix, diagonalOnly: false);
            return;
        }

        using var block = NativeBlock.Allocate((long)pattern.Places * sizeof(double));
        Span<double> x = block.As<double>().Span;
        var sweep = new StencilSweep(pattern, values, block.As<double>(), 1, WorkerTeam.Shared, SimdWidth.Widest, parallel: true);
        PlaneLattice finest = pattern.Lattices[^1];
        for (int i = 0; i < sites.Length; i++)
        {
            x.Clear();
            x[finest.Place(finest.Shape.CellAt(sites[i]))] = 1;
            sweep.Apply(FactorOperation.Covariance);
            for (int j = 0; j <= i; j++)
                matrix[(i * sites.Length) + j] = matrix[(j * sites.Length) + i] = x[finest.Place(finest.Shape.CellAt(sites[j]))];
        }
    }

    private protected override void Diagonal(double[] variances, WorkerTeam team) => Diagonal(variances, tolerance: 0, team);

    private protected override double Diagonal(double[] variances, double tolerance, WorkerTeam team)
    {
        using RaggedFactor rows = Expand();
        rows.Variances(tolerance, out double error, team, Interruption.Current).CopyTo(variances, 0);
        return error;
    }

    private protected override Factor Narrow()
    {
        var block = NativeBlock.Allocate(values.Length * sizeof(float));
        return new StencilFactor(pattern, block, values.NarrowInto(block.As<float>()));
    }

    /// <summary>Explicit rows that are made at their first use, and freed with this factor's memory.</summary>
    private RaggedFactor KeptRows()
    {
        using Lock.Scope alone = _gate.EnterScope();
        if (_rows is null)
        {
            _rows = ExplicitRows.Of(pattern, values);
            Memory.Holding(_rows.Memory);
            _rows.Memory.Dispose();
        }
        else if (_rowsAreStale)
        {
            ExplicitRows.CopyValues(pattern, values, _rows);
        }

        _rowsAreStale = false;
        return _rows;
    }

    private readonly ref struct Job(
        StencilFactor factor,
        FactorOperation operation,
        Noise noise,
        Region<double> scratch,
        Workspace workspace,
        int lanes,
        int workers
    ) : IJob
    {
        public required ReadOnlySpan<double> Input { get; init; }

        public required Span<double> Output { get; init; }

        public required Span<double> Squares { get; init; }

        public void Run(int item, int worker)
        {
            int size = factor.Count;
            int total = Input.Length / size;
            long places = (long)factor.Pattern.Places * lanes;
            Region<double> x = scratch.Slice(item * places, places);
            var sweep = new StencilSweep(factor.Pattern, factor.Values, x, lanes, workspace.Team, workspace.Simd, lanes == 1);
            for (int first = item * lanes; first < total; first += workers * lanes)
            {
                int count = Math.Min(lanes, total - first);
                if (count < lanes)
                    x.Span.Clear();
                for (int lane = 0; lane < count; lane++)
                {
                    if (noise.Count > 0)
                        sweep.Load(lane, noise, first + lane);
                    else
                        sweep.Load(lane, Input.Slice((first + lane) * size, size));
                }

                sweep.Apply(operation);
                for (int lane = 0; lane < count; lane++)
                {
                    if (Squares.IsEmpty)
                        sweep.Store(lane, Output.Slice((first + lane) * size, size));
                    else
                        Squares[first + lane] = sweep.SumOfSquares(lane);
                }
            }
        }
    }
}
