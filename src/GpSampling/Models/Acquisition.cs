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
        if (prediction.Family is not { Traits.Noise: null } family)
            return [.. prediction.Mean.Zip(prediction.Sd, (mean, sd) => ExpectedImprovement(mean, sd, best).Value)];
        Require.Finite([best]);
        double threshold = ResponseScale.Threshold(family, best);
        return
        [
            .. prediction.Mean.Zip(prediction.Sd, (mean, sd) => ResponseScale.Improvement(family, best, threshold, mean, sd)),
        ];
    }

    /// <summary>Thompson sampling: for each of some joint samples, the number of the candidate at which it is least.</summary>
    public static int[] Thompson(
        this GpModel model,
        Sites candidates,
        int count,
        ulong seed,
        ReadOnlySpan<double> covariates = default
    )
    {
        ArgumentNullException.ThrowIfNull(model);
        return
        [
            .. model
                .Sample(candidates, count, seed, covariates: covariates)
                .Chunk(candidates.Count)
                .Select(field => Array.IndexOf(field, field.Min())),
        ];
    }
}
