using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Newton's method with the Fisher information for curvature, within bounds. Scales move in their logarithms. The nugget
/// moves as it is, so that it can reach zero. Secant updates mend the curvature where the model does not fit the data.
/// </summary>
internal sealed class FisherScoring(Objective likelihood, double enough, Action? onStep = null)
{
    // Fits take 5 to 30 steps. Twelve retreats shrink a step at least 4,000 times, to where rounding decides.
    private const int MostSteps = 200;
    private const int MostRetreats = 12;

    // So many steps in a row that gain this little of their promise mean that rounding has the gradient.
    private const int MostStalls = 4;
    private const double Stalled = 1e-3;

    // A last step moves no scale by a larger share, which would outdate the information. What it leaves to gain is a tenth of a standard error.
    private const double Short = 0.04;
    private const double Left = 0.005;

    // Older steps saw the curvature of another place.
    private const int MostSecants = 3;

    // The quadratic model often sends a nugget to zero that is only too large. So it must fall to a quarter twice before it may.
    private const double Fall = 0.25;
    private const int FallsBeforeZero = 2;

    private readonly IReadOnlyList<Parameter> _parameters = likelihood.Parameters;
    private double _jitter;

    /// <summary>Whether periods stay where they are. Until the other parameters are near, a step can throw one off its narrow peak.</summary>
    public bool HoldsPeriods { get; init; }

    /// <summary>A step that promises less than this ends the climb if it gains about that, with no derivatives at its end.</summary>
    public double LastStep { get; init; }

    private int Count => _parameters.Count;

    /// <summary>A gradient from draws is not worth following far below what their noise costs.</summary>
    private double Enough => Math.Max(enough, likelihood.Plan.GradientLoss / 4);

    /// <summary>How far a step may gain less than its gradient says, where both that and the value are estimates.</summary>
    private double Slack => (4 * likelihood.Plan.GradientLoss) + _jitter;

    /// <summary>Climbs until the next step promises less than enough. Returns null if the start cannot be evaluated.</summary>
    public Optimum? Maximize(double[] start)
    {
        if (Evaluate(start) is not { } here)
            return null;
        List<State> earlier = [];
        int falls = 0;
        int stalls = 0;
        for (int iteration = 0; iteration < MostSteps && stalls < MostStalls; iteration++)
        {
            onStep?.Invoke();
            (double[] plain, double promised) = Step(here, here.Curvature, cautious: false);
            if (promised < Enough)
                return here.Optimum with { Converged = true };
            if (promised < LastStep && Conclude(here, plain, promised) is { } last)
                return last;
            double[] step = Step(here, Secants(here, earlier), cautious: falls < FallsBeforeZero).Step;
            bool fell = step.Where((move, j) => _parameters[j].Role == Role.Nugget && move <= (Fall - 1) * here.Position[j])
                .Any();
            falls = fell ? falls + 1 : 0;

            State? next = Climb(here, step, promised);
            if (next is null && earlier.Count == 0)
                return here.Optimum with { Converged = promised < 100 * Enough };
            Debug.Assert(!(next?.Optimum.LogLikelihood < here.Optimum.LogLikelihood - enough - Slack), "A step leads up.");
            stalls = next?.Optimum.LogLikelihood - here.Optimum.LogLikelihood > Stalled * promised ? 0 : stalls + 1;
            earlier = next is null ? [] : [.. earlier.TakeLast(MostSecants - 1), here];
            here = next ?? here;
        }

        return here.Optimum;
    }

    private double Scaled(int j, double value) => _parameters[j].IsPositive ? Math.Log(value) : value;

    /// <summary>The derivative of each value in its scaled form.</summary>
    private double[] Units(double[] values) => [.. values.Select((x, j) => _parameters[j].IsPositive ? x : 1)];

    private double[] Along(State from, double[] step, double share) =>
        [.. step.Select((move, j) => Unscaled(j, from.Position[j] + (share * move)))];

    /// <summary>The end of a step that gains what it has promised, with the derivatives of the quadratic model. Else null.</summary>
    private Optimum? Conclude(State here, double[] step, double promised)
    {
        double[] values = Along(here, step, share: 1);
        bool IsFar(double value, int j) =>
            Math.Abs(value - here.Optimum.Values[j]) > Short * (_parameters[j].IsScale ? value : here.Reaches[j]);
        if (values.Where(IsFar).Any())
            return null;
        double value = likelihood.Evaluate(values);

        // If its gain is off by some share, so was the curvature, and about the square of that share is left.
        if (!(Math.Pow(Math.Max(0, Math.Abs(value - here.Optimum.LogLikelihood - promised) - Slack), 2) / promised < Left))
            return null;
        (double[] before, double[] units) = (Units(here.Optimum.Values), Units(values));
        double Slope(double[] row, int j) => (here.Gradient[j] - TensorPrimitives.Dot<double>(row, step)) / units[j];
        double Moved(double entry, int i) =>
            entry * (before[i / Count] / units[i / Count]) * (before[i % Count] / units[i % Count]);
        double[] gradient = [.. here.Curvature.Chunk(Count).Select(Slope)];
        return new(values, value, gradient, [.. here.Optimum.Information.Select(Moved)], Converged: true, likelihood.Trend)
        {
            IsExtrapolated = true,
        };
    }

