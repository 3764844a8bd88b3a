using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The first white loads that go to a solver, and all later ones. It finds the boundary rows, and from then on is the solver
/// of the free unknowns. The loads are regression's first ones too, and it gives their responses again without a solve.
/// </summary>
internal sealed class Survey : IOperator, IDisposable
{
    private const int Block = PairTable.Block;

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

    public Region<double> Input => _buffers.As<double>().Slice(0, (long)Block * Size);

    public Region<double> Output => _buffers.As<double>().Slice(_buffers.As<double>().Length / 2, (long)Block * Size);

    /// <summary>Throws if the responses have no part along a constant, as those of a pseudo-inverse have none.</summary>
    public static void RequireNoNullSpace(ReadOnlySpan<double> responses, byte[] kinds)
    {
        const double Vanishes = 1e-12;
        double scale = PairTable.ScaleOf(responses[..kinds.Length]);
        double[] squares = new double[FitKernels.Width];
        double[] squaredSums = new double[FitKernels.Width];
        for (int start = 0; start < Math.Min(responses.Length, 3 * kinds.Length); start += kinds.Length)
        {
            double[] sums = new double[FitKernels.Width];
            for (int i = 0; i < kinds.Length; i++)
            {
                double response = scale * responses[start + i];
                sums[kinds[i]] += response;
                squares[kinds[i]] += response * response;
            }

            TensorPrimitives.MultiplyAdd<double>(sums, sums, squaredSums, squaredSums);
        }

        if (squares.Zip(squaredSums).Any(kind => kind.Second < Vanishes * kind.First))
            throw Definiteness.Singular($"every response sums to zero, so a constant load has none");
    }

    /// <summary>Sends the first block, and returns whether it shows boundary rows, which are fixed from then on.</summary>
    public bool FindBoundary()
    {
        Send(block: 0);
        BoundaryRows rows = BoundaryRows.Of(Input.Span, Output.Span, Kinds());
        RequireNoNullSpace(Output.Span, Kinds());
        Warning = rows.Warning(Unknowns);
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

    /// <summary>Solves what is in <see cref="Input"/> into <see cref="Output"/>.</summary>
    public void Solve() => Apply(Input.Span, Output.Span, Block);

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

    private byte[] Kinds()
    {
        byte[] kinds = new byte[Size];
        for (int i = 0; i < kinds.Length && _options.UnknownsPerSite > 1; i++)
            kinds[i] = (byte)(Unknowns.UnknownOf(i) % _options.UnknownsPerSite);
        return kinds;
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
        for (int load = 0; load < Block; load++)
        {
            double energy = TensorPrimitives.Dot<double>(Input[(long)load * Size, Size], Output[(long)load * Size, Size]);
            if (!(energy > 0))
                throw new NotPositiveDefiniteException(
                    $"load {Pairs.Count + load} and its response have the product {energy:G3}"
                );
        }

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
