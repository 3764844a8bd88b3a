namespace GpSampling;

/// <summary>
/// The Matérn correlation of any ν, with its derivatives. With x = √(2ν)·r it is ρ = ∫ exp(νs − eˢ − x²e⁻ˢ/4) ds / Γ(ν),
/// for which the trapezoid rule is exact to rounding. That is too slow for each entry, so it is tabulated as Chebyshev
/// series on eight pieces per doubling of x.
/// </summary>
internal sealed class MaternTable : Profile
{
    public const double LeastNu = 0.01;
    public const double LargestNu = 100;
    private const int Terms = 10;
    private const int LowestExponent = -30;
    private const int HighestExponent = 10;
    private const int PieceBits = 3;
    private const int FractionBits = 52 - PieceBits;
    private const long FirstPiece = (1023L + LowestExponent) << PieceBits;
    private const int Pieces = (HighestExponent - LowestExponent) << PieceBits;

    private readonly Triple[] _series = new Triple[Pieces * Terms];
    private double _nu = double.NaN;
    private double _normalizer;
    private double _digamma;

    public override void SetShape(double shape)
    {
        if (shape == _nu)
            return;

        // Γ(ν) = Γ(ν + 1)/ν, and the integrand of Γ(ν + 1) dies quickly on both sides even for small ν.
        _nu = shape;
        _digamma = Gamma.Digamma(shape);
        _normalizer = shape / Integrate(0, shape + 1, shape).Value;
        Span<Triple> samples = stackalloc Triple[Terms];
        for (int piece = 0; piece < Pieces; piece++)
        {
            double low = BitConverter.Int64BitsToDouble((FirstPiece + piece) << FractionBits);
            double high = BitConverter.Int64BitsToDouble((FirstPiece + piece + 1) << FractionBits);
            for (int j = 0; j < Terms; j++)
                samples[j] = Direct(((low + high) / 2) + ((high - low) / 2 * double.CosPi((j + 0.5) / Terms)));
            for (int k = 0; k < Terms; k++)
            {
                // Taking out one sample first keeps the rounding error in proportion to the variation.
                Triple sum = default;
                for (int j = 0; j < Terms; j++)
                    sum += (samples[j] + (samples[0] * -1)) * double.CosPi(k * (j + 0.5) / Terms);
                _series[(piece * Terms) + k] = k == 0 ? (sum * (1.0 / Terms)) + samples[0] : sum * (2.0 / Terms);
            }
        }
    }

    public override void Evaluate(ReadOnlySpan<double> distance, Span<double> value, Span<double> slope, Span<double> shape)
    {
        double scale = Math.Sqrt(2 * _nu);
        for (int i = 0; i < distance.Length; i++)
        {
            double x = distance[i] * scale;
            long bits = BitConverter.DoubleToInt64Bits(x);
            long piece = (bits >> FractionBits) - FirstPiece;
            Triple result =
                piece >= Pieces ? default
                : x == 0 ? new Triple(1, 0, 0)
                : piece < 0 ? Direct(Math.Max(x, 1e-150))
                : Interpolate((int)piece, bits);
            value[i] = result.Value;
            slope[i] = result.Slope;
            if (!shape.IsEmpty)
                shape[i] = result.Shape;
        }
    }

    private Triple Interpolate(int piece, long bits)
    {
        double t = ((bits & ((1L << FractionBits) - 1)) * (2.0 / (1L << FractionBits))) - 1;
        ReadOnlySpan<Triple> series = _series.AsSpan(piece * Terms, Terms);
        Triple next = default;
        Triple after = default;
        for (int k = Terms - 1; k > 0; k--)
            (next, after) = ((next * (2 * t)) + (series[k] + (after * -1)), next);
        return (next * t) + (after * -1) + series[0];
    }

    private Triple Direct(double x)
    {
        Triple sum = Integrate(x, _nu, _nu) * _normalizer;
        return sum with { Shape = sum.Shape - (sum.Value * _digamma) - (sum.Slope / (2 * _nu)) };
    }

    /// <summary>The integral of order <paramref name="order"/> over a constant that depends on ν alone, and its moments with x²e⁻ˢ/2 and s.</summary>
    private static Triple Integrate(double x, double order, double nu)
    {
        // In u = s − ln c with c = max(ν, 1), the exponent is a sum of small terms near its peak.
        double center = Math.Max(nu, 1);
        double curvature = double.Hypot(order, x);
        double step = Math.Min(0.1875, double.ScaleB(1, double.ILogB(0.6 / Math.Sqrt(curvature))));
        double peak = Math.Round(Math.Log((order + curvature) / (2 * center)) / step) * step;
        double shift = Math.Log(center);
        Triple sum = default;
        Triple lost = default;
        for (int direction = -1; direction <= 1; direction += 2)
        {
            for (double u = direction < 0 ? peak : peak + step; ; u += direction * step)
            {
                double growth = Math.Exp(u);
                double pull = x * x / (4 * center * growth);
                double weight = Math.Exp((order * u) - (center * (growth - 1)) - pull);
                Triple term = new Triple(weight, 2 * pull * weight, (u + shift) * weight) + (lost * -1);
                Triple total = sum + term;
                lost = total + (sum * -1) + (term * -1);
                sum = total;
                if (!(weight > 1e-19 * sum.Value))
                    break;
            }
        }

        return sum * (step * Math.Pow(center, order - nu));
    }

    private readonly record struct Triple(double Value, double Slope, double Shape)
    {
        public static Triple operator +(Triple a, Triple b) => new(a.Value + b.Value, a.Slope + b.Slope, a.Shape + b.Shape);

        public static Triple operator *(Triple a, double factor) => new(a.Value * factor, a.Slope * factor, a.Shape * factor);
    }
}
