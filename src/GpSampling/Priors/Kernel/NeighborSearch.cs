using System.Diagnostics;

namespace GpSampling;

/// <summary>Finds the number of neighbours with which a compact factor meets a tolerance.</summary>
internal static class NeighborSearch
{
    // Direct products with a kernel cost N² evaluations each, and FFTs up to 8N padded cells.
    private const int MostDirectSites = 10_000;
    private const int MostGridSites = 1 << 21;

    public static Factor ForKernel(
        Sites sites,
        Kernel kernel,
        double tolerance,
        CompactOptions options,
        Func<int, bool> isWorthTrying,
        CancellationToken cancellation
    )
    {
        bool products = sites.Count <= (KernelOperator.UsesFft(sites, kernel) ? MostGridSites : MostDirectSites);
        return Run(
            sites,
            tolerance,
            options with
            {
                Ordering = options.Ordering ?? kernel,
            },
            isWorthTrying,
            products ? new KernelOperator(sites, kernel, team: options.Team) : null,
            (plan, factor, workspace) => plan.Fill(kernel, factor, workspace, cancellation),
            (plan, factor, _, team) => SampledError.FromKernel(factor, plan.Graph, kernel, team)
        );
    }

    public static Factor ForEntries(
        Sites sites,
        ICovarianceEntries source,
        IOperator? products,
        double tolerance,
        CompactOptions options,
        CancellationToken cancellation
    ) =>
        Run(
            sites,
            tolerance,
            options,
            isWorthTrying: _ => true,
            products,
            (plan, factor, workspace) => plan.Fill(source, factor, workspace, cancellation),
            (_, factor, order, team) => SampledError.FromEntries(factor, order, source, team)
        );

    private static CompactFactor Run(
        Sites sites,
        double tolerance,
        CompactOptions options,
        Func<int, bool> isWorthTrying,
        IOperator? products,
        Action<CompactPlan, Factor, Workspace> fill,
        Func<CompactPlan, CompactFactor, SiteIndex, WorkerTeam, double> estimate
    )
    {
        ToleranceSearch.RequireTolerance(tolerance);
        int neighbors = NeighborGraph.Fit(options.Neighbors ?? 20, sites.Count);
        int most = NeighborGraph.Fit(NeighborGraph.MaxNeighbors, sites.Count);
        MemoryLimitException.ThrowIfOver(CompactPlan.BytesFor(sites.Count, neighbors), options.MaxBytes);
        long start = Stopwatch.GetTimestamp();
        WorkerTeam team = options.Team ?? WorkerTeam.Shared;
        SiteIndex order = CompactPlan.Order(sites, options.Ordering, team);
        var spent = new FactorReport { PlanSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds };
        double best = double.PositiveInfinity;
        double previous = double.PositiveInfinity;
        while (true)
        {
            using var plan = new CompactPlan(sites, order, options with { Neighbors = neighbors });
            using Workspace workspace = plan.CreateWorkspace();
            CompactFactor factor = ((CompactFactor)plan.CreateFactor()).DisposeOnFailure(made =>
            {
                fill(plan, made, workspace);
                start = Stopwatch.GetTimestamp();
                double giveUpAbove = options.Neighbors is null ? tolerance : double.PositiveInfinity;
                FactorReport check = products is null
                    ? new FactorReport
                    {
                        WhitenedError = estimate(plan, made, order, team),
                        CheckSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
                    }
                    : Measure(made, products, workspace, giveUpAbove);
                spent = made.Report.After(spent).After(check) with
                {
                    WhitenedError = check.WhitenedError,
                    OperatorError = check.OperatorError,
                    WhitenedErrorIsEstimate = products is null,
                    TrueLogDeterminant = LogDeterminantEstimate.OfExactRows(made, check.WhitenedError),
                };
            });
            best = Math.Min(best, spent.Error);
            // A measured error is itself an estimate, so while more neighbours can be had it must clear the tolerance.
            bool last = options.Neighbors is not null || neighbors == most;
            double margin = products is null ? 0.8 : 0.95;
            if (spent.Error <= (last ? 1 : margin) * tolerance)
            {
                factor.Report = spent;
                return factor;
            }

            double share = SmallestVarianceShare(factor);
            factor.Dispose();

            // A conditional variance is a difference of entries, so its relative error is about ε over its share of them.
            bool stalled = spent.WhitenedError >= Math.Max(margin * tolerance, 0.9 * previous);
            if (stalled && SmallMatrix.Epsilon / share > 0.01 * tolerance)
                throw new ToleranceNotMetException(
                    tolerance,
                    best,
                    FormattableString.Invariant(
                        $"Rounding sets the limit, so more neighbours do not help: some sites keep only {share:G2} of their variance once their neighbours are known. Add a nugget, or use fewer sites."
                    )
                );
            previous = spent.WhitenedError!.Value;
            if (last)
                throw new ToleranceNotMetException(
                    tolerance,
                    best,
                    neighbors < most
                        ? $"That is with {neighbors} neighbours. Allow more, or a larger tolerance."
                        : $"That is with {neighbors} neighbours, the most that there can be. A large nugget, or a field that is very rough or very smooth, can be the cause. Allow a larger tolerance."
                );

            // Errors tend to fall at least as fast as 1/k². An order of a multiple of 4 wastes no work.
            neighbors = Math.Min(most, (int)(neighbors * Math.Clamp(Math.Sqrt(spent.Error / tolerance), 1.3, 2)) | 3);
            if (CompactPlan.BytesFor(sites.Count, neighbors) > MemoryLimitException.Allowed(options.MaxBytes))
                throw new ToleranceNotMetException(tolerance, best, "More neighbours would pass the memory limit.");
            if (!isWorthTrying(neighbors))
                throw new ToleranceNotMetException(tolerance, best, "More neighbours would take too long.");
        }
    }

    /// <summary>A kernel is symmetric, so whitened products that are not show only that rounding has swamped them.</summary>
    private static FactorReport Measure(CompactFactor factor, IOperator products, Workspace workspace, double giveUpAbove)
    {
        try
        {
            return ErrorCheck.Measure(factor, products, workspace, giveUpAbove);
        }
        catch (NotSymmetricException) when (products is KernelOperator)
        {
            return new FactorReport { WhitenedError = double.PositiveInfinity };
        }
    }

    /// <summary>The least conditional variance, over that of the first site, which is conditioned on nothing.</summary>
    private static double SmallestVarianceShare(CompactFactor factor) =>
        Math.Pow(factor.Pivot(0) / Enumerable.Range(0, factor.Count).Max(factor.Pivot), 2);
}
