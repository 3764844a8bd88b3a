using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Writes a vector that depends smoothly on all parameters. Returns false where it does not exist.</summary>
internal delegate bool VectorFunction(ReadOnlySpan<double> values, Span<double> result);

/// <summary>The derivatives of whatever has no formula for them, by differences that stay within the bounds. Nothing here allocates.</summary>
internal sealed class Differences(VectorFunction function, int length, WorkerTeam? team = null)
{
    private readonly double[] _other = new double[length];

    /// <summary>The function at the values themselves, which the caller provides.</summary>
    public double[] Center { get; } = team?.Zeros<double>(length) ?? new double[length];

    /// <summary>The last derivative that was taken.</summary>
    public double[] Slope { get; } = team?.Zeros<double>(length) ?? new double[length];

    /// <summary>A step in proportion to a value. A nugget may be 0, and so has a least size.</summary>
    public static double Step(Parameter parameter, double value, double relative, double leastNugget) =>
        parameter.Step(value, relative, parameter.Role == Role.Nugget ? leastNugget : 1);

    /// <summary>The same for a gradient. A period's step adds up over all its cycles, so it is shorter than others.</summary>
    public static double FineStep(Parameter parameter, double value, double relative, double leastNugget) =>
        Step(parameter, value, parameter.Role == Role.Period ? 1e-6 : relative, leastNugget);

    /// <summary>From one more point: (f(x + h) − f(x))/h, which is f′ + hf″/2.</summary>
    public bool Forward(Span<double> values, int index, double step) => Quotient(values, index, step, Slope);

    /// <summary>From two more points, on either side unless a bound is near. Returns f″ of the first entry, or NaN.</summary>
    public double Parabola(Span<double> values, int index, double step, Parameter parameter)
    {
        double behind = values[index] - step;
        double second = parameter.Admits(behind) && !(behind < parameter.Lower || behind > parameter.Upper) ? -step : 2 * step;
        if (!Quotient(values, index, step, Slope) || !Quotient(values, index, second, _other))
            return double.NaN;

        // The two quotients lie on a line in h, whose value at 0 is f′ and whose slope is f″/2.
        double curvature = 2 * (Slope[0] - _other[0]) / (step - second);
        TensorPrimitives.Lerp<double>(Slope, _other, step / (step - second), Slope);
        return curvature;
    }

    private bool Quotient(Span<double> values, int index, double step, Span<double> quotient)
    {
        Debug.Assert(step != 0 && double.IsFinite(step), "A difference needs a step.");
        double value = values[index];
        values[index] = value + step;
        quotient.Clear();
        bool found = function(values, quotient);
        values[index] = value;
        TensorPrimitives.Subtract(quotient, Center, quotient);
        TensorPrimitives.Divide(quotient, step, quotient);
        return found;
    }
}
