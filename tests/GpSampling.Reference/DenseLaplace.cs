using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>Laplace's approximation from the textbook, with dense matrices and numerical derivatives of any log-density.</summary>
public static class DenseLaplace
{
    /// <summary>The log-likelihood, the mode, and the weights there. A fixed weight replaces the curvature.</summary>
    public static (double Value, Vector<double> Mode, Vector<double> Weights) Solve(
        Matrix<double> covariance,
        Vector<double> trend,
        Func<int, double, double> logDensity,
        double? fixedWeight = null
    )
    {
        const double Step = 1e-3;
        int n = trend.Count;
        Vector<double> mode = trend.Clone();
        Vector<double> weights = trend.Clone();
        Vector<double> slopes = trend.Clone();
        Matrix<double> gain = covariance;

        // Rounding in a density with a huge shape leaves the numerical slopes too rough for the last digits.
        for (double move = 1, steps = 0; move > (steps < 100 ? 1e-8 : 1e-5); steps++)
        {
            if (steps > 1000)
                throw new InvalidOperationException("The reference found no mode.");
            slopes = mode.MapIndexed((i, f) => (logDensity(i, f + (Step / 30)) - logDensity(i, f - (Step / 30))) * 15 / Step);
            weights = mode.MapIndexed(
                (i, f) =>
                    fixedWeight ?? ((2 * logDensity(i, f)) - logDensity(i, f + Step) - logDensity(i, f - Step)) / (Step * Step)
            );
            gain = Matrix<double>.Build.DenseIdentity(n) + covariance.MapIndexed((_, j, entry) => entry * weights[j]);
            Vector<double> step = gain.Solve((covariance * slopes) - mode + trend);
            move = step.InfinityNorm();
            mode += step * Math.Min(fixedWeight is null ? 1 : 0.7, 1 / move);
        }

        return (
            mode.Select((f, i) => logDensity(i, f)).Sum()
                - (slopes * (mode - trend) / 2)
                - (gain.LU().U.Diagonal().Sum(pivot => Math.Log(Math.Abs(pivot))) / 2),
            mode,
            weights
        );
    }
}
