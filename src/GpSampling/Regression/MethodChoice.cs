namespace GpSampling;

/// <summary>The cheapest way from a solver to a factor: regression, and the paper's recovery where that will not do.</summary>
internal static class MethodChoice
{
    public static Factor Run(
        Sites sites,
        IOperator solver,
        double tolerance,
        SolverOptions options,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        int size = options.Validate(sites, tolerance);
        ArgumentNullException.ThrowIfNull(solver);
        Operators.RequireSize(solver.Size, sites, options.UnknownsPerSite);
        bool automatic = options.Method == SolverMethod.Auto;

        Sites metric = sites;
        var history = new SearchHistory(default, null, options.MaxSolves);
        var recovery = new RecoveryOptions { MaxBytes = options.MaxBytes, Team = options.Team };
        using (var search = new RegressionSearch(sites, solver, tolerance, options, progress, cancellation))
        {
            // With so few unknowns the exact factor costs about as much.
            bool few = size < 2 * search.FirstLoads && !(size + ErrorCheck.Probes + 2 > options.MaxSolves);
            if (!automatic || !few)
            {
                if (search.Run(mayGiveWay: automatic) is { } factor)
                    return factor.On(sites, options.UnknownsPerSite);
                if (!automatic)
                    throw search.Unmet(search.Reason);
                metric = search.Pairs.Regressor.Sites;
                history = new SearchHistory(search.Spent, search.BestError, options.MaxSolves);
            }
        }

        Sites places = metric.Repeat(options.UnknownsPerSite);
        return CovarianceSearch
            .Run(places, solver, tolerance, recovery, KernelFamily.ForDimension(sites.Dimension), progress, cancellation, history)
            .On(sites, options.UnknownsPerSite);
    }
}
