namespace GpSampling;

/// <summary>Rules that choose where an optimiser evaluates next. They seek a minimum; for a maximum, negate the values.</summary>
public static class Acquisition
{
    /// <summary>E max(best − f, 0) for a Gaussian f, with its derivatives in the mean and in the standard deviation.</summary>
    public static (double Value, double ByMean, double BySd) ExpectedImprovement(double mean, double sd, double best)
    {
        Require.Finite([mean, best]);
        Require.NonNegative(sd);
        double gain = best - mean;
        double z = gain == 0 ? 0 : gain / sd;
        double chance = StandardNormal.Below(z);
        double density = StandardNormal.Density(z);
        return ((gain * chance) + (sd * density), -chance, density);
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
}
