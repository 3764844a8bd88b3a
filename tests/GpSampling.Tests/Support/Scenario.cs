using MathNet.Numerics.Distributions;
using Gammas = MathNet.Numerics.Distributions.Gamma;

namespace GpSampling.Tests;

/// <summary>One seeded combination of a model's features, with data drawn from it.</summary>
internal sealed partial class Scenario
{
    private const int TargetCount = 10;
    private static readonly Sites s_grid = Sites.PeriodicGrid(14, 14);

    private readonly Random _random;
    private readonly double _nu;
    private readonly double _length;
    private readonly double _nugget;

    // By row, with the targets after the data. Values are by row and then by output or replicate.
    private readonly Sites _sites;
    private readonly int[] _cells;
    private readonly SparseMatrix _rays;
    private readonly double[][] _covariates;
    private readonly double[] _sizes;
    private readonly double[] _noise;
    private readonly double[][] _values;

    // By group, and then by row. Some targets have levels that the data lack, or none.
    private readonly string[][] _levels;
    private readonly string[] _category;

    public Scenario(int seed)
    {
        _random = new Random(seed);
        IsSolver = Chance(0.15);
        Family = Pick("", "", "", "", "", "lognormal", "poisson", "binomial", "gamma", "negative-binomial", "student");

        // The terms have a stream of their own.
        var terms = new Random(seed + 1_000_000);
        Family = IsLaplace && terms.NextDouble() < 0.2 ? "tweedie" : Family;

        // So have the ways to a field on given unknowns.
        var ways = new Random(seed + 2_000_000);
        IsSolver |= ways.NextDouble() < 0.15;
        Way = IsSolver ? ((string[])["solver", "own", "matrix"])[ways.Next(3)] : "kernel";
        bool hasRays = IsSolver && ways.NextDouble() < 0.4;

        // What cannot work is drawn too, but less often.
        bool Feature(double chance, bool works) => Chance(works ? chance : 0.02);
        Outputs = !IsSolver && Feature(0.25, !IsLaplace) ? Pick(2, 3) : 1;
        Replicates = Outputs == 1 && Feature(0.25, !IsLaplace) ? 2 : 1;
        HasNoise = Outputs == 1 && Feature(0.25, !IsLaplace);
        HasNugget = Chance(IsLaplace ? 0.25 : 0.8);
        HasSizes = Outputs == 1 && Feature(0.6, Family is not ("" or "student"));
        IsFree = Chance(0.7);
        int groups = Outputs == 1 && terms.NextDouble() < (Replicates == 1 ? 0.4 : 0.05) ? terms.Next(1, 3) : 0;
        bool hasCategory = Outputs == 1 && terms.NextDouble() < 0.2;
        HasPrior = terms.NextDouble() < 0.2;

        // With fewer rows the trends of several outputs can cancel between them, and the likelihood has no maximum.
        Rows = _random.Next(30, Outputs == 1 ? 150 : 75);
        int dimension = IsSolver ? 2 : Pick(1, 2, 2, 2, 3, 5);
        FitMethod method =
            Chance(0.06) ? Pick(Enum.GetValues<FitMethod>()[..^1])
            : Way == "matrix" ? Pick(FitMethod.Auto, FitMethod.Elimination)
            : IsSolver ? Pick(FitMethod.Auto, FitMethod.Regression, IsLaplace ? FitMethod.Auto : FitMethod.Recovery)
            : Pick(FitMethod.Auto, FitMethod.Auto, FitMethod.Auto, FitMethod.Exact, FitMethod.Compact, FitMethod.Posterior);

        // So has the filter. A series that does not ask for it by name takes it, or is kept from it so that the other engines get series too.
        var time = new Random(seed + 3_000_000);
        method = time.NextDouble() < (dimension == 1 ? 0.3 : 0.02) ? FitMethod.Markov : method;
        Options = new()
        {
            Family = Family switch
            {
                "lognormal" => ResponseFamily.LogNormal,
                "poisson" => ResponseFamily.Poisson,
                "binomial" => ResponseFamily.Binomial,
                "gamma" => ResponseFamily.Gamma(),
                "negative-binomial" => ResponseFamily.NegativeBinomial(),
                "tweedie" => ResponseFamily.Tweedie().Free("power", 1.2, 1.8).Free("dispersion", 0.2, 10),
                "student" => ResponseFamily.Student().Fix("scale", 0.5),
                _ => null,
            },
            Trend = Pick(Enum.GetValues<Trend>()),
            Reml = Feature(0.4, !IsLaplace),
            Method = method,
            Average = terms.NextDouble() < 0.15,
            GroupVariances =
            [
                .. Enumerable
                    .Range(0, groups)
                    .Select(g => new Parameter($"variance_g{g}", IsFree ? null : 0.3) { IsFixed = !IsFree }),
            ],
            Neighbors = Pick(6, 10, 15),
            PredictionNeighbors = 15,
            Tolerance = Pick(0.01, 0.05, 0.2),
            Thresholds = new()
            {
                Tiny = 20,
                SecondStart = 30,
                Exact = 40,
                Small = 70,
                CheapDense = 80,
                MostDense = method == FitMethod.Exact ? 1000 : 110,
                FewSites = 90,
                FewSitesToSample = 120,
                Refinement = Pick(0, 5e4, 1e6),
                FewTargets = Pick(4, 100),
                Rarity = Pick(1.2, 6),
                FewLevels = terms.Next(2) * 100,
                LevelSolves = 0,
                FilterRow = time.Next(3) * 1000,
                Neighbors = 15,
                Thinned = seed % 2 == 0 ? 30 : 1000,
                Hidden = seed % 3 == 0 ? 0.02 : 3,
            },
        };
        Steps = [.. Enumerable.Range(0, _random.Next(4)).Select(_ => Pick("add", "refit", "save"))];

        (_nu, _length) = (Pick(0.5, 1.5, HasNugget ? 2.5 : 0.5), Pick(0.1, 0.3) * Math.Sqrt(dimension / 2.0));
        _nugget = HasNugget ? Pick(0.01, 0.1, IsLaplace ? 0.1 : 1) : 0;
        int all = Rows + TargetCount;

        // A few repeated rows let a matrix of nuggets turn singular, and the likelihood then has no maximum.
        bool repeats = (HasNugget || IsLaplace) && (Outputs == 1 || Rows > 55) && Chance(0.25);
        int[] placeOf = [.. Enumerable.Range(0, all).Select(row => row < Rows && repeats ? row * 2 / 3 : row)];

        // The last target of several outputs is the first row's site, which lacks the first output.
        placeOf[^1] = Outputs > 1 ? 0 : placeOf[^1];
        int[] shuffled = [.. Enumerable.Range(0, s_grid.Count).OrderBy(_ => _random.Next())];
        _cells = Array.ConvertAll(placeOf, place => shuffled[place]);
        _sites = IsSolver ? s_grid.Subset(_cells) : Problems.RandomSites(all, dimension, seed).Subset(placeOf);
        _rays = hasRays ? Maps.Rays(s_grid, all, seed).SelectRows(placeOf) : null;
        foreach (ref double length in hasRays ? _rays.Values : [])
            length /= 6;
        int covariates = Pick(0, 0, 1, 2);
        _covariates =
        [
            .. placeOf.Select(_ => Enumerable.Range(0, covariates).Select(_ => Normal.Sample(_random, 0, 1)).ToArray()),
        ];
        _sizes = [.. placeOf.Select(_ => HasSizes || Family == "binomial" ? _random.Next(2, 9) : 1.0)];
        HasSizes |= Family == "binomial" && Outputs == 1;
        _noise = [.. placeOf.Select(_ => HasNoise ? 0.2 * _random.NextDouble() : 0)];
        string Level(int row, int levels) =>
            row < Rows
                ? $"{terms.Next(levels)}"
                : terms.Next(5) switch
                {
                    0 => null,
                    1 => "new",
                    _ => $"{terms.Next(levels)}",
                };
        _levels = [.. Enumerable.Range(0, groups).Select(g => placeOf.Select((_, row) => Level(row, 4 + (8 * g))).ToArray())];
        _category = hasCategory ? [.. placeOf.Select((_, row) => "bac"[row % 3].ToString())] : null;
        _values = DrawValues(missing: Pick(0, 0.1));
    }

