namespace GpSampling;

/// <summary>
/// Fixed targets at which two ways of predicting are compared. The <i>usual</i> ones are of each kind of <see cref="TrialPlaces"/> in turn,
/// and each of several outputs has as many, however few its values. The others lie mostly off rims, and are only searched for the worst.
/// </summary>
internal sealed class TrialTargets
{
    private const int ForEachOutput = 96;

    // With half as many, the worst spot is missed in a few percent of awkward layouts. They take a tenth of a second.
    private const int Others = 384;

    private readonly Problem _problem;
    private readonly Sites _inputs;
    private readonly int[]? _outputs;
    private readonly double[] _covariates;

    // Known levels, since the variance of a new one would hide an error.
    private readonly int[] _levels;

    public TrialTargets(Problem problem)
    {
        _problem = problem;
        Observations data = problem.Data;
        int outputs = data.OutputCount;
        Usual = [.. Enumerable.Range(0, ForEachOutput * outputs)];
        int others = Math.Min(Others, problem.Places.Count);
        All = [.. Enumerable.Range(0, Usual.Length + others)];

        // Each target has the covariates and the levels of some row of its output.
        int[][]? rowsOf = data.Outputs is null
            ? null
            :
            [
                .. Enumerable
                    .Range(0, data.Count)
                    .GroupBy(data.OutputOf)
                    .OrderBy(rows => rows.Key)
                    .Select(rows => rows.ToArray()),
            ];
        int RowOf(int target)
        {
            int[]? own = rowsOf?[target % outputs];
            int drawn = (int)(EvenSample.Fraction(target / outputs) * (own?.Length ?? data.Count));
            return own?[drawn] ?? drawn;
        }

        int[] rows = Array.ConvertAll(All, RowOf);
        (int covariates, int groups) = (data.CovariateCount, data.Groups.Length);
        _covariates = [.. rows.SelectMany(row => data.Covariates.AsSpan(row * covariates, covariates).ToArray())];
        _levels = [.. rows.SelectMany(row => problem.Design.Levels.Matrix.Columns.Slice(row * groups, groups).ToArray())];
        _outputs = data.Outputs is null ? null : Array.ConvertAll(All, target => target % outputs);

        var places = new TrialPlaces(data.Sites, problem.Options.Workers);
        double[] Place(int target) =>
            IsOffARim(target) ? places.OffARim()
            : Turn(target) == 0 ? places.Beside(data.Sites[rows[target]])
            : places.Anywhere();
        var sites = new Sites([.. All.SelectMany(Place)], data.Sites.Dimension, data.Sites.Periods.ToArray(), []);
        _inputs = FieldTerm.Inputs(sites, _outputs, rows: null);
    }

    public int[] Usual { get; }

    public int[] All { get; }

    public ReadOnlySpan<double> this[int target] => _inputs[target];

    public bool IsOffARim(int target) => Turn(target) > 1;

    /// <summary>Adds a predictor's answers at some targets to those that are known.</summary>
    public Answers Ask(Predictor predictor, IEnumerable<int> targets, Answers? known = null)
    {
        Answers answers = known ?? new(All.Length);
        int[] open = [.. targets.Where(target => !answers.IsKnown[target]).Distinct()];
        if (open.Length == 0)
            return answers;
        using var workspace = new PredictionWorkspace(predictor, _problem.Options.Workers);
        predictor.Predict(
            new PredictionRequest
            {
                Coordinates = _inputs.Coordinates,
                Outputs = _outputs,
                Covariates = _covariates,
                Levels = _levels,
                Order = open,
                AreScattered = predictor.How.Method == PredictionMethod.Local,
                Means = answers.Means,
                Variances = answers.Variances,
                Left = answers.Left,
            },
            workspace
        );
        Array.ForEach(open, target => answers.IsKnown[target] = true);
        return answers;
    }

    private int Turn(int target) => target / _problem.Data.OutputCount % (target < Usual.Length ? 3 : 8);

    internal sealed class Answers(int count)
    {
        public double[] Means { get; } = new double[count];

        public double[] Variances { get; } = new double[count];

        /// <summary>As <see cref="PredictionRequest.Left"/>.</summary>
        public double[] Left { get; } = new double[count];

        public bool[] IsKnown { get; } = new bool[count];

        /// <summary>The worst error of rougher answers, where both are known.</summary>
        public double ErrorOf(Answers rough) => Enumerable.Range(0, Means.Length).Max(target => ErrorOf(rough, target));

        /// <summary>That of a mean in standard deviations, or three times that of a standard deviation as a share, whichever is larger.</summary>
        public double ErrorOf(Answers rough, int target)
        {
            if (!IsKnown[target] || !rough.IsKnown[target])
                return 0;
            double sd = Math.Sqrt(Variances[target]);
            double ofMean = Math.Abs(rough.Means[target] - Means[target]);
            double error = Math.Max(ofMean, 3 * Math.Abs(Math.Sqrt(rough.Variances[target]) - sd)) / sd;
            return double.IsNaN(error) ? double.PositiveInfinity : error;
        }
    }
}
