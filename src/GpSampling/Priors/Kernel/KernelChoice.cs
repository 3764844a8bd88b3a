namespace GpSampling;

/// <summary>
/// Chooses how a kernel is factored on some sites: compact wherever a site's neighbours screen the rest, and else as a Kronecker
/// product or by pivots. Whatever could take long is first tried on a <see cref="Window"/>.
/// </summary>
internal sealed class KernelChoice(
    Sites sites,
    Kernel kernel,
    double tolerance,
    CompactOptions options,
    CancellationToken cancellation
)
{
    private const string Cure = "RandomField draws such a field at any number of sites, with no factor.";

    // Up to this many neighbours a compact factor works well: with a smooth kernel, and with a rough one.
    private const int FewNeighbors = 50;
    private const int ManyNeighbors = 100;

    private const int WindowSites = 1000;

    private PivotedPlan? _pivoted;

    private WorkerTeam Team => options.Team ?? WorkerTeam.Shared;

    private PivotedPlan Pivoted => _pivoted ??= new PivotedPlan(sites, kernel, tolerance, options.MaxBytes, Team);

    public Factor Run()
    {
        ToleranceSearch.RequireTolerance(tolerance);
        kernel.RequireValidOn(sites);
        using var interruption = new Interruption(cancellation);
        if (options.Neighbors is not null || options.Ordering is not null)
            return Compact(tolerance, isWorthTrying: _ => true);
        if (
            StencilSearch.Pays(sites)
            && Checked(aim => StencilSearch.Run(sites, kernel, aim, options, cancellation)) is { } repeating
        )
            return repeating;
        if (kernel.IsSmooth(sites.Dimension) && !Screens(FewNeighbors))
            return Smooth() ?? (Screens(NeighborGraph.MaxNeighbors) ? Checked(isWorthTrying: _ => true) : throw Refusal());
        try
        {
            return Checked(isWorthTrying: neighbors => neighbors <= ManyNeighbors || !PivotsAreCheaperThan(neighbors));
        }
        catch (ToleranceNotMetException error)
        {
            return Smooth() ?? throw new ToleranceNotMetException(tolerance, error.BestError, $"{error.Reason} {Cure}");
        }
        catch (NotPositiveDefiniteException error)
        {
            return Smooth() ?? throw new NotPositiveDefiniteException($"{error.Message.TrimEnd('.')}", Cure);
        }
    }

    /// <summary>The compact factor with a row for each site. It throws if there is none that meets the tolerance.</summary>
    /// <param name="aim">The bound on its errors.</param>
    /// <param name="isWorthTrying">Asked before each larger number of neighbours.</param>
    private Factor Compact(double aim, Func<int, bool> isWorthTrying) =>
        NeighborSearch.ForKernel(sites, kernel, aim, options, isWorthTrying, cancellation);

    private Factor Checked(Func<int, bool> isWorthTrying) => Checked(build: aim => Compact(aim, isWorthTrying))!;

    /// <summary>A compact factor whose every covariance is within the tolerance too, where the sites are few enough to tell.</summary>
    private Factor? Checked(Func<double, Factor?> build)
    {
        for (double aim = tolerance; ; )
        {
            double worst = 0;
            Factor? factor = build(aim)
                ?.DisposeOnFailure(made => worst = sites.Count <= EntryError.MostSites ? EntryError.Of(made, kernel, Team) : 0);
            if (factor is null || worst <= tolerance)
                return factor;
            aim = 0.8 * Math.Min(aim, Math.Max(factor.Report.Error, 0.1 * aim)) * tolerance / worst;
            factor.Dispose();
        }
    }

    /// <summary>Null if the rank is past the limits of memory or work.</summary>
    private Factor? Smooth() =>
        (KroneckerPlan.Suits(sites, kernel) ? KroneckerPlan.Build(sites, kernel, tolerance, options.MaxBytes, Team) : null)
        ?? (Pivoted.IsAffordable ? Pivoted.Build() : null);

    /// <summary>Whether so many neighbours meet the tolerance on a window of the sites.</summary>
    private bool Screens(int most)
    {
        Sites window = Window.Of(sites, kernel, pool: sites.Count, WindowSites);
        try
        {
            NeighborSearch
                .ForKernel(window, kernel, tolerance, new() { Team = Team }, neighbors => neighbors <= most, cancellation)
                .Dispose();
            return true;
        }
        catch (GpSamplingException)
        {
            return false;
        }
    }

    /// <summary>A compact row factors a matrix of order k, whose k²/2 entries each take as long as a hundred operations.</summary>
    private bool PivotsAreCheaperThan(double neighbors) =>
        Pivoted.IsAffordable && Pivoted.Work < sites.Count * neighbors * neighbors * (neighbors + 50);

    private GpSamplingException Refusal()
    {
        string cause = FormattableString.Invariant(
            $"The kernel is too smooth for a compact factor, and its rank on these {sites.Count:N0} sites is at least about {Pivoted.Rank:N0}"
        );
        long limit = MemoryLimitException.Allowed(options.MaxBytes);
        return Pivoted.Bytes > limit
            ? new MemoryLimitException(Pivoted.Bytes, limit, cause, Cure)
            : new ToleranceNotMetException(tolerance, double.PositiveInfinity, $"{cause}, which would take many minutes. {Cure}");
    }
}