    /// <summary>Whether the field is on given unknowns.</summary>
    public bool IsSolver { get; }

    /// <summary>A kernel, a solver that shows only its products, the library's own, or its precision matrix.</summary>
    public string Way { get; }

    public string Family { get; }

    public int Outputs { get; }

    public int Replicates { get; }

    public int Rows { get; }

    public bool HasNoise { get; }

    public bool HasNugget { get; }

    public bool HasSizes { get; }

    public bool IsFree { get; }

    public bool HasPrior { get; }

    public FitOptions Options { get; }

    public string[] Steps { get; }

    public bool IsLaplace => Family is not ("" or "lognormal");

    public Range Targets => Rows..(Rows + TargetCount);

    public Kernel Kernel
    {
        get
        {
            Kernel kernel = IsFree ? Kernel.Matern(_nu) : Kernel.Matern(_nu).Fix("variance", 1).Fix("length", _length);
            kernel = IsFree ? kernel.Free("length", _length / 3, 3 * _length).Free("variance", 0.1, 10) : kernel;
            kernel = HasPrior ? kernel.WithPrior("length", _length, 0.5) : kernel;
            return !HasNugget ? kernel
                : IsFree || Outputs > 1 ? kernel.WithNugget().Free("nugget", lower: 1e-3)
                : kernel.WithNugget(_nugget).Fix("nugget");
        }
    }

