namespace GpSampling;

/// <summary>The density φ and the distribution function Φ of a standard normal variable.</summary>
internal static class StandardNormal
{
    /// <summary>The central 95% lie within this.</summary>
    public const double Interval = 1.959963984540054;

    /// <summary>Below this, <see cref="Excess"/> takes the place of a series.</summary>
    public const double Tail = -2;

    public static double LogDensity(double z) => -0.5 * ((z * z) + Math.Log(2 * Math.PI));

    public static double Density(double z) => Math.Exp(LogDensity(z));

    /// <summary>Φ(z), with full relative precision far into the lower tail.</summary>
    public static double Below(double z)
    {
        if (z > 0)
            return 1 - Below(-z);
        if (z < Tail)
            return z < -40 ? 0 : Density(z) / (Excess(-z) - z);

        // Φ(z) − ½ = φ(z)·(z + z³/3 + z⁵/15 + …).
        double series = 0;
        double term = z;
        for (int n = 3; term < 1e-17 * series; n += 2)
        {
            series += term;
            term *= z * z / n;
        }

        return 0.5 + (Density(z) * series);
    }

    /// <summary>
    /// E(Z − x | Z > x) for x ≥ 2, by Laplace's continued fraction 1/(x + 2/(x + 3/(x + …))). With this e, Φ(−x) = φ(x)/(x + e).
    /// </summary>
    public static double Excess(double x)
    {
        // So many terms reach rounding.
        double tail = x;
        for (int k = 6 + (int)((40 / x) + (320 / (x * x))); k > 1; k--)
            tail = x + (k / tail);
        return 1 / tail;
    }
}
