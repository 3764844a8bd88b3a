using System.Diagnostics;

namespace GpSampling;

/// <summary>Finds repeating rows that meet a tolerance, or soon says that there are none.</summary>
internal static class StencilSearch
{
    private const int MostTrials = 5;

    // Beyond this, classes are plainly not independent, as for a product over the axes, and a compact factor of any order is better.
    private const double LoosestAim = 0.05;

    // A measured error is itself an estimate, so it must clear the tolerance.
    private const double Margin = 0.95;

    /// <summary>False for a solid grid so small that nearly every site lies by a face, and so has a row of its own.</summary>
    public static bool Pays(Sites sites) => sites.Count > 4096 || sites.Shape.Length - sites.Shape.Count(1) < 3;

    /// <summary>Whether the covariance depends only on lags between the cells of a grid, and falls along every axis.</summary>
    public static bool Suits(Sites sites, Kernel kernel) =>
        KernelOperator.UsesFft(sites, kernel)
        && Enumerable
            .Range(0, sites.Dimension)
            .All(axis => sites.Shape[axis] == 1 || kernel.Components.Any(part => part.Inputs(sites.Dimension).Contains(axis)));

    /// <summary>A factor with its errors, or null.</summary>
    public static StencilFactor? Run(
        Sites grid,
        Kernel kernel,
        double tolerance,
        CompactOptions options,
        CancellationToken cancellation
    )
    {
        if (!Suits(grid, kernel))
            return null;
        using var interruption = new Interruption(cancellation);
        long start = Stopwatch.GetTimestamp();
        WorkerTeam team = options.Team ?? WorkerTeam.Shared;
        var lags = new GridKernel(grid, KernelEvaluator.At(kernel, grid));
        if (!lags.HasMetric || FirstAim(lags, Math.Min(tolerance, LoosestAim)) is not { } aim)
            return null;

        var check = new StencilCheck(lags, team);
        double bound = Margin * Math.Min(tolerance, 2 * LoosestAim);
        FactorReport spent = default;
        double previous = double.PositiveInfinity;
        for (int trial = 0; trial < MostTrials; trial++, start = Stopwatch.GetTimestamp())
        {
            if (StencilPlanner.Plan(lags, aim, team) is not { } pattern)
                return null;
            MemoryLimitException.ThrowIfOver(pattern.Bytes, options.MaxBytes);
            using var plan = new StencilPlan(pattern, Stopwatch.GetElapsedTime(start).TotalSeconds);
            StencilFactor factor = StencilFactor
                .Allocate(pattern)
                .DisposeOnFailure(made =>
                {
                    using var workspace = new Workspace(plan.ScratchDoubles(team.Threads), team, SimdWidth.Widest);
                    if (plan.TryFill(lags, made, workspace) < 0)
                        spent = made.Report = check.Measure(made, bound).After(spent);
                });
            if (factor.IsUsable && spent.Error <= bound)
                return factor;

            bool hopeless = !factor.IsUsable || spent.WhitenedError > Math.Max(bound, Math.Min(0.9 * previous, 20 * bound));
            factor.Dispose();
            if (hopeless)
                return null;
            previous = spent.WhitenedError > bound ? spent.WhitenedError.Value : double.PositiveInfinity;
            aim = Tighter(aim, spent, bound, lags.Axes);
        }

        return null;
    }

    /// <summary>
    /// The squared whitened error is a little over half the rows' rest, plus what a class's own sites share. Where rows
    /// are long they share much, so the period grows. Where rows are short, the operator error is the harder one to meet.
    /// </summary>
    private static StencilAim? FirstAim(GridKernel kernel, double tolerance)
    {
        double square = tolerance * tolerance;
        if (
            StencilPlanner.TypicalTerms(kernel, new StencilAim(8, square, square, Terms: 16), hopeless: 4 * square)
            is not { } terms
        )
            return null;
        bool solid = kernel.Axes == 3;
        bool longPeriod = !solid && (kernel.Axes == 1 || terms > 90);

        // Rows near an edge are the least accurate, and a small grid has many of them.
        double rest =
            square
            * (
                kernel.Grid.Count < (solid ? 1e6 : 1e4) || terms > 90 && !solid ? 0.5
                : solid ? 0.9
                : 1.1
            );
        double coarse = Math.Clamp(Math.Pow(terms / (solid ? 200.0 : 110), 2), 1.0 / 12, 1);
        return new StencilAim(longPeriod ? 16 : 8, rest, coarse * Math.Max(rest, square), terms);
    }

    private static StencilAim Tighter(StencilAim aim, in FactorReport errors, double bound, int axes)
    {
        double share = Math.Clamp(0.7 * Math.Pow(bound / errors.Error, 3), 0.1, 1);
        if (errors.WhitenedError <= bound)
            return aim with { Rest = 0.8 * aim.Rest, CoarseRest = share * share * aim.CoarseRest };
        int longestPeriod = axes switch
        {
            1 => 256,
            2 => 32,
            _ => 8,
        };
        int period = errors.Error > 1.15 * bound ? Math.Min(2 * aim.Period, longestPeriod) : aim.Period;
        return new StencilAim(period, share * aim.Rest, Math.Min(aim.CoarseRest, share * aim.Rest), aim.Terms);
    }
}
