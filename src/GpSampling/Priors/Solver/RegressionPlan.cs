namespace GpSampling;

/// <summary>
/// Fixed right-hand sides and neighbours for recovery by regression. It is found once, with a typical solver, and then serves any
/// number of similar ones without allocating. The factor depends smoothly on the solver, as tuning needs.
/// </summary>
public sealed class RegressionPlan : IDisposable, ISolverPlan
{
    private const int Block = LoadSet.Block;

    private readonly Lock _gate = new();
    private readonly double _tolerance;
    private readonly string _missed;
    private readonly SolverOptions _options;
    private readonly LoadSet _loads;
    private readonly double[] _scales;
    private readonly RegressionPass _pass;
    private readonly FreeUnknowns _unknowns;
    private readonly FreeUnknowns.RestrictedOperator _restricted;
    private bool _disposed;

    private RegressionPlan(
        Sites sites,
        double tolerance,
        SolverOptions options,
        FreeUnknowns unknowns,
        RegressionSearch search,
        FactorReport report
    )
    {
        _unknowns = unknowns;
        _restricted = new FreeUnknowns.RestrictedOperator(unknowns, Block);
        Sites = sites;
        Report = report;
        _tolerance = tolerance;
        _missed = FactorReport.Missed(tolerance);
        _options = options;
        _loads = search.Pairs.Loads;
        _scales = [.. search.Pairs.Scales];
        _pass = new RegressionPass(search.Pass!.Pattern, search.Pass.Averages);
        search.KeepLoads = true;
    }

    /// <summary>The sites.</summary>
    public Sites Sites { get; }

    /// <summary>The solves that one recovery needs.</summary>
    public int Probes => _loads.Count;

    /// <summary>The errors that the typical solver reached, and what finding the plan cost.</summary>
    public FactorReport Report { get; }

    internal int Size => _pass.Pattern.Order.Rows;

    private long TableDoubles => (long)Size * Probes;

    /// <summary>Finds the right-hand sides and neighbours with which a typical solver meets a tolerance.</summary>
    /// <exception cref="ToleranceNotMetException">Regression cannot meet it, or not within the budget.</exception>
    public static RegressionPlan Create(
        Sites sites,
        IOperator typical,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        options ??= new();
        using var interruption = new Interruption(cancellation);
        using Survey survey = SolverChoice.Begin(sites, typical, tolerance, options, null, cancellation);
        return From(survey, sites, tolerance, options, mayGiveWay: false);
    }

    /// <summary>Makes an empty factor for a recovery to fill. It may outlive the plan.</summary>
    public Factor CreateFactor()
    {
        Sites places = _unknowns.Restrict(Sites.Repeat(_options.UnknownsPerSite), 1).Sites;
        RaggedFactor free = FactorAssembly.Allocate(places, _pass, _options.Workers);
        return PinnedFactor.Around(free, _unknowns, Sites, _options.UnknownsPerSite);
    }

    /// <summary>Makes a workspace for recoveries with this plan, and for calls on its factors. It holds all right-hand sides and solutions.</summary>
    public Workspace CreateWorkspace(WorkerTeam? team = null, SimdWidth simd = SimdWidth.Widest)
    {
        team ??= _options.Workers;
        long ofFactor = PinnedFactor.ScratchAround(_unknowns) + SweptFactor.ScratchDoubles(Size, team.Threads);
        return new Workspace(Math.Max(ScratchDoubles(team.Threads), ofFactor), team, simd);
    }

    /// <summary>
    /// Fills a factor from <see cref="Probes"/> solves, without allocating. Its report has the whitened error that the
    /// residuals estimate, and <see cref="Factor.Check"/> measures both. Threads that share a plan take turns.
    /// </summary>
    /// <exception cref="BreakdownException">A variance was not positive: the solver is too unlike the typical one.</exception>
    public void Recover(IOperator solver, Factor factor, Workspace workspace, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(solver);
        ArgumentNullException.ThrowIfNull(workspace);
        Operators.RequireSize(solver.Size, Sites, _options.UnknownsPerSite);
        RaggedFactor target = PinnedFactor.TargetOfPlan(factor, _pass.Pattern.Order.RowOfUnknown);

        using Lock.Scope alone = _gate.EnterScope();
        ObjectDisposedException.ThrowIf(_disposed, this);
        using Workspace.Session session = workspace.Enter(ScratchDoubles(workspace.Threads));
        using Factor.Access filling = factor.BeginFill();
        var meter = new Meter();
        solver = _restricted.Of(solver);
        Region<double> rest = session.Memory;
        var pairs = new PairTables(
            Region<double>.Take(ref rest, TableDoubles),
            Region<double>.Take(ref rest, TableDoubles),
            Probes,
            Probes
        );
        Region<double> input = Region<double>.Take(ref rest, (long)Block * Size);
        Region<double> output = Region<double>.Take(ref rest, (long)Block * Size);
        for (int block = 0; block < _scales.Length; block++)
        {
            cancellation.ThrowIfCancellationRequested();
            _loads.Fill(block, input, output, workspace.Team, workspace.Simd);
            meter.Apply(ref solver, input.Span, output.Span, workspace.Team);
            TableJob.Copy(input.Span, target.RowOfSite, pairs.Loads, block * Block, _scales[block], workspace.Team);
            TableJob.Copy(output.Span, target.RowOfSite, pairs.Responses, block * Block, _scales[block], workspace.Team);
        }

        PassResult result = _pass.Run(pairs, goal: null, rest, workspace.Team, workspace.Simd, cancellation);
        if (result.FailedRow >= 0)
        {
            int site = _unknowns.UnknownOf(Array.IndexOf(target.RowOfSite, result.FailedRow)) / _options.UnknownsPerSite;
            throw new BreakdownException(
                site,
                $"Regression found a variance that is not positive near site {site}. Plan again with this solver, which also tells whether it is positive definite."
            );
        }

        FactorAssembly.Fill(_pass, pairs, target, workspace.Team);
        FactorReport report = Regressor.Describe(target, Probes, workspace.Threads, workspace.Simd).After(meter.AsRecovery());
        factor.Complete(
            report with
            {
                WhitenedError = result.Error,
                WhitenedErrorIsEstimate = true,
                Warning = result.Error <= _tolerance ? null : _missed,
            }
        );
    }

    /// <summary>Frees the plan's memory.</summary>
    public void Dispose()
    {
        using Lock.Scope alone = _gate.EnterScope();
        _disposed = true;
        _loads.Dispose();
    }

    internal static RegressionPlan From(
        Survey survey,
        Sites sites,
        double tolerance,
        SolverOptions options,
        bool mayGiveWay,
        Action<Factor>? inspect = null
    )
    {
        (Sites free, SolverOptions rest) = SolverChoice.HandOn(survey, sites, options);
        using var search = new RegressionSearch(free, survey, tolerance, rest, null, Interruption.Current);
        using Factor factor = search.Run(mayGiveWay) ?? throw search.Unmet(search.Reason);
        inspect?.Invoke(factor);
        return new RegressionPlan(
            sites,
            tolerance,
            options,
            survey.Unknowns,
            search,
            SolverChoice.Account(factor.Report, survey, factor.Report)
        );
    }

    private long ScratchDoubles(int threads) => (2 * TableDoubles) + (2L * Block * Size) + _pass.ScratchDoubles(Probes, threads);
}
