namespace GpSampling;

/// <summary>
/// What predictions need of many levels, as states that hold the field and then the effects: the posterior mean of each of the
/// design's columns, and then roots. The squares of what a target sees of those add up to the groups' part of its variance.
/// </summary>
/// <param name="Levels">The groups, as they are factored.</param>
/// <param name="Field">The field inside them.</param>
/// <param name="Conditioner">That of the field, whose scratch is shared.</param>
/// <param name="States">The means and the roots.</param>
/// <param name="Error">What probing adds to the error of predictions.</param>
internal sealed record ProbedEffects(
    ProbedLevels Levels,
    LatentField Field,
    Conditioner Conditioner,
    double[][] States,
    double Error
)
{
    private const int MeasuredRows = 512;

    // Errors add in their squares, and the field's factor takes about half of the tolerance.
    private const double ShareOfTolerance = 0.8;

    /// <summary>Probes with so many colours, or with as many as the tolerance needs. The means are yet to be added.</summary>
    public static ProbedEffects Of(LatentField factored, Conditioner conditioner, Setting setting, int colors)
    {
        if (colors == Approximation.Unknown)
            return Of(factored, conditioner, setting, LevelProbes.LeastColors).Refined(setting);
        Problem problem = setting.Problem;
        int[] rows = EvenSample.Rows(problem.Data.Count, MeasuredRows);
        rows = rows.At(
            SiteIndex.InOrder(problem.Data.Sites.Subset(rows), [.. Enumerable.Range(0, rows.Length)], setting.Team).SpatialRanks
        );
        var levels = new ProbedLevels(factored, problem, colors);
        levels.SetVariances(setting.Groups.Values());
        (double[][] roots, double share) = levels.Roots(rows)
            ?? throw new NotPositiveDefiniteException(
                $"The iteration for the levels of the groups did not converge",
                "The noise may be too small beside their variances. If so, add a nugget, or a larger one."
            );

        // A standard deviation is off by half the share of its variance, and that counts three times.
        return new(levels, factored, conditioner, roots, 1.5 * share);
    }

    /// <summary>The same with as many colours as the tolerance needs. Any means stay, since they do not depend on the probes.</summary>
    public ProbedEffects Refined(Setting setting)
    {
        int needed = LevelProbes.Needed(Levels.Colors, Error, ShareOfTolerance * setting.Options.PredictionTolerance);
        if (Math.Min(needed, Levels.Count) == Levels.Colors)
            return this;
        ProbedEffects finer = Of(Field, Conditioner, setting, needed).Refined(setting);
        int roots = setting.Problem.Data.Groups.Length + (2 * Levels.Colors);
        return finer with { States = [.. States[..^roots], .. finer.States] };
    }

    /// <summary>As <see cref="ProbedLevels.Draw"/>. Threads take turns.</summary>
    public double[] Draw(Noise noise, int sample)
    {
        lock (Conditioner)
            return Levels.Draw(noise, sample);
    }

    /// <summary>The effect of each level, for some coefficients of the trend.</summary>
    public IEnumerable<double> Given(double[] coefficients) =>
        Enumerable
            .Range(States[0].Length - Levels.Count, Levels.Count)
            .Select(at => States[coefficients.Length][at] - coefficients.Select((value, a) => value * States[a][at]).Sum());
}
