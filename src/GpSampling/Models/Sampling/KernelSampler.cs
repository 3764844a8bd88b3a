namespace GpSampling;

/// <summary>
/// Draws the deviations of a kernel model's field from its predicted mean, at distinct targets. Each sparse way to draw
/// them is a factor whose own variances can be computed, so it is used only if they match the predicted ones.
/// </summary>
internal sealed class KernelSampler(
    Predictor predictor,
    Kernel kernel,
    Approximation how,
    Sites targets,
    Func<int[], double[]> variancesAt
)
{
    // A dense factor of this many targets takes well under a second.
    private const int FewTargets = 2048;

    // Up to this many targets are all checked, and of more an even sample of this size.
    private const int MostChecked = 512;

    private readonly Problem _problem = predictor.Problem;
    private readonly MergedData _data = new(predictor.Problem, kernel.Nugget!.Value!.Value);
    private double _bestError = double.PositiveInfinity;

    private WorkerTeam Team => _problem.Options.Workers;

    /// <summary>The samples, one after another.</summary>
    public double[] Draw(Noise noise)
    {
        var exact = predictor.Kriging as ExactKriging;
        if (exact is not null && targets.Count <= FewTargets)
            return PivotedSampler.Draw(exact, kernel, targets, variancesAt, noise, Team)!;

        foreach (Func<TargetFactor?> candidate in Candidates())
        {
            using TargetFactor? factor = candidate();
            if (factor is not null && Matches(factor))
                return factor.Draw(noise, Team);
        }

        using ExactKriging? own =
            exact is null && _data.Sites.Count <= PredictionChoice.MostExact
                ? ExactKriging.TryCreate(_data, kernel, Team, out _)
                : null;
        double[]? dense = (exact ?? own) is { } kriging
            ? PivotedSampler.Draw(kriging, kernel, targets, variancesAt, noise, Team)
            : null;
        return dense
            ?? throw new ToleranceNotMetException(
                _problem.Options.PredictionTolerance,
                _bestError,
                "No sparse factor has the posterior's variances at these targets, and they are too many for a dense one. Sample fewer at a time, or raise the tolerance of predictions."
            );
    }

    private IEnumerable<Func<TargetFactor?>> Candidates()
    {
        bool noisy = _data.IsNoisy && KernelEvaluator.At(kernel, targets).Space.Dimension <= PredictionChoice.MostPosteriorAxes;
        SiteIndex Index() => (predictor.Kriging as NeighborKriging)?.Index ?? _problem.IndexFor(kernel);
        double tolerance = _problem.Options.PredictionTolerance;
        if (how.Method == PredictionMethod.Local || !noisy)
            yield return () => SequentialFactor.Create(_data, Index(), kernel, targets, 63, _problem);
        if (noisy)
            yield return () =>
                JointFactor.TryCreate(
                    _data,
                    kernel,
                    targets,
                    Math.Max(how.Neighbors, _data.Sites.Count + targets.Count <= 100_000 ? 63 : 31),
                    tolerance / 1.5,
                    _problem
                );
        if (how.Method == PredictionMethod.Local || !noisy)
            yield return () => SequentialFactor.Create(_data, Index(), kernel, targets, 191, _problem);
        if (noisy && _data.Sites.Count > PredictionChoice.MostExact)
            yield return () => JointFactor.TryCreate(_data, kernel, targets, 127, tolerance / 1.5, _problem);
    }

    private bool Matches(TargetFactor factor)
    {
        // The finest rows come last, and they are where errors that grow from row to row show.
        int stride = WorkerTeam.Chunks(targets.Count, MostChecked);
        int[] chosen = [.. Enumerable.Range(0, targets.Count).OrderByDescending(factor.RowOf).Where((_, i) => i % stride == 0)];
        double[] predicted = variancesAt(chosen);
        double[] own = factor.Variances(chosen, Team);
        double rounding = 100 * SmallMatrix.Epsilon * kernel.Covariance(targets[0], targets[0]);
        double error =
            3
            * own.Zip(predicted, (a, b) => Math.Abs(Math.Sqrt((a + rounding) / (b + rounding)) - 1))
                .Max(value => double.IsNaN(value) ? double.PositiveInfinity : value);
        _bestError = Math.Min(_bestError, error);
        return error <= _problem.Options.PredictionTolerance + how.Error;
    }
}
