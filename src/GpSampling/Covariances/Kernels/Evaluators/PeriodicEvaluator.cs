using System.Numerics;

namespace GpSampling;

/// <summary>variance · exp(−2 sin²θ/ℓ²), with θ = πδ/period along one input.</summary>
internal sealed class PeriodicEvaluator(int input) : ComponentEvaluator
{
    private double _variance;
    private double _length;
    private double _period;

    public override void Set(ReadOnlySpan<double> values)
    {
        _variance = values[0];
        _length = values[1];
        _period = values[2];
    }

    public override double LengthAlong(int axis) => _period * _length / (2 * Math.PI);

    public override void Evaluate(in Pairs pairs, Span<double> values, in Derivatives derivatives)
    {
        Span<Vector<double>> differences = Profile.Vectors(pairs.Difference(input));
        Span<Vector<double>> byVariance = Profile.Vectors(derivatives[0]);
        Span<Vector<double>> byLength = Profile.Vectors(derivatives[1]);
        Span<Vector<double>> byPeriod = Profile.Vectors(derivatives[2]);
        double sharpness = 2 / (_length * _length);
        for (int i = 0; i < differences.Length; i++)
        {
            // Whole periods are taken out first, so that the sine is exact at every lag.
            Vector<double> turns = differences[i] / _period;
            (Vector<double> sine, Vector<double> cosine) = Vector.SinCos((turns - Vector.Round(turns)) * Math.PI);
            Vector<double> exponent = sine * sine * sharpness;
            Vector<double> correlation = Decay.Of(Vector.MinNative(exponent, new Vector<double>(Decay.Largest)));
            Vector<double> value = correlation * _variance;
            Profile.Vectors(values)[i] = value;
            if (!byVariance.IsEmpty)
                byVariance[i] = correlation;
            if (!byLength.IsEmpty)
                byLength[i] = value * exponent * (2 / _length);
            if (!byPeriod.IsEmpty)
                byPeriod[i] = value * sine * cosine * turns * (2 * Math.PI * sharpness / _period);
        }
    }
}
