namespace GpSampling;

/// <summary>
/// Where the waves of a radial kernel lie: a density q of t = ln|ω| that is linear between some corners. Detail at a lag h comes
/// from |ω| near 1/h, so a rough kernel needs as many waves in each decade. q has no step, which would spoil the even directions.
/// </summary>
internal sealed class Shells
{
    private readonly double[] _corners;
    private readonly double[] _densities;
    private readonly double[] _ranks;

    /// <summary>Takes each corner as decades from a typical |ω|, with its density in any unit.</summary>
    private Shells(double typical, params (double Decades, double Density)[] corners)
    {
        _corners = Array.ConvertAll(corners, corner => Math.Log(typical) + (corner.Decades * Math.Log(10)));
        double[] areas = new double[corners.Length];
        for (int i = 1; i < corners.Length; i++)
            areas[i] = areas[i - 1] + ((_corners[i] - _corners[i - 1]) * (corners[i].Density + corners[i - 1].Density) / 2);
        _densities = Array.ConvertAll(corners, corner => corner.Density / areas[^1]);
        _ranks = Array.ConvertAll(areas, area => area / areas[^1]);
    }

    public double Least => _corners[0];

    public double Most => _corners[^1];

    /// <summary>The shells for a family in d dimensions, where |ω| is about √d, and the mass below it falls as |ω|ᵈ.</summary>
    public static Shells For(Family family, int d, int factors)
    {
        double root = Math.Sqrt(d);

        // The weights of a product multiply, and in many inputs the bulk needs most waves. Both leave fewer for the tails.
        double tail = d > 3 ? 0.2 / factors : 1.0 / (factors * factors);
        return family switch
        {
            Family.SquaredExponential => new(
                root,
                (-0.25 - (6.0 / d), 0.02),
                (-0.1 - (1.5 / d), 0.2),
                (-0.05 - (0.3 / d), 1),
                (Math.Log10(1 + (2 / root)), 1.5),
                (Math.Log10(1 + (9 / root)), 0.5 * tail)
            ),
            Family.RationalQuadratic => new(
                root,
                (-7, 0.03 * tail),
                (-3, 0.1 * tail),
                (-0.6 - (1.5 / d), 0.3),
                (-0.2 - (0.3 / d), 1.3),
                (0.3, 1.5),
                (1.2, 0.4 * tail),
                (3, 0.03 * tail)
            ),
            _ => new(
                family == Family.Spherical ? 2 * root : root,
                (-1.2 - (5.0 / d), 0.005),
                (-0.4 - (1.5 / d), 0.12),
                (-0.15 - (0.3 / d), 1.3),
                (0.4, 1.5),
                (1.2, tail),
                (3.5, tail),
                (5, 0.25 * tail),
                (7, 0.04 * tail)
            ),
        };
    }

    /// <summary>The t below which this share of the waves lie, and q there.</summary>
    public (double T, double Density) At(double rank)
    {
        int i = 0;
        while (i < _ranks.Length - 2 && rank > _ranks[i + 1])
            i++;

        // Under a line, the area from q₀ to q is (q² − q₀²)/(2·slope).
        double area = rank - _ranks[i];
        double slope = (_densities[i + 1] - _densities[i]) / (_corners[i + 1] - _corners[i]);
        double density = Math.Sqrt((_densities[i] * _densities[i]) + (2 * slope * area));
        return (_corners[i] + (2 * area / (_densities[i] + density)), density);
    }
}
