namespace GpSampling.Reference;

/// <summary>An error as a model reports it, and as a dense factor shows it to be.</summary>
/// <param name="Reported">What the report says.</param>
/// <param name="True">What the dense factor says.</param>
/// <param name="Warned">The least that could be warned of.</param>
public readonly record struct ErrorPair(double Reported, double True, double Warned)
{
    /// <summary>The truth over the report. A report counts as at least a twentieth of what could be warned of.</summary>
    public double Ratio => True / Math.Max(Reported, Warned / 20);

    public bool Covers => Ratio <= 2;

    /// <summary>Whether the report is at most five times the truth, or too small to warn of.</summary>
    public bool IsTight => Reported <= Math.Max(5 * True, Warned);
}

/// <summary>A seeded problem on awkward sites, for which a model approximates and a dense factor can still tell the truth.</summary>
/// <remarks>
/// Most have a few thousand rows and lowered thresholds. Some have over 10,000 and the usual ones, but for the dense
/// factor that a model of that size may still fall back on.
/// </remarks>
public sealed class CalibrationDraw
{
    private const int TargetCount = 480;

    // The share of the data's side by which targets reach beyond it.
    private const double Outside = 0.2;

    private static readonly Thresholds s_usual = new() { MostDense = 0 };
    private static readonly Thresholds s_lowered = s_usual with { Exact = 300, Small = 300, CheapDense = 0, Refinement = 0 };

    private readonly Random _random;
    private readonly Observations _data;
    private readonly NewRows _targets;
    private readonly Kernel _kernel;
    private readonly FitOptions _options;

    public CalibrationDraw(int seed, bool isLarge)
    {
        _random = new Random(seed);
        Layout = Layouts[seed % Layouts.Count];
        int rows = isLarge ? _random.Next(10_100, 11_000) : _random.Next(2000, 3000);
        int dimension = Layout switch
        {
            "series" => 1,
            "cube" => 3,
            _ => 2,
        };
        double nu = dimension == 1 ? Pick(0.8, 1.2, 2, 3.2) : Pick(0.5, 0.5, 1, 1.5, 1.5, 2.5);
        double length = Between(0.03, 0.3) * (dimension == 1 ? 0.05 : 1);
        IsPrecise = _random.Next(2) == 0;
        double nugget = IsPrecise ? Between(1e-4, 1e-2) : Between(0.05, 3);
        int levels = _random.Next(5) == 0 ? _random.Next(10, 120) : 0;
        bool isTuned = _random.Next(4) == 0;
        HasGroups = levels > 0;
        IsTuned = isTuned;
        Description = FormattableString.Invariant(
            $"seed {seed}: {rows} rows, {Layout}, ν {nu}, length {length:G2}, nugget {nugget:G2}, {levels} levels, {(isTuned ? "tuned" : "held")}"
        );

        Sites sites = Scatter(rows, dimension);
        Sites targets = Around(sites);
        double[] values = new double[rows];
        RandomField.Create(Kernel.Matern(nu, length, 1), dimension, (ulong)seed, 0).Evaluate(sites.Coordinates, values);
        double[] effects = [.. Enumerable.Range(0, levels + 1).Select(_ => HasGroups ? 0.5 * Normal() : 0)];
        int[] levelOf = [.. values.Select(_ => _random.Next(levels))];
        _data = new(
            sites,
            [.. values.Select((value, row) => 3 + value + effects[levelOf[row]] + (Math.Sqrt(nugget) * Normal()))]
        );
        _targets = new(targets);
        if (HasGroups)
        {
            _data = _data.WithGroups("g", [.. levelOf.Select(level => $"{level}")]);
            _targets = _targets.WithLevels("g", [.. levelOf.Take(TargetCount).Select(level => $"{level}")]);
        }

        Kernel truth = Kernel.Matern(nu, length, 1).WithNugget(nugget);
        _kernel = isTuned ? Kernel.Matern(nu).WithNugget() : Held(truth);
        _options = new()
        {
            GroupVariances = HasGroups ? [new("variance_g", 0.25) { IsFixed = true }] : [],
            Thresholds = isLarge
                ? s_usual
                : s_lowered with
                {
                    FewSites = (int)Pick(1000, 1000, 10_000),
                    LevelSolves = Pick(1e5, 1e7),
                },
        };
    }

    public static IReadOnlyList<string> Layouts { get; } =
    ["square", "one hole", "many holes", "strips", "clusters", "series", "cube"];

