namespace GpSampling;

/// <summary>What is believed of a positive parameter before the data: its logarithm is normal.</summary>
/// <param name="Median">The parameter is as likely below this as above it.</param>
/// <param name="LogSd">The standard deviation of its natural logarithm. At 1, it lies within a factor of 7 of the median in 95% of cases.</param>
public readonly record struct LogNormalPrior(double Median, double LogSd)
{
    /// <summary>The log-density of the logarithm up to a constant, its derivative in the value, and its information.</summary>
    internal (double LogDensity, double Slope, double Curvature) At(double value)
    {
        double z = Math.Log(value / Median) / LogSd;
        return (-z * z / 2, -z / (LogSd * value), 1 / Math.Pow(LogSd * value, 2));
    }
}
