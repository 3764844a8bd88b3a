namespace GpSampling;

/// <summary>The log-determinant of the true covariance that a factor stands for.</summary>
/// <param name="Value">The estimate.</param>
/// <param name="StandardError">Its standard error.</param>
public readonly record struct LogDeterminantEstimate(double Value, double StandardError)
{
    /// <summary>What rounding may leave in a sum of N logarithms.</summary>
    internal static double Rounding(Factor factor) =>
        SmallMatrix.Epsilon * Math.Sqrt(factor.Count) * (factor.Count + Math.Abs(factor.LogDeterminant));
}
