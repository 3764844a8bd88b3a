namespace GpSampling;

/// <summary>A conditional variance is the difference of a prior variance and what is explained, so rounding can decide it.</summary>
internal static class RoundedVariance
{
    /// <summary>Above this share of the prior variance, rounding is no concern for any weights that a Cholesky factorisation gives.</summary>
    public const double Safe = 1e-9;

    /// <summary>
    /// The difference, or its rounding error if that is larger. Each entry of the covariance is off by about ε of the
    /// prior variance, and the predictor with weights w adds those up to ε(1 + ‖w‖²) of it.
    /// </summary>
    public static double Of(double prior, double explained, double squaredWeights, out bool isLimited)
    {
        double rounding = 2 * SmallMatrix.Epsilon * prior * (1 + squaredWeights);
        double variance = prior - explained;
        isLimited = variance < 4 * rounding;
        return Math.Max(variance, rounding);
    }
}
