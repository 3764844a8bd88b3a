namespace GpSampling;

/// <summary>
/// Draws the deviations of a kernel model's field from its predicted mean, at distinct targets. An approximate way to draw
/// them is used only if its own variances match the predicted ones. The order in which they are tried decides a seed's field.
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

    private double Tolerance => _problem.Options.PredictionTolerance;

    // In more dimensions neighbours screen too poorly. With a held order, a change of sampler would make a seed's field jump.
    private bool SuitsMatheron =>
        targets.Dimension <= Sites.MostForSolvers
        && _problem.Options.Ordering is null
        && (_problem.Data.Count <= FitOptions.MostExact || _problem.Options.Method == FitMethod.Exact);

    /// <summary>The samples, one after another.</summary>
    public double[] Draw(Noise noise)
    {
        var exact = predictor.Kriging as ExactKriging;
        if (exact is not null && SuitsMatheron)
        {
            // An exact sampler stands by, so this one must do better than the tolerance asks.
            using var matheron = new MatheronSampler(exact, _data, kernel, targets, _problem);
            if (ErrorOf(matheron) <= Tolerance / 3)
                return matheron.Draw(noise, Team);
        }

        if (exact is not null && targets.Count <= FewTargets)
            return PivotedSampler.Draw(exact, kernel, targets, variancesAt, noise, Team)!;

        foreach (Func<TargetFactor?> candidate in Candidates())
        {
            using TargetFactor? factor = candidate();
            if (factor is not null && ErrorOf(factor) <= Tolerance + how.Error)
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
                Tolerance,
                _bestError,
                "No sparse factor has the posterior's variances at these targets, and they are too many for a dense one. Sample fewer at a time, or raise the tolerance of predictions."
            );
    }

    private IEnumerable<Func<TargetFactor?>> Candidates()
    {
        bool noisy = _data.IsNoisy && KernelEvaluator.At(kernel, targets).Space.Dimension <= PredictionChoice.MostPosteriorAxes;
        SiteIndex Index() => (predictor.Kriging as NeighborKriging)?.Index ?? _problem.IndexFor(kernel);
        if (how.Method == PredictionMethod.Local || !noisy)
            yield return () => SequentialFactor.Create(_data, Index(), kernel, targets, 63, _problem);
        if (noisy)
            yield return () =>
                JointFactor.TryCreate(
                    _data,
                    kernel,
                    targets,
                    Math.Max(how.Neighbors, _data.Sites.Count + targets.Count <= 100_000 ? 63 : 31),
                    Tolerance / 1.5,
                    _problem
                );
        if (how.Method == PredictionMethod.Local || !noisy)
            yield return () => SequentialFactor.Create(_data, Index(), kernel, targets, 191, _problem);
        if (noisy && _data.Sites.Count > PredictionChoice.MostExact)
            yield return () => JointFactor.TryCreate(_data, kernel, targets, 127, Tolerance / 1.5, _problem);
    }

    /// <summary>Three times the worst error of a sampler's standard deviations, as a share.</summary>
    private double ErrorOf(ITargetSampler sampler)
    {
        // The finest rows come last, and they are where errors that grow from row to row show.
        int stride = WorkerTeam.Chunks(targets.Count, MostChecked);
        int[] chosen = [.. Enumerable.Range(0, targets.Count).OrderByDescending(sampler.RowOf).Where((_, i) => i % stride == 0)];
        double[] predicted = variancesAt(chosen);
        double[] own = sampler.Variances(chosen, Team);
        double rounding = 100 * SmallMatrix.Epsilon * kernel.Covariance(targets[0], targets[0]);
        double error =
            3
            * own.Zip(predicted, (a, b) => Math.Abs(Math.Sqrt((a + rounding) / (b + rounding)) - 1))
                .Max(value => double.IsNaN(value) ? double.PositiveInfinity : value);
        _bestError = Math.Min(_bestError, error);
        return error;
    }
}