    public string Layout { get; }

    public bool IsPrecise { get; }

    public bool IsTuned { get; }

    public bool HasGroups { get; }

    public string Description { get; }

    public GpModel Fit(WorkerTeam? team) => GpModel.Fit(_data, _kernel, _options with { Team = team });

    /// <summary>The dense log-likelihood and predictions, at a model's parameters.</summary>
    public (double LogLikelihood, double[] Mean, double[] Sd) Exact(GpModel model, WorkerTeam? team)
    {
        using var dense = GpModel.Fit(
            _data,
            Held(model.Kernel!),
            _options with
            {
                Method = FitMethod.Exact,
                Thresholds = new(),
                Team = team,
            }
        );
        Prediction found = dense.Predict(_targets);
        return (dense.Report.LogLikelihood, found.Mean, found.Sd);
    }

    /// <summary>The error at each target, as <see cref="FitOptions.PredictionTolerance"/> counts it.</summary>
    public double[] Misses(GpModel model, double[] mean, double[] sd)
    {
        Prediction found = model.Predict(_targets);
        return [.. sd.Select((own, i) => Math.Max(Math.Abs(found.Mean[i] - mean[i]), 3 * Math.Abs(found.Sd[i] - own)) / own)];
    }

    /// <summary>Fits, and holds the reported errors against the true ones.</summary>
    public (ErrorPair Predictions, ErrorPair Likelihood) Measure(WorkerTeam? team = null)
    {
        using GpModel model = Fit(team);
        FitReport fit = model.Report;
        (double value, double[] mean, double[] sd) = Exact(model, team);
        return (
            new(fit.PredictionError!.Value, Misses(model, mean, sd).Max(), _options.PredictionTolerance),
            new(fit.LikelihoodError!.Value, Math.Abs(fit.LogLikelihood - value), Warned: 1)
        );
    }

    private static Kernel Held(Kernel kernel) => kernel.Fix("variance").Fix("length").Fix("nugget");

    private double Pick(params double[] values) => values[_random.Next(values.Length)];

    /// <summary>Uniform in the logarithm.</summary>
    private double Between(double least, double most) => least * Math.Pow(most / least, _random.NextDouble());

    private double Normal() => Math.Sqrt(-2 * Math.Log(1 - _random.NextDouble())) * double.CosPi(2 * _random.NextDouble());

    private double[] Uniform(int dimension) => [.. Enumerable.Range(0, dimension).Select(_ => _random.NextDouble())];

    /// <summary>Sites in the unit box, where the layout allows them.</summary>
    private Sites Scatter(int count, int dimension)
    {
        double[][] centers = [.. Enumerable.Range(0, 25).Select(_ => Uniform(dimension))];
        double Distance(double[] x, int among) =>
            centers.Take(among).Min(center => Math.Sqrt(x.Zip(center, (a, b) => (a - b) * (a - b)).Sum()));
        (double size, int strips, double filled) = (Between(0.5, 1), _random.Next(3, 13), Between(0.05, 0.4));
        bool IsAllowed(double[] x) =>
            Layout switch
            {
                "one hole" => double.Hypot(x[0] - 0.5, x[1] - 0.45) > 0.3 * size,
                "many holes" => Distance(x, 25) > 0.08 * size,
                "strips" => x[1] * strips % 1 < filled,
                "clusters" => Distance(x, 8) < 0.1 * size || _random.Next(100) == 0,
                "series" => Distance(x, 8) > 0.01 * size,
                _ => true,
            };
        return Sites.FromPoints(
            [
                .. Enumerable
                    .Range(0, int.MaxValue)
                    .Select(_ => Uniform(dimension))
                    .Where(IsAllowed)
                    .Take(count)
                    .SelectMany(x => x),
            ],
            dimension
        );
    }

    /// <summary>A third of the targets lie in the box, a third in and around it, and a third at all distances from some site.</summary>
    private Sites Around(Sites sites)
    {
        IEnumerable<double> Target(int number)
        {
            double reach = Between(1e-3, 0.1);
            return (number % 3) switch
            {
                0 => Uniform(sites.Dimension),
                1 => Uniform(sites.Dimension).Select(x => (x * (1 + (2 * Outside))) - Outside),
                _ => sites[_random.Next(sites.Count)].ToArray().Select(x => x + (reach * Normal())),
            };
        }

        return Sites.FromPoints([.. Enumerable.Range(0, TargetCount).SelectMany(Target)], sites.Dimension);
    }
}
