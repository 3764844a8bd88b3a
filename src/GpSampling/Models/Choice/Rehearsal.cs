namespace GpSampling;

/// <summary>
/// What the posterior factor of tuning says where tuning has ended. The factor that is to predict is finer, so that
/// comparing the two measures the errors of both the predictions and the likelihood, with no factor made for a check alone.
/// </summary>
/// <param name="Answers">Those at the usual trial targets.</param>
/// <param name="LogLikelihood">Its value, without any priors.</param>
/// <param name="Neighbors">The neighbours of each knot.</param>
/// <param name="Knots">The number of knots.</param>
internal sealed record Rehearsal(TrialTargets.Answers Answers, double LogLikelihood, int Neighbors, int Knots)
{
    // So many times the neighbours, and the knots unless they are all sites, about halve an error.
    private const double MoreNeighbors = 1.3;
    private const double MoreKnots = 1.5;

    /// <summary>Null if the route cannot predict.</summary>
    public static Rehearsal? Of(Summit summit, SparseRoute route)
    {
        Setting setting = summit.Setting.For(summit.Setting.Problem, summit.Setting.Parameters, summit.Estimate.Groups);
        if (((SparseEngine)summit.Engine).Borrow(setting, route) is not { } kriging)
            return null;
        using var predictor = new Predictor(kriging, summit.Optimum.Trend);
        return predictor.LogLikelihood is { } value
            ? new(new SurroundingsChoice(predictor, new(setting.Problem)).Usual, value, kriging.How.Neighbors, kriging.Knots)
            : null;
    }

    /// <summary>Whether a way to predict is so much finer that its difference from this is mostly this one's error.</summary>
    public bool IsRougherThan(Approximation how, Setting setting)
    {
        if (how.Method != PredictionMethod.Posterior)
            return how.Method == PredictionMethod.Exact;
        int knots = setting.Knots.Count(how.Grain);
        return how.Neighbors >= MoreNeighbors * Neighbors && knots >= Math.Min(setting.Problem.Places.Count, MoreKnots * Knots);
    }
}
