using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The first white loads that go to a solver, and all later ones. It finds the boundary rows, and from then on is the solver
/// of the free unknowns. The loads are regression's first ones too, and it gives their responses again without a solve.
/// </summary>
internal sealed class Survey : IOperator, IDisposable
{
    private const int Block = PairTable.Block;

    // An answer of this share of the largest is not a solver's noise.
    private const double Leaks = 0.05;

    private readonly SolverOptions _options;
    private readonly IProgress<RecoveryProgress>? _progress;
    private readonly CancellationToken _cancellation;
    private readonly NativeBlock _buffers;
    private readonly CountedSolver _counted;

    // The start of each block's loads, by which it is known again.
    private readonly List<double> _marks = [];
    private IOperator _solver;
    private int _replayed;

    public Survey(IOperator solver, SolverOptions options, IProgress<RecoveryProgress>? progress, CancellationToken cancellation)
    {
        _options = options;
        _progress = progress;
        _cancellation = cancellation;
        _counted = new CountedSolver(solver, options.Workers);
        Unknowns = new FreeUnknowns(solver.Size, options.Fixed);
        _solver = Unknowns.Restrict(_counted);
        Pairs = new PairTable(Size);
        _buffers = NativeBlock.Allocate(2L * Block * Size * sizeof(double));
    }

    public FreeUnknowns Unknowns { get; private set; }

    public PairTable Pairs { get; private set; }

    public string? Warning { get; private set; }

    public int Size => Unknowns.FreeCount;

    /// <summary>All vectors that the solver has seen.</summary>
    public int Solves => Spent.TotalProbes;

    /// <summary>The solves, and the seconds inside and outside the solver.</summary>
    public FactorReport Spent => _counted.Spent;

    /// <summary>The white loads whose responses it still has.</summary>
    public int Known => Pairs.Blocks * Block;

    private Region<double> Input => _buffers.As<double>().Slice(0, (long)Block * Size);

    private Region<double> Output => _buffers.As<double>().Slice(_buffers.As<double>().Length / 2, (long)Block * Size);

    /// <summary>Sends the first block, and returns whether it shows boundary rows, which are fixed from then on.</summary>
    public bool FindBoundary()
    {
        Send(block: 0);
        byte[] kinds = Unknowns.Kinds(_options.UnknownsPerSite);
        bool holdsNamed = _solver is not FreeUnknowns.RestrictedOperator { LastLeak: > Leaks };
        BoundaryRows rows = BoundaryRows.Of(Input.Span, Output.Span, kinds, _options.Workers);
        if (rows.Echoing.Length > 0 && MoveOthers(rows.Echoing))
            rows = new BoundaryRows([.. rows.Fixed, .. rows.Echoing], []);
        else
            NullSpace.RequireNone(Input.Span, Output.Span, kinds);
        Warning = holdsNamed
            ? rows.Warning(Unknowns)
            : "The solver does not hold the fixed unknowns at zero. The others get the covariance that it gives them, and not that of a boundary. Fix them in the solver too.";
        if (rows.Fixed.Length == 0)
            return false;
        Unknowns = Unknowns.Without(rows.Fixed);
        _solver = Unknowns.Restrict(_counted);
        Pairs = new PairTable(Size);
        return true;
    }

    /// <summary>Stores the first block. If that shows boundary rows, it is sent again with no load on them.</summary>
    public void Start()
    {
        if (FindBoundary())
            Send(block: 0);
        Plausibility.RequireSymmetry(Input[0, 2 * Size], Output[0, 2 * Size]);
        Store();
    }

    /// <summary>Sends another block.</summary>
    public void Grow()
    {
        Send(Pairs.Blocks);
        Store();
    }

    /// <summary>Hands the memory of the buffers back until their next use.</summary>
    public void Rest() => _buffers.Discard(_buffers.As<byte>().Length);

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        _cancellation.ThrowIfCancellationRequested();
        if (count == Block && _replayed < Pairs.Blocks && input[0] == _marks[_replayed])
        {
            Pairs.ReadResponses(_replayed, output);
            Pairs.FreeResponses(_replayed);
            _replayed++;
            return;
        }

        _solver.Apply(input, output, count);
    }

    public void Dispose()
    {
        Pairs.Dispose();
        _buffers.Dispose();
    }

    /// <summary>
    /// Whether a load on unknowns that answer with their own alone carries over to the others, as a boundary value does.
    /// That takes a solve, which a symmetric operator is spared.
    /// </summary>
    private bool MoveOthers(int[] unknowns)
    {
        if (!(Plausibility.Asymmetry(Input.Span, Output.Span, Size) > 1e-13))
            return false;
        double[] load = new double[Size];
        double[] response = new double[Size];
        Array.ForEach(unknowns, unknown => load[unknown] = 1);
        _solver.Apply(load, response, 1);
        double own = unknowns.Max(unknown => Math.Abs(response[unknown]));
        Array.ForEach(unknowns, unknown => response[unknown] = 0);
        return Math.Abs(TensorPrimitives.MaxMagnitude<double>(response)) > Leaks * own;
    }

    private void Send(int block)
    {
        _cancellation.ThrowIfCancellationRequested();
        LoadSet.FillWhite(block, Input.Span, _options.Workers);
        _solver.Apply(Input.Span, Output.Span, Block);
        _progress?.Report(new RecoveryProgress(Solves, Solves + Block, Rho: 0));
    }

    private void Store()
    {
        Plausibility.RequirePositive(Input.Span, Output.Span, Size);
        _marks.Add(Input[0]);
        Pairs.Add(Block);
        Pairs.Write(Pairs.Blocks - 1, Input.Span, Output.Span, _options.Workers);
    }

    private sealed class CountedSolver(IOperator solver, WorkerTeam team) : IOperator
    {
        private IOperator _solver = solver;
        private Meter _meter = new();

        public int Size => _solver.Size;

        public FactorReport Spent => _meter.AsRecovery();

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count) =>
            _meter.Apply(ref _solver, input, output, team);
    }
}
