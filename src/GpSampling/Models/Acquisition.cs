namespace GpSampling;

/// <summary>Rules that choose where an optimiser evaluates next. They seek a minimum; for a maximum, negate the values.</summary>
public static class Acquisition
{
    private static readonly (double, double, double) s_impossible = (double.NegativeInfinity, 0, 0);

    /// <summary>E max(best − f, 0) for a Gaussian f, with its derivatives in the mean and in the standard deviation.</summary>
    public static (double Value, double ByMean, double BySd) ExpectedImprovement(double mean, double sd, double best)
    {
        double z = Standardized(mean, sd, best, nameof(best));
        double chance = StandardNormal.Below(z);
        double density = StandardNormal.Density(z);
        return (((best - mean) * chance) + (sd * density), -chance, density);
    }

    /// <summary>
    /// The logarithm of the expected improvement, with its derivatives in the mean and in the standard deviation. It keeps its
    /// digits where the improvement itself underflows, so a search has a slope everywhere. Where none is possible it is −∞, with the slopes 0.
    /// </summary>
    public static (double Value, double ByMean, double BySd) LogExpectedImprovement(double mean, double sd, double best)
    {
        double z = Standardized(mean, sd, best, nameof(best));
        if (z >= StandardNormal.Tail)
        {
            (double value, double byMean, double bySd) = ExpectedImprovement(mean, sd, best);
            return value > 0 ? (Math.Log(value), byMean / value, bySd / value) : s_impossible;
        }

        if (double.IsInfinity(z))
            return s_impossible;

        // The improvement is sd · Φ(z) · e, for the mean excess e. Nothing cancels in that.
        double excess = StandardNormal.Excess(-z);
        double hazard = excess - z;
        double log = Math.Log(sd) + StandardNormal.LogDensity(z) - Math.Log(hazard) + Math.Log(excess);
        return (log, -1 / (sd * excess), hazard / (sd * excess));
    }

    /// <summary>The same at many sites, without allocating. The results may take the place of the means or of the deviations.</summary>
    public static void LogExpectedImprovement(
        ReadOnlySpan<double> mean,
        ReadOnlySpan<double> sd,
        double best,
        Span<double> logarithms
    )
    {
        Require.Length(sd.Length, mean.Length, nameof(sd));
        Require.Length(logarithms.Length, mean.Length, nameof(logarithms));
        for (int i = 0; i < mean.Length; i++)
            logarithms[i] = LogExpectedImprovement(mean[i], sd[i], best).Value;
    }

    /// <summary>
    /// log P(f ≤ limit) for a Gaussian f, with its derivatives in the mean and in the standard deviation, right far into the tail.
    /// Add it to <see cref="LogExpectedImprovement(double, double, double)"/> for each constraint.
    /// </summary>
    public static (double Value, double ByMean, double BySd) LogProbabilityBelow(double mean, double sd, double limit)
    {
        double z = Standardized(mean, sd, limit, nameof(limit));
        if (sd == 0 || double.IsInfinity(z))
            return mean <= limit ? default : s_impossible;

        // The derivative of log Φ is the hazard φ/Φ.
        bool isTail = z < StandardNormal.Tail;
        double chance = isTail ? 0 : StandardNormal.Below(z);
        double hazard = isTail ? StandardNormal.Excess(-z) - z : StandardNormal.Density(z) / chance;
        double log = isTail ? StandardNormal.LogDensity(z) - Math.Log(hazard) : Math.Log(chance);
        return (log, -hazard / sd, -hazard * z / sd);
    }

    /// <summary>The expected improvement on the best value so far, at each site of a prediction. With a family, both are on the data's scale, for an exposure of 1 or one trial.</summary>
    public static double[] ExpectedImprovement(this Prediction prediction, double best)
    {
        ArgumentNullException.ThrowIfNull(prediction);
        double[] improvements = new double[prediction.Mean.Length];
        ExpectedImprovement(prediction.Mean, prediction.Sd, best, improvements, prediction.Family);
        return improvements;
    }

    /// <summary>The same from your own spans, without allocating.</summary>
    /// <param name="mean">The predicted means.</param>
    /// <param name="sd">Their standard deviations.</param>
    /// <param name="best">The least value so far.</param>
    /// <param name="improvements">Gets the results. It may be the span of the means or of the deviations.</param>
    /// <param name="family">The model's family, if it has one.</param>
    public static void ExpectedImprovement(
        ReadOnlySpan<double> mean,
        ReadOnlySpan<double> sd,
        double best,
        Span<double> improvements,
        ResponseFamily? family = null
    )
    {
        Require.Length(sd.Length, mean.Length, nameof(sd));
        Require.Length(improvements.Length, mean.Length, nameof(improvements));
        Require.Finite([best], nameof(best));
        Require.Finite(mean);
        ResponseFamily? linked = family is { Traits.Noise: null } ? family : null;
        double threshold = linked is null ? best : ResponseScale.Threshold(linked, best);
        for (int i = 0; i < mean.Length; i++)
        {
            improvements[i] = linked is null
                ? ExpectedImprovement(mean[i], sd[i], best).Value
                : ResponseScale.Improvement(linked, best, threshold, mean[i], Require.NonNegative(sd[i]));
        }
    }

    /// <summary>Thompson sampling: for each of some joint samples, the number of the candidate at which it is least.</summary>
    /// <remarks>Beyond 1,024 candidates the samples are those of <see cref="GpModel.SampleFunction"/> where the model allows, so the cost is linear in their number.</remarks>
    public static int[] Thompson(
        this GpModel model,
        Sites candidates,
        int count,
        ulong seed,
        ReadOnlySpan<double> covariates = default
    )
    {
        ArgumentNullException.ThrowIfNull(model);
        ArgumentNullException.ThrowIfNull(candidates);
        if (FunctionDraw.Suits(model, candidates.Count, count))
            return FunctionDraw.Minimizers(model, candidates, count, seed, covariates);
        return
        [
            .. model
                .Sample(candidates, count, seed, covariates: covariates)
                .Chunk(candidates.Count)
                .Select(field => Array.IndexOf(field, field.Min())),
        ];
    }

    private static double Standardized(double mean, double sd, double level, string name)
    {
        Require.Finite([mean], nameof(mean));
        Require.Finite([level], name);
        Require.NonNegative(sd);
        return level == mean ? 0 : (level - mean) / Math.Abs(sd);
    }
}
