namespace GpSampling;

/// <summary>What is believed of a real parameter before the data: it is normal.</summary>
/// <param name="Mean">Its likeliest value.</param>
/// <param name="Sd">Its standard deviation.</param>
public readonly record struct NormalPrior(double Mean, double Sd)
{
    /// <summary>The log-density up to a constant, its derivative, and its information.</summary>
    internal (double LogDensity, double Slope, double Curvature) At(double value)
    {
        double z = (value - Mean) / Sd;
        return (-z * z / 2, -z / Sd, 1 / (Sd * Sd));
    }
}
