using System.Diagnostics;

namespace GpSampling;

/// <summary>A finished pass. If a variance was not positive, the factor serves only to shape loads and to find the cause.</summary>
/// <param name="Factor">The factor, which the receiver must dispose.</param>
/// <param name="Result">Its estimated error, and any failed row.</param>
/// <param name="Pass">Its pattern and basis.</param>
internal sealed record RegressionTrial(RaggedFactor Factor, PassResult Result, RegressionPass Pass);

/// <summary>Holds the responses of a regression, and turns them into factors. The loads are asked for again in each trial.</summary>
internal sealed class Regressor : IDisposable
{
    // Up to here a pass takes a second or less, so each site gets its own neighbours, which needs the fewest solves.
    private const int FewSites = 20_000;

    private readonly Sites _given;
    private readonly Sites _places;
    private readonly double[]? _stretch;
    private readonly WorkerTeam _team;
    private NativeBlock _responses = NativeBlock.Allocate(0);
    private RegressionPattern? _pattern;
    private Averages? _averages;
    private int _stride;

    /// <summary>Orders the sites, in the metric that some responses to rough loads suggest.</summary>
    public Regressor(Sites sites, SolverOptions options, ReadOnlySpan<double> someResponses)
    {
        long start = Stopwatch.GetTimestamp();
        _team = options.Workers;
        _places = sites.Repeat(options.UnknownsPerSite);
        Sites = _given = sites;
        KdTree tree = KdTree.Over(sites, _team);
        _stretch = LearnedMetric.Find(sites, tree, options.UnknownsPerSite, someResponses);
        if (_stretch is not null)
        {
            Sites = sites.Stretch(_stretch);
            tree = KdTree.Over(Sites, _team);
        }

        Order = new RegressionOrder(Sites, tree, options.UnknownsPerSite, BlockSize(_places), _team);
        Spent = new FactorReport { PlanSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds };
    }

    /// <summary>Fills eight columns of the table of loads, from the first one given, with <see cref="Copy"/>.</summary>
    public delegate void LoadWriter(Region<double> table, int firstColumn);

    /// <summary>The sites in the learned metric.</summary>
    public Sites Sites { get; private set; }

    public bool IsStretched => Sites != _given;

    public RegressionOrder Order { get; private set; }

    public Region<double> Responses => _responses.As<double>();

    /// <summary>The seconds so far.</summary>
    public FactorReport Spent { get; private set; }

    /// <summary>The peak memory: two tables, of which the factor replaces one, and the geometry and vectors of checks.</summary>
    public static long BytesFor(int size, int loads, bool shaped) => size * (((shaped ? 26L : 18L) * loads) + 600);

    /// <summary>The neighbours that some loads can identify. With fewer than three loads for two unknowns, errors grow from row to row.</summary>
    /// <param name="loads">All loads.</param>
    /// <param name="weak">Those among them that tell little of the fine rows.</param>
    public static int NeighborsFor(int loads, int weak = 0)
    {
        double share = loads > 112 && weak == 0 ? 0.645 : 0.61;
        double neighbors = share * (loads - (0.75 * weak));
        int room = (int)Region<double>.Padded(loads) - (2 * FitKernels.Width);
        return Math.Min(room, (int)((neighbors + 3) / FitKernels.Width) * FitKernels.Width);
    }

    /// <summary>Makes room for this many responses in all, and keeps those that are there.</summary>
    public void Reserve(int count)
    {
        int old = _stride;
        _stride = (int)Region<double>.Padded(count);
        using NativeBlock before = _responses;
        _responses = NativeBlock.Allocate((long)Order.Rows * _stride * sizeof(double));
        _team.For(old == 0 ? 0 : Order.Rows, 4096, (start, end, _) =>
        {
            for (long row = start; row < end; row++)
                before.As<double>()[row * old, old].CopyTo(Responses[row * _stride, old]);
        });
    }

    /// <summary>Drops all responses, so that the next <see cref="Reserve"/> starts empty.</summary>
    public void Forget() => _stride = 0;

