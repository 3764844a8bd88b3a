namespace GpSampling;

/// <summary>The density of t = ln|ω| in the spectrum of a radial correlation of length 1, in d dimensions. Below, a = d/2.</summary>
internal sealed class RadialLaw(Family family, int dimension, double shape)
{
    public const double LeastAlpha = 1e-3;

    // From here on the rational quadratic differs from the squared exponential by less than its formula rounds.
    private const double LargeAlpha = 1e7;

    private readonly double _a = dimension / 2.0;

    private readonly double _logScale =
        Math.Log(2)
        - Gamma.Log(dimension / 2.0)
        + family switch
        {
            Family.Matern => Gamma.Log(shape + (dimension / 2.0)) - Gamma.Log(shape),
            Family.RationalQuadratic when shape < LargeAlpha => (shape * Math.Log(shape)) - Gamma.Log(shape),
            _ => 0,
        };

    public int Dimension => dimension;

    public double Density(double t) =>
        family switch
        {
            Family.Matern => Matern((2 * t) - Math.Log(2 * shape)),
            Family.Spherical => Spherical(Math.Exp(t) / 2),
            Family.RationalQuadratic when shape < LargeAlpha => RationalQuadratic((2 * t) - Math.Log(2)),
            _ => SquaredExponential((2 * t) - Math.Log(2)),
        };

    /// <summary>The mass beyond a t far out in a tail. Wherever that matters, the density there falls as a power of |ω|.</summary>
    public double Beyond(double t, int side)
    {
        (double here, double further) = (Density(t), Density(t + side));
        return further > 0 ? here / Math.Log(here / further) : 0;
    }

    /// <summary>The correlation is the overlap of two balls of diameter 1, so for x = |ω|/2 the density is 6(sin x − x cos x)²/πx³.</summary>
    private static double Spherical(double x)
    {
        if (x < 1e-2)
            return 6 / Math.PI * x * x * x * (1 - (x * x / 5)) / 9;

        // Ripples that are finer than the shells fade into their mean. That moves the correlation by about 10⁻⁵, near r = 1.
        double mean = (1 + (x * x)) / 2;
        double ripple = Math.Pow(Math.Sin(x) - (x * Math.Cos(x)), 2) - mean;
        return 6 / Math.PI * (mean + (ripple * Math.Exp(-Math.Pow(x / 100, 8)))) / (x * x * x);
    }

    /// <summary>|ω|²/2 = eʸ is Gamma(a).</summary>
    private double SquaredExponential(double y) => Math.Exp(_logScale + (_a * y) - Math.Exp(y));

    /// <summary>With |ω|²/2ν = eʸ, 1/(1 + eʸ) is Beta(ν, a).</summary>
    private double Matern(double y) => Math.Exp(_logScale + (_a * y) - ((shape + _a) * Math.Log(1 + Math.Exp(y))));

    /// <summary>|ω|²/2 = eʸ is Gamma(a) times eˢ, where αeˢ is Gamma(α). The trapezoidal rule sums over s, outwards from the peak.</summary>
    private double RationalQuadratic(double y)
    {
        double c = Math.Exp(y);
        double excess = shape - _a;
        double curvature = Math.Sqrt((excess * excess) + (4 * shape * c));
        double peak = excess > 0 ? (excess + curvature) / (2 * shape) : 2 * c / (curvature - excess);
        double step = Math.Min(0.5, 0.8 / Math.Sqrt(curvature));
        double sum = 1;
        foreach (double move in (ReadOnlySpan<double>)[step, -step])
        {
            (double growth, double factor, double term) = (Math.Exp(move), 1, 1);
            for (int i = 1; term > 1e-9; i++)
            {
                factor *= growth;
                term = Math.Exp((excess * i * move) - (shape * peak * (factor - 1)) - (c / peak * ((1 / factor) - 1)));
                sum += term;
            }
        }

        return sum * step * Math.Exp(_logScale + (_a * y) + (excess * Math.Log(peak)) - curvature);
    }
}
