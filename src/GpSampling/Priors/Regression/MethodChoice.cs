namespace GpSampling;

/// <summary>
/// The cheapest way from a solver to a factor: regression while it converges, then the paper's recovery while that leaves
/// room for the exact factor, and then the exact factor. Together they stay within <see cref="SolveLimits.Most"/>.
/// </summary>
internal static class MethodChoice
{
    // For an operator that defeats regression and is no covariance on its sites, a larger exact factor is not worth its solves.
    private const int MostDoubted = 8192;

    /// <summary>With so few unknowns the exact factor costs about as much as regression.</summary>
    public static bool AreFew(int size, int firstLoads) => size < 2 * firstLoads;

    /// <summary>The factor. The first so many white loads are <paramref name="known"/> to the solver, and cost nothing.</summary>
    public static Factor Run(
        Sites sites,
        IOperator solver,
        int known,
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

        Sites metric;
        var history = new SearchHistory(default, null, options.MaxSolves) { Limit = SolveLimits.Most(size) };
        var recovery = new RecoveryOptions { MaxBytes = options.MaxBytes, Team = options.Team };
        using (var search = new RegressionSearch(sites, solver, tolerance, options, progress, cancellation))
        {
            bool few = AreFew(size, search.FirstLoads) && !(size + SolveLimits.Overhead > options.MaxSolves);
            bool isExact = automatic && few;
            if (isExact)
                search.Start(known);
            else if (search.Run(mayGiveWay: automatic) is { } factor)
                return factor.On(sites, options.UnknownsPerSite);
            else if (!automatic || (search.IsHopeless && size > MostDoubted))
                throw search.Unmet(search.Reason);

            int withExact = search.Pairs.Solves + size + SolveLimits.Overhead;
            if (isExact || (withExact > history.Limit && !search.Diagnosis.IsNoisy))
                return Complete(search, sites, tolerance, options, progress, cancellation).On(sites, options.UnknownsPerSite);

            metric = search.Pairs.Regressor.Sites;
            history = history with
            {
                Spent = search.Spent,
                BestError = search.BestError,
                Reason = search.Reason,
                Fault = search.Diagnosis.Fault,
                Limit = search.IsHopeless ? Math.Min(withExact, SolveLimits.Most(size)) : history.Limit,
            };
        }

        Sites places = metric.Repeat(options.UnknownsPerSite);
        return CovarianceSearch
            .Run(places, solver, tolerance, recovery, KernelFamily.ForDimension(sites.Dimension), progress, cancellation, history)
            .On(sites, options.UnknownsPerSite);
    }

    /// <summary>The exact factor, where N new solves would pass the limit.</summary>
    private static Factor Complete(
        RegressionSearch search,
        Sites sites,
        double tolerance,
        SolverOptions options,
        IProgress<RecoveryProgress>? progress,
        CancellationToken cancellation
    )
    {
        Sites places = sites.Repeat(options.UnknownsPerSite);
        var completion = new ExactCompletion(search.Pairs, places.Count, tolerance);
        if (completion.Total > options.MaxSolves)
            throw search.Unmet(
                $"{search.Reason} The exact factor would bring the solves to {completion.Total}, over the budget of {options.MaxSolves}."
            );
        if (completion.Bytes > MemoryLimitException.Allowed(options.MaxBytes))
            throw search.Unmet($"{search.Reason} The exact factor would pass the memory limit.");
        if (completion.Total > SolveLimits.Unannounced)
            search.Pairs.Tell(SolveLimits.OfExact(search.Reason, completion.Total), completion.Total);

        return completion
            .Run(places, new RecoveryOptions { MaxBytes = options.MaxBytes, Team = options.Team }, progress, cancellation)
            .DisposeOnFailure(factor =>
            {
                FactorReport report = factor.Report;
                if (report.Error > tolerance)
                    throw new ToleranceNotMetException(
                        tolerance,
                        Math.Min(search.BestError, report.Error),
                        ToleranceSearch.ExactIsNotEnough
                    );

                // The search's clock ran throughout, and the products with the matrix were no solves.
                report = report with { TotalProbes = 0, PlanSeconds = 0, OracleSeconds = 0, RecoverySeconds = 0 };
                factor.Report = report.After(search.Spent) with { Warning = search.Diagnosis.Fault };
            });
    }
}
