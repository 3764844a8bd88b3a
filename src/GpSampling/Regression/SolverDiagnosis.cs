using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>After a regression that got nowhere, spends four solves on whether the solver is at fault, in which case no method would do better.</summary>
internal static class SolverDiagnosis
{
    private const int Solves = 4;

    public static void Run(RegressionTrial trial, SolverPairs pairs, double tolerance, double bestError, int? budget)
    {
        if (pairs.Solves + Solves > budget || !double.IsFinite(trial.Result.Error))
            return;
        RequireQuiet(trial.Factor, pairs, tolerance, bestError);
        if (trial.Result.FailedRow >= 0)
            RequirePositive(trial.Factor, trial.Result.FailedRow, pairs);
    }

    /// <summary>A solver is linear, so Θ(a + b) − Θa − Θb is the noise of three solves. It is weighed as the whitened error is.</summary>
    private static void RequireQuiet(Factor factor, SolverPairs pairs, double tolerance, double bestError)
    {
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
                    $"The solver is noisy: the response to a sum of loads is off by {noise:G2} at the finest scales. Tighten its own tolerance."
                )
            );
    }

    /// <summary>The load S⁻ᵀeᵢ singles out the failed row. If its energy is not positive, that is proof, whatever the errors of the fit.</summary>
    private static void RequirePositive(RaggedFactor factor, int row, SolverPairs pairs)
    {
        int unknown = Array.IndexOf(factor.RowOfSite, row);
        double[] response = new double[factor.Count];
        response[unknown] = 1;
        double[] load = factor.Apply(FactorOperation.WhitenTransposed, response);
        pairs.Apply(load, response);
        if (TensorPrimitives.Dot<double>(load, response) <= 0)
            throw new NotPositiveDefiniteException($"a direction near unknown {unknown} has no positive variance");
    }
}
