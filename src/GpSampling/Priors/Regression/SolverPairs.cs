using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The loads that a search has sent to a solver, and their responses. It counts every solve.</summary>
internal sealed class SolverPairs : IDisposable
{
    private const int Block = LoadSet.Block;

    private readonly SolverOptions _options;
    private readonly int _size;
    private readonly NativeBlock _buffers;
    private readonly IProgress<RecoveryProgress>? _progress;
    private readonly CancellationToken _cancellation;
    private IOperator _solver;
    private Meter _meter = new();

    /// <summary>Sends the first block of white loads, and orders the sites by what it shows.</summary>
    public SolverPairs(
        Sites sites,
        IOperator solver,
        SolverOptions options,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        _solver = solver;
        _options = options;
        _size = solver.Size;
        _progress = progress;
        _cancellation = cancellation;
        _buffers = NativeBlock.Allocate(2L * Block * _size * sizeof(double));
        Loads = new LoadSet(_size);
        Loads.Add(Block);
        Scales.Add(Solve(block: 0));
        Plausibility.RequireSymmetry(Input[0, 2 * _size], Output[0, 2 * _size]);
        Asymmetry = Plausibility.Asymmetry(Input.Span, Output.Span, _size);
        FirstTwo = (Input[0, 2 * _size].ToArray(), Output[0, 2 * _size].ToArray());
        Regressor = new Regressor(sites, options, Output.Span);
    }

    public LoadSet Loads { get; }

    /// <summary>The first two loads, and their responses.</summary>
    public (double[] Loads, double[] Responses) FirstTwo { get; }

    /// <summary>How far the first block is from symmetry, which is the relative noise of a response.</summary>
    public double Asymmetry { get; }

    /// <summary>The weight of each block in the fits. It gives white and shaped loads the same energy fᵀΘf, and keeps squares in range.</summary>
    public List<double> Scales { get; } = [];

    public Regressor Regressor { get; }

    /// <summary>Whether white loads have proved to tell little of the fine rows.</summary>
    public bool WhiteIsWeak { get; set; }

    public int Solves => _meter.Probes;

    /// <summary>The solves so far, and the seconds inside and outside the solver.</summary>
    public FactorReport Spent => _meter.AsRecovery();

    private Region<double> Input => _buffers.As<double>().Slice(0, (long)Block * _size);

    private Region<double> Output => _buffers.As<double>().Slice((long)Block * _size, (long)Block * _size);

    /// <summary>The solver, counted.</summary>
    public void Apply(ReadOnlySpan<double> loads, Span<double> responses)
    {
        _cancellation.ThrowIfCancellationRequested();
        _meter.Apply(ref _solver, loads, responses, _options.Workers);
    }

    /// <summary>Adds loads up to a total: white ones, or ones shaped by a pilot, which the set then owns.</summary>
    public void Grow(int total, SweptFactor? pilot)
    {
        int first = Loads.Count / Block;
        int promised = Solves + total - Loads.Count;
        Loads.Add(total - Loads.Count, pilot);
        Regressor.Reserve(total);
        if (first == 1)
            Regressor.Copy(Output.Span, Regressor.Responses, 0, Scales[0]);
        for (int block = first; block < total / Block; block++)
        {
            double scale = Solve(block);

            // Loads of one kind share a scale, since the energy of a single one is too random.
            if (pilot is null)
                scale = Scales[0];
            else if (block > first)
                scale = Scales[first];
            Scales.Add(scale);
            Regressor.Copy(Output.Span, Regressor.Responses, block * Block, Scales[block]);
            _progress?.Report(new RecoveryProgress(Solves, promised, Rho: 0));
        }
    }

    /// <summary>Drops the white loads so far, whose noise would spoil every fit.</summary>
    public void Forget()
    {
        Loads.Forget();
        Scales.Clear();
        Regressor.Forget();
    }

    /// <summary>Fits all pairs, with a share of the neighbours that they can identify.</summary>
    public RegressionTrial Fit(Basis basis, double goal, double share = 1)
    {
        // With a few more loads than unknowns, a row can take all rows before it, and is exact.
        int neighbors =
            Loads.Count >= _size + (2 * Block)
                ? Loads.Count - (2 * Block)
                : Regressor.NeighborsFor(Loads.Count, WhiteIsWeak ? Loads.Count - Loads.Shaped : 0);
        neighbors = Block * Math.Max(1, (int)Math.Round(share * neighbors / Block));
        RegressionTrial trial = Regressor.Fit(Loads.Count, neighbors, basis, goal, WriteLoads, _cancellation);
        _buffers.Discard(_buffers.As<byte>().Length);
        return trial;
    }

    /// <summary>The loads, each with the scale that its response has in the table.</summary>
    public double[][] ScaledLoads()
    {
        List<double[]> loads = [];
        for (int block = 0; block < Scales.Count; block++)
        {
            Loads.Fill(block, Input, Output, _options.Workers, SimdWidth.Widest);
            TensorPrimitives.Multiply<double>(Input.Span, Scales[block], Input.Span);
            for (int load = 0; load < Block; load++)
                loads.Add(Input[(long)load * _size, _size].ToArray());
        }

        return [.. loads];
    }

    /// <summary>Gives the user notice of something, with the solves that are expected in all.</summary>
    public void Tell(string notice, int expected) =>
        _progress?.Report(new RecoveryProgress(Solves, expected, Rho: 0) { Notice = notice });

    /// <summary>Frees all but the loads.</summary>
    public void Dispose()
    {
        Regressor.Dispose();
        _buffers.Dispose();
    }

    private void WriteLoads(Region<double> table, int firstColumn)
    {
        Loads.Fill(firstColumn / Block, Input, Output, _options.Workers, SimdWidth.Widest);
        Regressor.Copy(Input.Span, table, firstColumn, Scales[firstColumn / Block]);
    }

    /// <summary>Solves a block, and returns the scale that gives it unit energy.</summary>
    private double Solve(int block)
    {
        Loads.Fill(block, Input, Output, _options.Workers, SimdWidth.Widest);
        Apply(Input.Span, Output.Span);
        return 1 / Math.Sqrt(Plausibility.RequirePositive(Input.Span, Output.Span, _size));
    }
}
