using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// For counts and proportions the trend has no finite estimate just if it can move in a direction that harms no row: down at
/// zeros, up where all trials succeed, and not at all elsewhere (Albert and Anderson, 1984). A field does not change that.
/// </summary>
internal sealed class Separation
{
    private readonly Problem _problem;

    // The way in which each row's likelihood rises for ever: −1, 1, or 0 for neither.
    private readonly int[] _signs;

    private Separation(Problem problem)
    {
        Response response = problem.Response!;
        int Sign(double value, int row) =>
            value == 0 ? -1
            : response.Family.Traits.TakesTrials && value == response.Size(row) ? 1
            : 0;
        _problem = problem;
        _signs = [.. response.Data.Values.Select(Sign)];
    }

    private Observations Data => _problem.Data;

    /// <summary>Throws if no trend maximises the likelihood.</summary>
    public static void RequireMaximum(Problem problem)
    {
        var separation = new Separation(problem);
        if (!separation._signs.AsSpan().ContainsAnyExcept(-1))
            throw Require.Invalid("values", $"Every value is 0, which says nothing of a field. Check the column.");
        if (!separation._signs.AsSpan().ContainsAnyExcept(1))
            throw Require.Invalid("values", $"Every trial is a success, which says nothing of a field. Check the columns.");
        if (separation.Direction(problem.Design.Columns[..problem.Design.Count]) is { } direction)
            throw Require.Invalid(
                "covariates",
                $"{separation.Cause(direction)} separates the outcomes, alone or with others, so its coefficient has no finite estimate. Leave it out, or merge its levels."
            );
    }

    /// <summary>Whether successes have driven a variance to its upper bound, as they do where the sites divide them from the failures.</summary>
    public static bool IsBySites(Problem problem, Parameter[] tuned) =>
        problem.Options.Family is { Traits: { TakesTrials: true, IsDiscrete: true } }
        && tuned.Any(parameter => parameter is { Role: Role.Variance, IsFixed: false } && parameter.Value == parameter.Upper);

    /// <summary>A direction in the coefficients of some columns that harms no row, or null.</summary>
    private double[]? Direction(double[][] columns)
    {
        // A constant alone cannot suit rows that differ.
        if (columns.Length == 0 || (columns.Length == 1 && _problem.Options.Trend != Trend.None))
            return null;
        List<double[]> vectors = [];
        for (int row = 0; row < _signs.Length; row++)
        {
            double[] x = Array.ConvertAll(columns, column => column[row]);
            double length = TensorPrimitives.Norm<double>(x);
            if (length > 0 && _signs[row] >= 0)
                vectors.Add(Array.ConvertAll(x, value => value / length));
            if (length > 0 && _signs[row] <= 0)
                vectors.Add(Array.ConvertAll(x, value => -value / length));
        }

        return Cone.Direction([.. vectors], columns.Length);
    }

    /// <summary>The simplest cause: a level, a baseline, one covariate, or else the one that the direction leans on most.</summary>
    private string Cause(double[] direction)
    {
        Design design = _problem.Design;
        double[][] raw = design.Raw(Data);
        double[][] covariates = raw[^Data.CovariateCount..];
        int[] all = [.. Enumerable.Range(0, covariates.Length)];
        int[] levels = Array.FindAll(all, j => !covariates[j].AsSpan().ContainsAnyExcept(0, 1));
        double[] inOwnUnits = design.InOwnUnits([.. direction.Zip(design.LeastSquares, (move, taken) => move - taken)]);
        int leading = Enumerable
            .Range(0, raw.Length)
            .MaxBy(j => Math.Abs(inOwnUnits[j]) * TensorPrimitives.StdDev<double>(raw[j]));
        int covariate = leading - raw.Length + covariates.Length;
        return levels
            .Where(j => AreAlike(row => covariates[j][row] == 1))
            .Select(Data.CovariateName)
            .Concat(
                levels.GroupBy(Variable).Where(own => AreAlike(row => own.All(j => covariates[j][row] == 0))).Select(Baseline)
            )
            .Concat(all.Where(j => SeparatesAlone(covariates[j])).Select(Data.CovariateName))
            .FirstOrDefault(covariate < 0 ? "The trend" : Data.CovariateName(covariate));
    }

    /// <summary>Whether some rows are all zeros, or all successes.</summary>
    private bool AreAlike(Func<int, bool> isAmong) => _signs.Where((_, row) => isAmong(row)).Distinct().ToArray() is [not 0];

    private bool SeparatesAlone(double[] covariate)
    {
        var alone = new Design(
            new Observations(Data.Sites, Data.Values, covariate),
            _problem.Options.Trend == Trend.None ? Trend.None : Trend.Constant
        );
        return Direction(alone.Columns[..alone.Count]) is not null;
    }

    /// <summary>What stands before the sign in a name such as soil=clay, or null.</summary>
    private string? Variable(int covariate) =>
        Data.CovariateNames?.ElementAtOrDefault(covariate)?.Split('=', 2) is [string variable, _] ? variable : null;

    private string Baseline(IGrouping<string?, int> levels) =>
        levels.Key is null
            ? $"The baseline level, where {string.Join(" and ", levels.Select(Data.CovariateName))} {(levels.Count() > 1 ? "are" : "is")} 0,"
        : Data.BaselineLevels?.GetValueOrDefault(levels.Key) is { } level ? $"The baseline level '{levels.Key}={level}'"
        : $"The baseline level of '{levels.Key}'";
}
