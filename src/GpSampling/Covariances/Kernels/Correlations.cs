using System.Numerics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>exp(−r²/2).</summary>
internal readonly struct SquaredExponential : ICorrelation
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Evaluate(Vector<double> distance, out Vector<double> value, out Vector<double> derivative)
    {
        value = Decay.Of(Vector.MinNative(distance * distance * 0.5, new Vector<double>(Decay.Largest)));
        derivative = -distance * value;
    }
}

/// <summary>1 − 3r/2 + r³/2 up to r = 1, and 0 beyond.</summary>
internal readonly struct Spherical : ICorrelation
{
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Evaluate(Vector<double> distance, out Vector<double> value, out Vector<double> derivative)
    {
        Vector<double> one = Vector<double>.One;
        Vector<double> r = Vector.MinNative(distance, one);
        value = (one - r) * (one - r) * (one + (r * 0.5));
        derivative = ((r * r) - one) * 1.5;
    }
}

/// <summary>e⁻ˣ for 0 ≤ x ≤ <see cref="Largest"/>, which is 0 at the limit, so that no subnormal number slows what follows.</summary>
internal static class Decay
{
    public const double Largest = 200;

    /// <summary>With x = n·ln 2 − r and |r| ≤ (ln 2)/2, it is 2⁻ⁿ·eʳ. <see cref="Vector.Exp(Vector{double})"/> must allow for any argument, and is not inlined.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Vector<double> Of(Vector<double> x)
    {
        // Adding 1.5·2⁵² rounds to a whole number and leaves it in the low bits.
        Vector<double> rounder = new(6755399441055744.0);
        Vector<double> shifted = Step(x, new Vector<double>(1.4426950408889634), 6755399441055744.0);
        Vector<double> n = shifted - rounder;
        Vector<double> r = (n * 6.93147180369123816490e-01) - x + (n * 1.90821492927058770002e-10);
        Vector<double> sum = Step(
            r,
            Step(r, Step(r, new Vector<double>(1.0 / 6227020800), 1.0 / 479001600), 1.0 / 39916800),
            1.0 / 3628800
        );
        sum = Step(r, Step(r, Step(r, Step(r, Step(r, sum, 1.0 / 362880), 1.0 / 40320), 1.0 / 5040), 1.0 / 720), 1.0 / 120);
        sum = Step(r, Step(r, Step(r, Step(r, Step(r, sum, 1.0 / 24), 1.0 / 6), 0.5), 1), 1);
        Vector<long> scaled = Vector.AsVectorInt64(sum) - (Vector.AsVectorInt64(shifted) << 52);
        return Vector.AsVectorDouble(scaled & Vector.LessThan(x, new Vector<double>(Largest)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector<double> Step(Vector<double> a, Vector<double> b, double c) =>
        Vector.MultiplyAddEstimate(a, b, new Vector<double>(c));
}
