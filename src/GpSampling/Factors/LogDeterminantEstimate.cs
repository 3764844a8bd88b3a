namespace GpSampling;

/// <summary>The log-determinant of the true covariance that a factor stands for.</summary>
/// <param name="Value">The estimate.</param>
/// <param name="StandardError">Its standard error.</param>
public readonly record struct LogDeterminantEstimate(double Value, double StandardError)
{
    /// <summary>
    /// From the check of a factor with E = S⁻¹ΘS⁻ᵀ − I, as log det SSᵀ + tr E − tr E²/2. The next term, which was not measured,
    /// counts in the error as N e³. Null if the error is too large for the series.
    /// </summary>
    /// <param name="factor">The factor as it was checked.</param>
    /// <param name="check">The whitened error e, and the mean of E's diagonal, from <see cref="ErrorCheck.WhitenedProbes"/> vectors.</param>
    /// <param name="sign">−1 if the check was of SᵀΘ⁻¹S.</param>
    internal static LogDeterminantEstimate? OfCheck(Factor factor, (double Error, double Trace) check, int sign = 1)
    {
        (double error, int count) = (check.Error, factor.Count);
        double noise = error * Math.Sqrt(2.0 * count / ErrorCheck.WhitenedProbes);
        return error < 0.3
            ? new(
                factor.OwnLogDeterminant + (sign * count * (check.Trace - (error * error / 2))),
                double.Hypot(noise, (count * error * error * error) + Rounding(factor))
            )
            : null;
    }

    /// <summary>
    /// For rows that are exact regressions on their neighbours. Then tr E = 0, so the factor's own value is too large, by about
    /// N e²/2. Half of that counts as its error, since e may come from a sample and the later terms are not known.
    /// </summary>
    internal static LogDeterminantEstimate? OfExactRows(Factor factor, double? whitenedError)
    {
        double excess = factor.Count * Math.Pow(whitenedError ?? 1, 2) / 2;
        double rounding = Rounding(factor) + (1e-9 * factor.Count);
        return whitenedError < 0.3 ? new(factor.OwnLogDeterminant - excess, (excess / 2) + rounding) : null;
    }

    /// <summary>For a factor that is all but exact, with a bound on |tr E|.</summary>
    internal static LogDeterminantEstimate OfBound(Factor factor, double bound) =>
        new(factor.OwnLogDeterminant, bound + Rounding(factor));

    /// <summary>What rounding may leave in a sum of N logarithms.</summary>
    internal static double Rounding(Factor factor) =>
        SmallMatrix.Epsilon * Math.Sqrt(factor.Count) * (factor.Count + Math.Abs(factor.OwnLogDeterminant));
}