    private State? Evaluate(double[] values)
    {
        Interruption.Check();
        double[] gradient = new double[Count];
        double[] information = new double[Count * Count];
        double value = likelihood.Evaluate(values, gradient, information);
        double[] units = Units(values);
        if (!double.IsFinite(value))
            return null;
        _jitter = likelihood.Plan.ValueJitter;
        double[] curvature = [.. information.Select((entry, i) => entry * units[i / Count] * units[i % Count])];

        RootCurvature.Add(_parameters, values, gradient, curvature);

        return new State(
            new Optimum(values, value, gradient, information, Converged: false, likelihood.Trend),
            [.. values.Select((x, j) => Scaled(j, x))],
            [.. gradient.Select((g, j) => g * units[j])],
            curvature,
            [.. values.Select((_, j) => likelihood.Reach(j))]
        );
    }

    /// <summary>Takes the step, or a part of it if the whole is no better or cannot be evaluated.</summary>
    private State? Climb(State here, double[] step, double promised)
    {
        double slope = TensorPrimitives.Dot<double>(here.Gradient, step);
        double share = 1;
        for (int retreat = 0; retreat < MostRetreats && (retreat == 0 || share * slope > likelihood.Plan.GradientLoss); retreat++)
        {
            double[] values = Along(here, step, share);

            // A whole step is mostly taken, so its derivatives are found at once.
            State? next = retreat == 0 ? Evaluate(values) : null;
            double value = retreat > 0 ? likelihood.Evaluate(values) : next?.Optimum.LogLikelihood ?? double.NegativeInfinity;
            double gain = value - here.Optimum.LogLikelihood;

            // Armijo's rule: a step must gain a twentieth of what its slope promises.
            bool sufficient = gain > 0.05 * share * slope && gain > 0;

            // Where the value is too rough to judge, the gradient does: it must promise much less than before.
            sufficient |=
                next is not null && gain > -Slack && Slack > 0 && Step(next, next.Curvature, cautious: false).Gain < promised / 2;
            if (sufficient && (next ?? Evaluate(values)) is { } accepted)
                return accepted;

            // The top of the parabola through what is known, kept within a sensible share.
            share *=
                double.IsFinite(gain) && gain < share * slope
                    ? Math.Clamp(share * slope / (2 * ((share * slope) - gain)), 0.1, 0.5)
                    : 0.3;
        }

        return null;
    }

    /// <summary>A value from its scaled form. One that reaches a bound gets exactly the bound.</summary>
    private double Unscaled(int j, double position) =>
        _parameters[j] switch
        {
            { Lower: { } lower } when position <= Scaled(j, lower) + (_parameters[j].IsPositive ? 1e-12 : 0) => lower,
            { Upper: { } upper } when position >= Scaled(j, upper) - (_parameters[j].IsPositive ? 1e-12 : 0) => upper,
            { IsPositive: true } => Math.Exp(position),
            _ => position,
        };

    /// <summary>The maximum of the quadratic model in a box, by projected Gauss-Seidel, and the gain that it promises.</summary>
    private (double[] Step, double Gain) Step(State here, double[] curvature, bool cautious)
    {
        double[] step = new double[Count];
        double[] least = new double[Count];
        double[] most = new double[Count];
        for (int j = 0; j < Count; j++)
        {
            double reach = _parameters[j] switch
            {
                { Role: Role.Period } when HoldsPeriods => 0,
                { IsPositive: true } => 1.5,
                { Role: Role.Angle or Role.Loading or Role.Pivot } => 0.5,
                _ => here.Reaches[j],
            };
            least[j] = _parameters[j].Lower is { } lower ? Math.Clamp(Scaled(j, lower) - here.Position[j], -reach, 0) : -reach;
            most[j] = _parameters[j].Upper is { } upper ? Math.Clamp(Scaled(j, upper) - here.Position[j], 0, reach) : reach;
            if (cautious && _parameters[j].Role == Role.Nugget)
                least[j] = Math.Max(least[j], (Fall - 1) * here.Position[j]);
        }

        double gain = 0;
        for (int sweep = 0; sweep < 50_000; sweep++)
        {
            double before = gain;
            for (int j = 0; j < Count; j++)
            {
                double pull = here.Gradient[j] - TensorPrimitives.Dot<double>(curvature.AsSpan(j * Count, Count), step);
                double stiffness = curvature[j * (Count + 1)];
                double target = stiffness > 0 ? Math.Clamp(step[j] + (pull / stiffness), least[j], most[j]) : 0;
                double move = target - step[j];
                step[j] = target;
                gain += move * (pull - (stiffness * move / 2));
            }

            if (gain - before <= 1e-13 * gain)
                break;
        }

        return (step, gain);
    }

    /// <summary>The information, mended by the last steps in turn.</summary>
    private double[] Secants(State here, List<State> earlier) =>
        earlier
            .Zip(earlier.Skip(1).Append(here))
            .Aggregate(here.Curvature, (curvature, step) => Secant(curvature, step.Second, step.First));

    /// <summary>A BFGS update with one step, where that step was short and saw a curvature within reason.</summary>
    private double[] Secant(double[] curvature, State here, State before)
    {
        double[] s = [.. here.Position.Zip(before.Position, (a, b) => a - b)];
        double[] y = [.. before.Gradient.Zip(here.Gradient, (a, b) => a - b)];
        double[] hs = [.. curvature.Chunk(Count).Select(row => TensorPrimitives.Dot<double>(row, s))];
        double seen = TensorPrimitives.Dot<double>(s, y);
        double expected = TensorPrimitives.Dot<double>(s, hs);
        return seen > 0.01 * expected && expected is > 0 and < 20
            ?
            [
                .. curvature.Select(
                    (entry, i) => entry + (y[i / Count] * y[i % Count] / seen) - (hs[i / Count] * hs[i % Count] / expected)
                ),
            ]
            : curvature;
    }

    private sealed record State(Optimum Optimum, double[] Position, double[] Gradient, double[] Curvature, double[] Reaches);
}
