namespace GpSampling;

/// <summary>How well Gaussian predictions match observations that they did not see.</summary>
public readonly record struct Scores
{
    /// <summary>The root mean square error.</summary>
    public double Rmse { get; private init; }

    /// <summary>The mean absolute error.</summary>
    public double Mae { get; private init; }

    /// <summary>The mean continuous ranked probability score, which also rewards honest uncertainty. Lower is better.</summary>
    public double Crps { get; private init; }

    /// <summary>The share of observations inside the central 95% interval.</summary>
    public double Coverage { get; private init; }

    internal static Scores Of(IEnumerable<(double Error, double Sd)> cases)
    {
        (double Error, double Sd)[] known = [.. cases.Where(c => !double.IsNaN(c.Error)).Select(c => (Math.Abs(c.Error), c.Sd))];
        return known.Length == 0
            ? throw new ArgumentException("There is no observation to score.")
            : new Scores
            {
                Rmse = Math.Sqrt(known.Average(c => c.Error * c.Error)),
                Mae = known.Average(c => c.Error),
                Crps = known.Average(c =>
                    c.Error < 9 * c.Sd ? c.Sd * StandardCrps(c.Error / c.Sd) : c.Error - (c.Sd / Math.Sqrt(Math.PI))
                ),
                Coverage = known.Average(c => c.Error <= 1.959963984540054 * c.Sd ? 1 : 0),
            };
    }

    /// <summary>z(2Φ(z) − 1) + 2φ(z) − 1/√π, with Φ(z) − ½ = φ(z)·(z + z³/3 + z⁵/15 + …).</summary>
    private static double StandardCrps(double z)
    {
        double series = 0;
        for (double term = z, n = 3; term > 1e-17 * series; term *= z * z / n, n += 2)
            series += term;
        return (2 * Math.Exp(-z * z / 2) / Math.Sqrt(2 * Math.PI) * ((z * series) + 1)) - (1 / Math.Sqrt(Math.PI));
    }
}
