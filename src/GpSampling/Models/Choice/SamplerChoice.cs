namespace GpSampling;

/// <summary>
/// Chooses how the deviations of a field from its predicted mean are drawn. An approximate way is used only if its own
/// variances match the predicted ones.
/// </summary>
/// <param name="request">The targets.</param>
/// <param name="tuned">The model's method.</param>
/// <param name="drawsMany">Whether thousands of samples will be drawn. Matheron's rule pays for every observation in each, and then comes last.</param>
internal sealed class SamplerChoice(SampleRequest request, FitMethod tuned, bool drawsMany)
{
    // Up to this many targets are all checked, and of more an even sample of this size.
    private const int MostChecked = 512;

    private readonly Setting _setting = request.Setting;

    private double Tolerance => _setting.Options.PredictionTolerance;

    /// <summary>Does some work with the first sampler that serves. The work returns null if the sampler does.</summary>
    public T Use<T>(Func<Sampler, T?> work)
        where T : class
    {
        double best = double.PositiveInfinity;
        foreach (
            ModelEngine engine in EngineChoice.For(_setting.Problem, request.Kriging.How).Samplers(request, tuned, drawsMany)
        )
        {
            using Sampler? sampler = engine.CreateSampler(request);
            double error = sampler is null ? double.PositiveInfinity : ErrorOf(sampler);

            // Beside Matheron's rule an exact sampler stands by, so it must do better than the tolerance asks.
            if (error > (engine is DenseEngine ? Tolerance / 3 : Tolerance + request.Kriging.How.Error) || sampler is null)
                best = Math.Min(best, error);
            else if (Try(sampler, work) is { } result)
                return result;
        }

        throw new ToleranceNotMetException(
            Tolerance,
            best,
            "No sparse factor has the posterior's variances at these targets, and they are too many for a dense one. Sample fewer at a time, or raise the tolerance of predictions."
        );
    }

    private static T? Try<T>(Sampler sampler, Func<Sampler, T?> work)
        where T : class
    {
        try
        {
            return work(sampler);
        }
        catch (NotPositiveDefiniteException) when (sampler is PivotedSampler)
        {
            return null;
        }
    }

    /// <summary>Three times the worst error of a sampler's standard deviations, as a share.</summary>
    private double ErrorOf(Sampler sampler)
    {
        Sites targets = request.Sites;
        // The finest rows come last, and they are where errors that grow from row to row show.
        int stride = WorkerTeam.Chunks(targets.Count, MostChecked);
        int[] chosen = [.. Enumerable.Range(0, targets.Count).OrderByDescending(sampler.RowOf).Where((_, i) => i % stride == 0)];
        if (sampler.Variances(chosen) is not { } own)
            return 0;
        double rounding = 100 * SmallMatrix.Epsilon * _setting.Kernel.Covariance(targets[0], targets[0]);
        return 3
            * own.Zip(request.VariancesAt(chosen), (a, b) => Math.Abs(Math.Sqrt((a + rounding) / (b + rounding)) - 1))
                .Max(value => double.IsNaN(value) ? double.PositiveInfinity : value);
    }
}
