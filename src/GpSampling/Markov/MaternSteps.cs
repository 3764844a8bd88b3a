using System.Numerics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A small matrix with a step of time in each lane. Its entries lie <paramref name="across"/> apart, and its rows <paramref name="down"/>.</summary>
internal readonly ref struct StepMatrix(Span<Vector<double>> entries, int across, int down)
{
    private readonly Span<Vector<double>> _entries = entries;

    public ref Vector<double> this[int row, int column]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => ref _entries[(row * down) + (column * across)];
    }

    /// <summary>The same matrix for the next steps, which follow each entry.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public StepMatrix Later(int vectors) => new(_entries[vectors..], across, down);

    /// <summary>The part from a place on the diagonal on.</summary>
    public StepMatrix From(int corner) => Later(corner * (down + across));
}

/// <summary>
/// The step z ← Az + N(0, Q) of a Matérn process, over x = √(2ν)·Δt/length. The state is the process and its derivatives, made
/// orthogonal, so that its covariance is the variance times I.
/// </summary>
/// <remarks>
/// I − AAᵀ loses all digits for a short step. So Q is written as Γ(2x)·I plus e⁻²ˣ times polynomials, in which what cancels is
/// gone. Γ is the regularised lower incomplete gamma function of order 2ν.
/// </remarks>
internal static class MaternSteps
{
    // Below this 1 − e⁻ʸ Σ yᵏ/k! cancels, and so many terms of the rest of that series leave only rounding.
    private const double Short = 0.5;
    private const int SeriesTerms = 13;

    private const double Root2 = 1.4142135623730951;
    private const double Root3 = 1.7320508075688772;

    private static ReadOnlySpan<double> Reciprocals =>
        [
            0,
            1,
            1 / 2.0,
            1 / 3.0,
            1 / 4.0,
            1 / 5.0,
            1 / 6.0,
            1 / 7.0,
            1 / 8.0,
            1 / 9.0,
            1 / 10.0,
            1 / 11.0,
            1 / 12.0,
            1 / 13.0,
            1 / 14.0,
            1 / 15.0,
            1 / 16.0,
            1 / 17.0,
            1 / 18.0,
        ];

    /// <summary>Writes A and Q for a state of 1, 2 or 3 numbers. A step may be infinite.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Fill(
        int order,
        double rate,
        double variance,
        ReadOnlySpan<Vector<double>> steps,
        StepMatrix moves,
        StepMatrix spreads
    )
    {
        Vector<double> one = Vector<double>.One;
        for (int i = 0; i < steps.Length; i++)
        {
            StepMatrix a = moves.Later(i);
            StepMatrix q = spreads.Later(i);
            Vector<double> x = Vector.MinNative(steps[i] * rate, new Vector<double>(Decay.Largest));
            Vector<double> e = Decay.Of(x);
            Vector<double> gamma = LowerGamma((2 * order) - 1, x + x, e * e) * variance;
            Vector<double> w = e * e * x * variance;
            Vector<double> xx = x * x;
            q[0, 0] = gamma;
            if (order == 1)
            {
                a[0, 0] = e;
            }
            else if (order == 2)
            {
                a[0, 0] = e * (one + x);
                a[1, 0] = -(a[0, 1] = e * x);
                a[1, 1] = e * (one - x);
                q[1, 0] = q[0, 1] = 2 * w * x;
                q[1, 1] = gamma + (4 * w);
            }
            else
            {
                a[0, 0] = e * (one + x + (xx * (1 / 3.0)));
                a[1, 0] = -(a[0, 1] = e * (x + xx) * (1 / Root3));
                a[2, 0] = a[0, 2] = e * xx * (Root2 / 3);
                a[1, 1] = e * (one + x - xx);
                a[2, 1] = -(a[1, 2] = e * (x + x - xx) * (Root2 / Root3));
                a[2, 2] = e * (one - x - x + (xx * (2 / 3.0)));
                q[1, 0] = q[0, 1] = w * xx * x * (2 / Root3);
                q[2, 0] = q[0, 2] = w * xx * (one - x) * (2 * Root2 / 3);
                q[1, 1] = gamma + (w * xx * ((4 * one) - x) * (4 / 3.0));
                q[2, 1] = q[1, 2] = w * x * ((3 * (one - x)) + xx) * (2 * Root2 / Root3);
                q[2, 2] = gamma + (w * ((6 * (one - x)) + (xx * ((10 * one) - x) * (2 / 3.0))));
            }
        }
    }

    /// <summary>e⁻ʸ Σ yᵏ/k! over k from the order on.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector<double> LowerGamma(int order, Vector<double> y, Vector<double> decay)
    {
        Vector<double> term = Vector<double>.One;
        Vector<double> head = Vector<double>.Zero;
        for (int k = 1; k <= order; k++)
        {
            head += term;
            term *= y * Reciprocals[k];
        }

        Vector<double> tail = Vector<double>.One;
        for (int k = order + SeriesTerms; k > order; k--)
            tail = Vector.MultiplyAddEstimate(tail, y * Reciprocals[k], Vector<double>.One);
        return Vector.ConditionalSelect(
            Vector.LessThan(y, new Vector<double>(Short)),
            decay * term * tail,
            Vector<double>.One - (decay * head)
        );
    }
}
