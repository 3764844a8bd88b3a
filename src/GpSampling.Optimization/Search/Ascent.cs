using System.Numerics.Tensors;

namespace GpSampling.Optimization;

/// <summary>Climbs within the unit box by BFGS, with each step projected onto it. An axis at a side is held while the slope points out.</summary>
/// <param name="function">Gives the height at a point, and writes its gradient.</param>
/// <param name="scales">For each axis, the distance over which the function changes. 0 holds the axis still.</param>
internal sealed class Ascent(Func<double[], double[], double> function, double[] scales)
{
    private const int MostSteps = 50;
    private const int MostRetreats = 8;

    // Heights are logarithms, so this is a share of the expected improvement.
    private const double Enough = 1e-3;

    private readonly int _count = scales.Length;

    // The inverse of the curvature, row after row.
    private readonly double[] _inverse = new double[scales.Length * scales.Length];

    /// <summary>Moves a point uphill.</summary>
    public void Climb(double[] point)
    {
        double[] gradient = new double[_count];
        double[] next = new double[_count];
        double[] nextGradient = new double[_count];
        double[] pull = new double[_count];
        double[] step = new double[_count];
        double height = function(point, gradient);
        bool IsHeld(int i) => scales[i] == 0 || (point[i] <= 0 && gradient[i] < 0) || (point[i] >= 1 && gradient[i] > 0);
        for (int steps = 0, small = 0; steps < MostSteps && small < 2; steps++)
        {
            for (int i = 0; i < _count; i++)
                pull[i] = IsHeld(i) ? 0 : gradient[i];

            // The first step goes a tenth of a scale.
            if (steps == 0)
                Reset(0.1 / Math.Sqrt(pull.Zip(scales, (slope, scale) => slope * scale * slope * scale).Sum()));
            for (int i = 0; i < _count; i++)
                step[i] = IsHeld(i) ? 0 : TensorPrimitives.Dot<double>(Row(i), pull);
            double slope = TensorPrimitives.Dot<double>(step, pull);
            if (!(slope > 0 && double.IsFinite(slope)))
                return;

            double gain = 0;
            double share = 1;
            for (int retreat = 0; !(gain > 0); retreat++)
            {
                if (retreat == MostRetreats)
                    return;
                for (int i = 0; i < _count; i++)
                    next[i] = step[i] == 0 ? point[i] : Math.Clamp(point[i] + (share * step[i]), 0, 1);
                gain = function(next, nextGradient) - height;

                // The top of the parabola through what is known.
                share *= gain < 0 ? Math.Max(0.1, share * slope / (2 * ((share * slope) - gain))) : 0.5;
            }

            for (int i = 0; i < _count; i++)
                (step[i], pull[i]) = (next[i] - point[i], IsHeld(i) ? 0 : gradient[i] - nextGradient[i]);
            Learn(step, pull, isFirst: steps == 0);
            next.CopyTo(point, 0);
            nextGradient.CopyTo(gradient, 0);
            height += gain;
            small = gain < Enough ? small + 1 : 0;
        }
    }

    private Span<double> Row(int i) => _inverse.AsSpan(i * _count, _count);

    private void Reset(double size)
    {
        Array.Clear(_inverse);
        for (int i = 0; i < _count; i++)
            Row(i)[i] = size * scales[i] * scales[i];
    }

    /// <summary>H += (1 + yᵀHy/sᵀy) ssᵀ/sᵀy − (Hy sᵀ + s yᵀH)/sᵀy, for a step s over which the slope fell by y.</summary>
    private void Learn(double[] s, double[] y, bool isFirst)
    {
        double bend = TensorPrimitives.Dot<double>(s, y);
        if (!(bend > 0))
        {
            // No top is in sight, so the next step is longer.
            TensorPrimitives.Multiply<double>(_inverse, 2, _inverse);
            return;
        }

        if (isFirst)
            Reset(bend / y.Zip(scales, (fall, scale) => fall * scale * fall * scale).Sum());
        Span<double> hy = stackalloc double[_count];
        for (int i = 0; i < _count; i++)
            hy[i] = TensorPrimitives.Dot<double>(Row(i), y) / bend;
        double weight = (1 + TensorPrimitives.Dot<double>(hy, y)) / bend;
        for (int i = 0; i < _count; i++)
        {
            TensorPrimitives.MultiplyAdd<double>(s, (weight * s[i]) - hy[i], Row(i), Row(i));
            TensorPrimitives.MultiplyAdd<double>(hy, -s[i], Row(i), Row(i));
        }
    }
}
