using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The search for a tolerance, applied to a covariance.</summary>
internal static class CovarianceSearch
{
    public static Factor Run(
        Sites sites,
        IOperator covariance,
        double tolerance,
        RecoveryOptions options,
        KernelFamily kernels,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        ArgumentNullException.ThrowIfNull(covariance);
        Operators.RequireSize(covariance.Size, sites);
        var search = new ToleranceSearch(sites, tolerance, options, kernels, factors: 1);
        return search
            .Run(
                (plan, giveUpAbove) =>
                    new Trial(
                        (RecoveredFactor)
                            plan.CreateFactor()
                                .DisposeOnFailure(factor =>
                                {
                                    if (search.Spent.TotalProbes == 0)
                                        search.Spend(RequireSymmetry(covariance));
                                    using Workspace workspace = plan.CreateWorkspace();
                                    var meter = new Meter();
                                    try
                                    {
                                        plan.Recover(ref covariance, factor, workspace, ref meter, progress, cancellation);
                                    }
                                    finally
                                    {
                                        search.Spend(meter.AsRecovery());
                                    }

                                    FactorReport check = ErrorCheck.Measure(factor, covariance, workspace, giveUpAbove);
                                    search.Spend(check);
                                    factor.Report = factor.Report with
                                    {
                                        WhitenedError = check.WhitenedError,
                                        OperatorError = check.OperatorError,
                                    };
                                })
                    )
            )
            .Lower;
    }

    /// <summary>Two random probes see asymmetry at all scales, before it can pass for a breakdown: x₁ᵀΘx₂ − x₂ᵀΘx₁ has the mean square ‖Θ − Θᵀ‖_F².</summary>
    private static FactorReport RequireSymmetry(IOperator covariance)
    {
        var meter = new Meter();
        int size = covariance.Size;
        double[] x = new double[2 * size];
        double[] y = new double[2 * size];
        Normals.Fill(seed: 1, index: 0, x);
        meter.Apply(ref covariance, x, y);
        TensorPrimitives.Divide(y, Math.Abs(TensorPrimitives.MaxMagnitude<double>(y)), y);
        double gap =
            TensorPrimitives.Dot<double>(x.AsSpan(0, size), y.AsSpan(size))
            - TensorPrimitives.Dot<double>(x.AsSpan(size), y.AsSpan(0, size));
        return Math.Abs(gap) / TensorPrimitives.Norm<double>(y) is > CholeskyRecovery.MostAsymmetry and double asymmetry
            ? throw new NotSymmetricException(asymmetry)
            : meter.AsCheck();
    }

    private sealed class Trial(RecoveredFactor factor) : ITrial
    {
        public FactorReport Report
        {
            get => factor.Report;
            set => factor.Report = value;
        }

        public RecoveredFactor Lower => factor;

        public void Dispose() => factor.Dispose();
    }
}
