using System.Globalization;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Finds out whether the solver is to blame for a regression that goes badly, in which case no method would do better.</summary>
internal sealed class SolverDiagnosis(Sites places, SolverPairs pairs, double tolerance, SolverOptions options)
{
    /// <summary>The error above which a fit has explained next to nothing.</summary>
    public const double Failure = 0.2;

    /// <summary>The solves that <see cref="RequireQuiet"/> and <see cref="RequirePositive"/> take together.</summary>
    public const int Solves = 4;

    // A direct solver in double precision has less asymmetry than this share of its responses.
    private const double Rounding = 1e-13;

    private bool _noiseIsKnown;

    /// <summary>What is wrong with the solver, and the cure, or null.</summary>
    public string? Fault { get; private set; }

    /// <summary>Whether the solver's noise hides the finest scales of its responses to white loads.</summary>
    public bool IsNoisy { get; private set; }

    /// <summary>Asks whether a first trial failed because the operator is no covariance on its sites, which costs no solve.</summary>
    public void ExamineSites(RegressionTrial first)
    {
        (double[] loads, double[] responses) = pairs.FirstTwo;
        ReadOnlySpan<double> response = responses.AsSpan(0, places.Count);
        string? doubt = Plausibility.Doubt(places, loads.AsSpan(0, places.Count), response, options.Workers);

        // A stiffness matrix can be fitted roughly, where an operator in another order cannot be fitted at all.
        if (first.Result.Error <= Failure)
            Fault = doubt == Plausibility.Stiffness ? doubt : null;
        else if (Plausibility.ReversedAxes(places, response) is { } reversed)
            Fault = reversed;
        else if (
            doubt is null
            && (
                Plausibility.ComesInBlocks(places, options.UnknownsPerSite, response, options.Workers)
                || new OrderCheck(pairs.Regressor).IsWrong(options.Workers)
            )
        )
            Fault = Plausibility.WrongOrder;
        else
            Fault = doubt;
        if (Fault is not null)
            pairs.Tell(Fault, pairs.Solves);
    }

    /// <summary>Whether noise could spoil a fit to white loads. Asymmetry gives its size for free, and it is at its worst if white.</summary>
    public bool MayBeNoisy(RegressionTrial trial)
    {
        if (_noiseIsKnown || Fault is not null || !(pairs.Asymmetry > Rounding) || !MayProbe(trial))
            return false;
        double[] response = Sum(pairs.FirstTwo.Responses);
        double largest = Math.Abs(TensorPrimitives.MaxMagnitude<double>(response));
        double typical = largest * Math.Sqrt(response.Average(value => value / largest * (value / largest)));
        double[] error = new double[places.Count];
        Normals.Fill(seed: 6, index: 1, error);
        TensorPrimitives.Multiply<double>(error, pairs.Asymmetry * typical, error);
        return Share(trial.Factor, error, response) > tolerance / 2;
    }

    /// <summary>Spends one solve on the noise of white loads: Θ(a + b) − Θa − Θb is that of three solves, beside a signal of two.</summary>
    public void ExamineNoise(RegressionTrial trial)
    {
        _noiseIsKnown = true;
        double[] response = Sum(pairs.FirstTwo.Responses);
        double[] error = new double[places.Count];
        pairs.Apply(Sum(pairs.FirstTwo.Loads), error);
        TensorPrimitives.Subtract<double>(error, response, error);
        double noise = Math.Sqrt(2.0 / 3) * Share(trial.Factor, error, response);

        // With less, white loads still meet the tolerance.
        IsNoisy = noise > 0.7 * tolerance;
        if (!IsNoisy)
            return;
        Fault = string.Create(
            CultureInfo.InvariantCulture,
            $"The solver is noisy: its responses are off by {pairs.Asymmetry:G2} of their size, and by {noise:G2} at the finest scales. "
                + $"That costs solves. Tighten any tolerance of its own to 1e-10, and have it work in double precision."
        );
        pairs.Tell(Fault, pairs.Solves);
    }

    /// <summary>A solver is linear, so Θ(a + b) − Θa − Θb is the noise of three solves. It is weighed as the whitened error is.</summary>
    public void RequireQuiet(RegressionTrial trial, double bestError)
    {
        if (!MayProbe(trial))
            return;
        Factor factor = trial.Factor;
        int size = factor.Count;
        double[] z = new double[3 * size];
        Normals.Fill(seed: 6, index: 0, z);
        TensorPrimitives.Add<double>(z.AsSpan(0, size), z.AsSpan(size, size), z.AsSpan(2 * size));
        pairs.Apply(factor.Apply(FactorOperation.WhitenTransposed, z), z);
        double[] y = factor.Apply(FactorOperation.Whiten, z);
        Span<double> sum = y.AsSpan(0, size);
        TensorPrimitives.Add<double>(sum, y.AsSpan(size, size), sum);
        double noise = TensorPrimitives.Distance<double>(sum, y.AsSpan(2 * size)) / TensorPrimitives.Norm<double>(sum);
        if (noise > tolerance)
            throw new ToleranceNotMetException(
                tolerance,
                bestError,
                FormattableString.Invariant(
                    $"The solver is noisy, or not linear: the response to a sum of right-hand sides is off by {noise:G2} at the finest scales. If it iterates, tighten its own tolerance."
                )
            );
    }

    /// <summary>The load S⁻ᵀeᵢ singles out a failed row. If its energy is not positive, that is proof, whatever the errors of the fit.</summary>
    public void RequirePositive(RegressionTrial trial)
    {
        if (trial.Result.FailedRow < 0 || !MayProbe(trial))
            return;
        int unknown = Array.IndexOf(trial.Factor.RowOfSite, trial.Result.FailedRow);
        double[] response = new double[places.Count];
        response[unknown] = 1;
        double[] load = trial.Factor.Apply(FactorOperation.WhitenTransposed, response);
        pairs.Apply(load, response);
        if (TensorPrimitives.Dot<double>(load, response) <= 0)
            throw NotPositiveDefiniteException.OfOperator($"a direction near unknown {unknown} has no positive variance");
    }

    /// <summary>An error beside what a typical row fits of a response: the median of |S⁻¹e| / |S⁻¹u|.</summary>
    private static double Share(Factor factor, double[] error, double[] response) =>
        factor
            .Apply(FactorOperation.Whiten, error)
            .Zip(factor.Apply(FactorOperation.Whiten, response), (e, u) => Math.Abs(e / u))
            .Order()
            .ElementAt(factor.Count / 2);

    private bool MayProbe(RegressionTrial trial) =>
        !(pairs.Solves + Solves > options.MaxSolves) && double.IsFinite(trial.Result.Error);

    private double[] Sum(double[] two) => [.. two.Take(places.Count).Zip(two.Skip(places.Count), (a, b) => a + b)];
}
