namespace GpSampling;

/// <summary>
/// The paper's method on the free unknowns. Its probes are not white, so boundary rows are looked for only after it has
/// called the operator unsymmetric or not positive definite, which is how they show.
/// </summary>
internal static class RecoveryChoice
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
        using var survey = new Survey(
            covariance,
            new SolverOptions { Fixed = options.Fixed, Team = options.Team },
            null,
            cancellation
        );
        Factor Recover()
        {
            Sites free = survey.Unknowns.Restrict(sites, 1).Sites;
            return CovarianceSearch.Run(free, survey, tolerance, options with { Fixed = null }, kernels, progress, cancellation);
        }

        Factor factor;
        try
        {
            factor = Recover();
        }
        catch (GpSamplingException error) when (error is NotSymmetricException or NotPositiveDefiniteException)
        {
            if (!survey.FindBoundary())
                throw;
            factor = Recover();
        }

        factor.Report = SolverChoice.Account(factor.Report, survey, factor.Report);
        return PinnedFactor.Around(factor, survey.Unknowns, sites, 1);
    }
}