    public BlackBox Box =>
        new(
            s_grid,
            Way == "solver" ? new Opaque(new MaternSpde(s_grid, 1, _length)) : new MaternSpde(s_grid, 1, _length),
            [
                new("variance", 1)
                {
                    IsFixed = !IsFree,
                    Lower = 0.1,
                    Upper = 10,
                },
                new("length", _length)
                {
                    IsFixed = !IsFree,
                    Lower = _length / 2,
                    Upper = 2 * _length,
                    Prior = HasPrior ? new(_length, 0.5) : null,
                },
                new("nu", 1) { IsFixed = true },
            ],
            new("nugget", _nugget) { IsFixed = !IsFree || !HasNugget, Lower = HasNugget ? 1e-3 : null }
        );

    public PrecisionFamily Precision =>
        new(
            ((IKnownPrecision)new MaternSpde(s_grid, 1, _length)).PrecisionAt,
            Box.Parameters.Field(),
            s_grid,
            Box.Parameters[^1]
        );

    /// <summary>The words by which the manual's table says that this is refused. Empty if it works.</summary>
    public string[] Refusals =>
        [
            .. new (bool Applies, string Words)[]
            {
                (
                    IsSolver && Options.Method is FitMethod.Exact or FitMethod.Compact or FitMethod.Posterior or FitMethod.Markov,
                    "black box works only"
                ),
                (
                    Way == "matrix" && Options.Method is not (FitMethod.Auto or FitMethod.Elimination),
                    "precision matrix works only"
                ),
                (!IsSolver && Options.Method is FitMethod.Regression or FitMethod.Elimination, "are for a black box"),
                (IsLaplace && Options.Method == FitMethod.Recovery, "recovery method is for Gaussian"),
                (Outputs > 1 && _sites.Dimension > 1 && Options.Method == FitMethod.Recovery, "cannot co-krige"),
                (_sites.Dimension > 3 && Options.Method == FitMethod.Recovery, "three dimensions"),
                (Outputs > 1 && Options.Method == FitMethod.Markov, "cannot co-krige"),
                (!IsSolver && _sites.Dimension > 1 && Options.Method == FitMethod.Markov, "Markov along one input"),
                (IsLaplace && Outputs > 1, "Co-kriging is for Gaussian"),
                (IsLaplace && Options.Reml, "Restricted likelihood"),
                (IsLaplace && (Replicates > 1 || HasNoise), "Replicated fields and known noise"),
                (_levels.Length > 0 && Replicates > 1, "Groups do not work with replicated"),
                (HasSizes && Family == "", "need a family"),
                (HasSizes && Family == "student", "takes no exposure"),
            }
                .Where(rule => rule.Applies)
                .Select(rule => rule.Words),
        ];

    public Sites SitesOf(Range rows) => _sites.Subset(Enumerable.Range(0, _sites.Count).ToArray().AsSpan(rows));

    public double[][] CovariatesOf(Range rows) => _covariates[rows];

    public double[][] ValuesOf(Range rows) => _values[rows];

