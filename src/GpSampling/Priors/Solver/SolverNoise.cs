namespace GpSampling;

/// <summary>The residual that a true row leaves, as a share of its load.</summary>
/// <param name="OfLoads">The usual one. An iterative solver leaves about the same in every row.</param>
/// <param name="OfResponses">The usual one over a row's amplification. Rounding the responses leaves that.</param>
internal readonly record struct SolverNoise(double OfLoads, double OfResponses)
{
    /// <summary>A row that leaves more is not called exact, whatever the others do.</summary>
    public const double Most = 0.02;

    /// <summary>A residual that is as good as exact. Far below this it costs nothing to be generous.</summary>
    private const double Harmless = 1e-6;

    /// <summary>The most that a true row with an amplification should leave.</summary>
    public double Floor(double amplification)
    {
        double usual = Math.Max(OfLoads, Math.Max(OfResponses, SmallMatrix.Epsilon) * amplification);
        return Math.Min(Most, Math.Max(3 * usual, Math.Min(100 * usual, Harmless)));
    }
}