    /// <summary>Orders the sites again, in the learned metric or in their own, and moves the responses along.</summary>
    public void Stretch(bool learned)
    {
        if (learned == IsStretched)
            return;
        long start = Stopwatch.GetTimestamp();
        int[] oldRows = Order.RowOfUnknown;
        Sites = learned ? _given.Stretch(_stretch!) : _given;
        Order = new RegressionOrder(Sites, KdTree.Over(Sites, _team), Order.Unknowns, BlockSize(_places), _team);
        _pattern = null;
        _averages = null;
        using NativeBlock before = _responses;
        _responses = NativeBlock.Allocate((long)Order.Rows * _stride * sizeof(double));
        for (int unknown = 0; unknown < Order.Rows; unknown++)
            before.As<double>()[(long)oldRows[unknown] * _stride, _stride].CopyTo(ResponsesOf(unknown));
        Spent = Spent.After(new FactorReport { PlanSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds });
    }

    /// <summary>What all loads gave at one unknown.</summary>
    public Span<double> ResponsesOf(int unknown) => Responses[(long)Order.RowOfUnknown[unknown] * _stride, _stride];

    /// <summary>Copies up to eight vectors into a table.</summary>
    public void Copy(ReadOnlySpan<double> vectors, Region<double> table, int firstColumn, double scale) =>
        TableJob.Copy(vectors, Order.RowOfUnknown, table, firstColumn, scale, _team);

    /// <summary>Fits a factor to the first <paramref name="count"/> pairs, with no more neighbours than a goal for the whitened error needs.</summary>
    public RegressionTrial Fit(
        int count,
        int neighbors,
        Basis basis,
        double goal,
        LoadWriter writeLoads,
        CancellationToken cancellation
    )
    {
        long start = Stopwatch.GetTimestamp();
        if (_pattern?.MostNeighbors != neighbors)
            _pattern = new RegressionPattern(Order, neighbors, _team);
        if (basis == Basis.Averages)
            _averages ??= Order.CreateAverages();
        var pass = new RegressionPass(_pattern, basis == Basis.Averages ? _averages : null);
        long planned = Stopwatch.GetTimestamp();

        using var table = NativeBlock.Allocate((long)Order.Rows * _stride * sizeof(double));
        using var scratch = NativeBlock.Allocate(pass.ScratchDoubles(_stride, _team.Threads) * sizeof(double));
        var pairs = new PairTables(table.As<double>(), Responses, count, _stride);
        for (int first = 0; first < count; first += LoadSet.Block)
        {
            cancellation.ThrowIfCancellationRequested();
            writeLoads(pairs.Loads, first);
        }

        double[] loadSizes = FactorAssembly.RowSizes(pairs.Loads, _stride, _team);
        PassResult result = pass.Run(pairs, goal, scratch.As<double>(), _team, SimdWidth.Widest, cancellation);
        RaggedFactor factor = FactorAssembly.Pruned(_places, pass, pairs, table, loadSizes, _team);
        factor.Complete(Describe(factor, count, _team.Threads, SimdWidth.Widest.Available()));
        Spent = Spent.After(
            new FactorReport
            {
                PlanSeconds = Stopwatch.GetElapsedTime(start, planned).TotalSeconds,
                RecoverySeconds = Stopwatch.GetElapsedTime(planned).TotalSeconds,
            }
        );
        return new RegressionTrial(factor, result, pass);
    }

    public static FactorReport Describe(RaggedFactor factor, int loads, int threads, SimdWidth simd) =>
        new()
        {
            Method = FactorMethod.Regression,
            Basis = factor.Averages is null ? Basis.Points : Basis.Averages,
            Neighbors = factor.MostNeighbors,
            Probes = loads,
            StoredValues = factor.Values.Length,
            Threads = threads,
            Simd = simd,
        };

    public void Dispose() => _responses.Dispose();

    /// <summary>A supernode of B sites costs a B-th as much for each, but needs more neighbours, and so more solves.</summary>
    private static int BlockSize(Sites places) =>
        (places.Dimension, places.Count) switch
        {
            (_, <= FewSites) => 1,
            (3, <= 10 * FewSites) => 2,
            _ => 4,
        };
}
