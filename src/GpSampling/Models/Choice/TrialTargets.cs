using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Fixed places at which two ways of predicting are compared: half of them beside observations, and half spread over the
/// data's box and a margin around it, which finds the gaps. Each of several outputs has as many, however few its values.
/// </summary>
internal sealed class TrialTargets
{
    private const int ForEachOutput = 96;
    private const double Margin = 0.05;

    // Below this the spacing of even sites would put a target far from the observation that it is to lie beside.
    private const double Crowded = 0.25;

    private readonly Problem _problem;
    private readonly Sites _inputs;
    private readonly int[]? _outputs;
    private readonly double[] _covariates;

    // Known levels, since the variance of a new one would hide an error.
    private readonly int[] _levels;

    public TrialTargets(Problem problem)
    {
        _problem = problem;
        Sites sites = problem.Data.Sites;
        int dimension = sites.Dimension;
        int covariates = problem.Data.CovariateCount;
        double[] coordinates = new double[Count * dimension];
        _covariates = new double[Count * covariates];
        int groups = problem.Data.Groups.Length;
        _levels = new int[Count * groups];
        Normals.Fill(seed: 9, index: 0, coordinates);
        (double Least, double Most)[] ranges = sites.Ranges();
        double? radius = SphereRadius(sites);
        double spacing = Math.Pow(problem.Places.Count, -1.0 / dimension) * (problem.Crowding < Crowded ? problem.Crowding : 1);
        int outputs = problem.Data.OutputCount;
        int[][]? rowsOf = problem.Data.Outputs is null
            ? null
            :
            [
                .. Enumerable
                    .Range(0, sites.Count)
                    .GroupBy(problem.Data.OutputOf)
                    .OrderBy(rows => rows.Key)
                    .Select(rows => rows.ToArray()),
            ];
        for (int target = 0; target < Count; target++)
        {
            int[]? rows = rowsOf?[target % outputs];
            int drawn = (int)(EvenSample.Fraction(target / outputs) * (rows?.Length ?? sites.Count));
            int row = rows?[drawn] ?? drawn;
            problem.Data.Covariates.AsSpan(row * covariates, covariates).CopyTo(_covariates.AsSpan(target * covariates));
            problem.Design.Levels.Matrix.Columns.Slice(row * groups, groups).CopyTo(_levels.AsSpan(target * groups));
            for (int axis = 0; axis < dimension; axis++)
            {
                // The low digits of a normal number are as good as uniform.
                ref double x = ref coordinates[(target * dimension) + axis];
                double uniform = Math.Abs(1e6 * x) % 1;
                double side = ranges[axis].Most - ranges[axis].Least;
                x =
                    target < Count / 2
                        ? sites[row][axis] + (0.5 * x * spacing * side)
                        : ranges[axis].Least + (side * ((uniform * (1 + (2 * Margin))) - Margin));
            }

            // Nobody asks for a place off the data's sphere.
            if (radius is { } onSphere)
            {
                Span<double> place = coordinates.AsSpan(target * dimension, 3);
                TensorPrimitives.Multiply<double>(place, onSphere / TensorPrimitives.Norm<double>(place), place);
            }
        }

        _outputs = problem.Data.Outputs is null ? null : [.. Enumerable.Range(0, Count).Select(target => target % outputs)];
        _inputs = FieldTerm.Inputs(new Sites(coordinates, dimension, sites.Periods.ToArray(), []), _outputs, rows: null);
    }

    private int Count => ForEachOutput * _problem.Data.OutputCount;

    public ReadOnlySpan<double> this[int target] => _inputs[target];

    public Answers Ask(Predictor predictor) => AskAgain(predictor, new(new double[Count], new double[Count]), _ => true);

    /// <summary>A copy of some answers, in which those of some targets are the predictor's.</summary>
    public Answers AskAgain(Predictor predictor, Answers known, Func<int, bool> among)
    {
        int[] chosen = [.. Enumerable.Range(0, Count).Where(among)];
        if (chosen.Length == 0)
            return known;
        var answers = new Answers([.. known.Means], [.. known.Variances]);
        using var workspace = new PredictionWorkspace(predictor, _problem.Options.Workers);
        predictor.Predict(
            new PredictionRequest
            {
                Coordinates = _inputs.Coordinates,
                Outputs = _outputs,
                Covariates = _covariates,
                Levels = _levels,
                Order = chosen,
                AreScattered = predictor.How.Method == PredictionMethod.Local,
                Means = answers.Means,
                Variances = answers.Variances,
            },
            workspace
        );
        return answers;
    }

    /// <summary>The radius of the sphere on which the first three coordinates of all sites lie, if they do.</summary>
    private static double? SphereRadius(Sites sites)
    {
        double Radius(int site) => TensorPrimitives.Norm(sites[site][..3]);
        return
            sites.Dimension >= 3
            && Enumerable.Range(0, sites.Count).All(site => Math.Abs(Radius(site) - Radius(0)) < 1e-9 * Radius(0))
            ? Radius(0)
            : null;
    }

    internal sealed record Answers(double[] Means, double[] Variances)
    {
        /// <summary>The worst error of rougher answers.</summary>
        public double ErrorOf(Answers rough, Func<int, bool>? among = null) =>
            Enumerable
                .Range(0, Means.Length)
                .Where(among ?? (_ => true))
                .Select(target => ErrorOf(rough, target))
                .DefaultIfEmpty()
                .Max();

        /// <summary>That of a mean in standard deviations, or three times that of a standard deviation as a share, whichever is larger.</summary>
        public double ErrorOf(Answers rough, int target)
        {
            double sd = Math.Sqrt(Variances[target]);
            double ofMean = Math.Abs(rough.Means[target] - Means[target]);
            double error = Math.Max(ofMean, 3 * Math.Abs(Math.Sqrt(rough.Variances[target]) - sd)) / sd;
            return double.IsNaN(error) ? double.PositiveInfinity : error;
        }
    }
}
