namespace GpSampling.Optimization;

/// <summary>
/// Turns values into what a model fits: asinh(u/knee), where u is the distance from an origin as a share of the largest.
/// That is straight near the origin and a logarithm beyond the knee, so that a few very bad values do no harm.
/// </summary>
internal sealed class Warp
{
    // A value this many times farther out than all nearer ones is a penalty, such as 1e300, and its size says nothing.
    // Among the nearer half it takes the second figure, since a search that has converged leaves gaps too.
    private const double Penalty = 1e6;
    private const double CommonPenalty = 1e30;

    // With this knee no value is bent by a ten-thousandth.
    private const double Straight = 100;

    // Values that differ by less than this share of their distance from the origin say nothing.
    private const double Equal = 1e-10;

    private readonly double _origin;
    private readonly double _largest;
    private readonly double _knee;
    private readonly double _unit;

    private Warp(double[] values, double origin, double largest, double knee)
    {
        (_origin, _largest, _knee, _unit) = (origin, largest, knee, 1);
        double[] bent = Array.ConvertAll(values, Of);
        double mean = bent.Average();
        _unit = Math.Sqrt(bent.Average(value => (value - mean) * (value - mean)));
        LogJacobian = -values.Sum(value => Math.Log(_unit * double.Hypot(_knee, Share(value))));
    }

    /// <summary>What a likelihood of the warped values lacks to be compared with that under another warp.</summary>
    public double LogJacobian { get; }

    /// <summary>The warps that are worth a fit, from the straightest. None if all values are as good as equal.</summary>
    /// <param name="values">At least one. They may be infinite.</param>
    /// <param name="origin">Where the detail matters. Null for the least value.</param>
    public static Warp[] For(double[] values, double? origin)
    {
        double from = origin ?? values.Where(double.IsFinite).DefaultIfEmpty().Min();
        double[] distances =
        [
            .. values.Select(value => Math.Abs(Distance(value, from))).Where(distance => distance > 0).Distinct().Order(),
        ];
        bool IsUsual(double distance, int place) =>
            double.IsFinite(distance)
            && (place == 0 || distance / distances[place - 1] < (2 * place >= distances.Length ? Penalty : CommonPenalty));
        double[] usual = [.. distances.TakeWhile(IsUsual).DefaultIfEmpty(1)];

        // A penalty counts as twice the largest of the others.
        double largest = Math.Min(usual[^1] * (usual.Length < distances.Length ? 2 : 1), double.MaxValue);
        double Knee(double quantile) => Math.Max(usual[(int)(quantile * (usual.Length - 1))] / largest, Equal);
        double[] knees = usual.Length < 3 ? [Straight] : [Straight, Knee(0.75), Knee(0.25)];
        Warp[] warps = Array.ConvertAll(knees, knee => new Warp(values, from, largest, knee));
        return values.Max(warps[0].Share) - values.Min(warps[0].Share) > Equal ? warps : [];
    }

    /// <summary>The origin becomes 0, and the values have a standard deviation of 1.</summary>
    public double Of(double value) => Math.Asinh(Share(value) / _knee) / _unit;

    /// <summary>Halves cannot overflow.</summary>
    private static double Distance(double value, double origin) => (value / 2) - (origin / 2);

    private double Share(double value) => Math.Clamp(Distance(value, _origin) / _largest, -1, 1);
}