    public Observations ObservationsOf(Range rows)
    {
        var data = new Observations(
            SitesOf(rows),
            [.. Enumerable.Range(0, Replicates).SelectMany(replicate => _values[rows].Select(row => row[replicate]))],
            [.. _covariates[rows].SelectMany(row => row)],
            HasNoise ? _noise[rows] : [],
            RaysOf(rows)
        );
        data = _levels.Index().Aggregate(data, (sofar, group) => sofar.WithGroups($"g{group.Index}", group.Item[rows]));
        data = _category is null ? data : data.WithCategories("kind", _category[rows]);
        return !HasSizes ? data
            : Family == "binomial" ? data.WithTrials(_sizes[rows])
            : data.WithExposure(_sizes[rows]);
    }

    public NewRows TargetRows()
    {
        var rows = new NewRows(SitesOf(Targets), [.. _covariates[Targets].SelectMany(row => row)])
        {
            Replicate = Replicates - 1,
            Functionals = RaysOf(Targets),
        };
        rows = _levels.Index().Aggregate(rows, (sofar, group) => sofar.WithLevels($"g{group.Index}", group.Item[Targets]));
        return _category is null ? rows : rows.WithLevels("kind", _category[Targets]);
    }

    public override string ToString() =>
        $"{(IsSolver ? Way : $"Matern {_nu}")}{(_rays is null ? "" : " rays")} {Family} {Rows} rows in {_sites.Dimension}-D, nugget {_nugget}, {Outputs} outputs, {Replicates} replicates, "
        + $"{Options.Method}, {Options.Trend}, REML {Options.Reml}, free {IsFree}, noise {HasNoise}, {_levels.Length} groups, prior {HasPrior}, average {Options.Average}, [{string.Join(' ', Steps)}]";

    private SparseMatrix RaysOf(Range rows) => _rays?.SelectRows(Enumerable.Range(0, _sites.Count).ToArray()[rows]);

    private bool Chance(double chance) => _random.NextDouble() < chance;

    private T Pick<T>(params T[] among) => among[_random.Next(among.Length)];

    /// <summary>Outputs share most of one field, and differ in their units.</summary>
    private double[][] DrawValues(double missing)
    {
        Matrix covariance = Correlation(_length) + ((_nugget + 1e-9) * Matrix.Build.DenseIdentity(_sites.Count));
        covariance += Matrix.Build.Dense(_sites.Count, _sites.Count, (i, j) => Shared(i, j, _ => 0.3));
        double[][] fields = [.. Enumerable.Range(0, Outputs + Replicates).Select(_ => Problems.Draw(covariance, _random.Next()))];
        double Value(int row, int column)
        {
            double field = Outputs > 1 ? (0.8 * fields[^1][row]) + (0.6 * fields[column][row]) : fields[column][row];
            double eta =
                field
                + (0.3 * _covariates[row].Sum())
                + (Options.Trend == Trend.None ? 0 : 0.5)
                + Normal.Sample(_random, 0, Math.Sqrt(_noise[row]));
            double mean = _sizes[row] * Math.Exp(eta);
            return Family switch
            {
                "" => Outputs > 1 ? eta * Math.Pow(30, column) : eta,
                "lognormal" => mean,
                "poisson" => Poisson.Sample(_random, mean),
                "binomial" => Binomial.Sample(_random, 1 / (1 + Math.Exp(-eta)), (int)_sizes[row]),
                "gamma" => Gammas.Sample(_random, 3, 3 / mean),
                "negative-binomial" => Poisson.Sample(_random, Gammas.Sample(_random, 3, 3 / mean)),
                "tweedie" => CompoundPoisson.Sample(_random, mean, 1.5, 1.5),
                _ => StudentT.Sample(_random, eta, 0.5, 4),
            };
        }

        double[] Row(int row)
        {
            bool lost = Chance(missing);
            bool Lacks(int column) => Outputs == 1 ? lost : (row == 0 ? column == 0 : Chance(3 * missing / (1 + column)));
            return
            [
                .. Enumerable.Range(0, Outputs * Replicates).Select(column => Lacks(column) ? double.NaN : Value(row, column)),
            ];
        }

        return [.. Enumerable.Range(0, Rows).Select(Row)];
    }
}
