using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The pattern of an elimination, and the gain by which rounding changed each entry that it kept. It is found once, with a
/// typical matrix or solver, and then serves similar ones without allocating. The factor depends smoothly on their values,
/// as tuning needs. The plan holds the scratch of an elimination, so threads that share it take turns.
/// </summary>
public sealed class EliminationPlan : IDisposable, ISolverPlan
{
    // Two fits of one exact solver's matrix differ by less than this share of its diagonal.
    private const double SameMatrix = 1e-8;

    private readonly Lock _gate = new();
    private readonly double _tolerance;
    private readonly string _missed;
    private readonly SolverOptions _options;
    private readonly FreeUnknowns _unknowns;
    private readonly SparseMatrix _matrix;
    private readonly SolverRefit? _refit;
    private RoundingSearch _search;
    private RaggedFactor _typical;

    // Tuning starts where it has planned. Until its next fill, these are the values whose columns the search still holds.
    private double[]? _planned;
    private bool _brokeDown;
    private bool _disposed;

    private EliminationPlan(
        Sites sites,
        double tolerance,
        SolverOptions options,
        FreeUnknowns unknowns,
        SparseMatrix matrix,
        RoundingSearch search,
        RaggedFactor typical,
        SolverRefit? refit
    )
    {
        Sites = sites;
        _tolerance = tolerance;
        _missed = FactorReport.Missed(tolerance);
        _options = options;
        _unknowns = unknowns;
        _matrix = matrix;
        _search = search;
        _typical = typical;
        _refit = refit;
        _planned = search.Purpose == Purpose.Tuning ? matrix.Values.ToArray() : null;
        Report = typical.Report with { Probes = Probes };
        search.Algebra.Keep(bundles: 2);
    }

    /// <summary>The sites.</summary>
    public Sites Sites { get; }

    /// <summary>The solves that one recovery needs, or 0 for a plan that was made from a matrix.</summary>
    public int Probes => _refit?.Probes ?? 0;

    /// <summary>The errors that the typical matrix or solver reached, and what finding the plan cost.</summary>
    public FactorReport Report { get; }

    /// <summary>The typical solver's factor of the free unknowns, which stays the plan's.</summary>
    internal RaggedFactor Typical => _typical;

    /// <summary>The matrix of the free unknowns at the last fill.</summary>
    internal SparseMatrix Matrix => _matrix;

    internal FreeUnknowns Unknowns => _unknowns;

    /// <summary>Whether that matrix is the solver's own, up to rounding.</summary>
    internal bool IsExact { get; private init; } = true;

    /// <summary>The first row of each patch of its factors, and then the number of free unknowns.</summary>
    internal int[] PatchStarts => _search.Matrix.Order.PatchStarts;

    /// <summary>Plans for matrices with the pattern of a typical one. Store any entry that may be zero there and not later.</summary>
    /// <exception cref="GpSamplingException">The subclass names the cause.</exception>
    public static EliminationPlan FromPrecision(
        Sites sites,
        SparseMatrix typical,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return Of(sites, typical, tolerance, options ?? new(), Purpose.Plan);
    }

    /// <summary>The same for matrices without sites. The order comes from the typical one's graph, and <see cref="Sites"/> is a drawing of it.</summary>
    /// <exception cref="GpSamplingException">The subclass names the cause.</exception>
    public static EliminationPlan FromPrecision(
        SparseMatrix typical,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return FromPrecision(GraphSites.Of(typical, options?.UnknownsPerSite ?? 1), typical, tolerance, options, cancellation);
    }

    /// <summary>Finds a typical solver's sparse matrix, and plans for solvers and matrices with its pattern.</summary>
    /// <exception cref="ToleranceNotMetException">The solver inverts no sparse matrix. A <see cref="RegressionPlan"/> needs none.</exception>
    public static EliminationPlan FromSolver(
        Sites sites,
        IOperator typical,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        options = (options ?? new()) with { Method = SolverMethod.Elimination };
        using var interruption = new Interruption(cancellation);
        using Survey survey = SolverChoice.Begin(sites, typical, tolerance, options, null, cancellation);
        return From(survey, sites, tolerance, options, Purpose.Plan)!;
    }

    /// <summary>Makes an empty factor for the plan to fill. It may outlive the plan.</summary>
    public Factor CreateFactor()
    {
        using Lock.Scope alone = _gate.EnterScope();
        ObjectDisposedException.ThrowIf(_disposed, this);
        return PinnedFactor.Around(_typical.WithSamePattern(), _unknowns, Sites, _options.UnknownsPerSite);
    }

    /// <summary>Makes a workspace for filling factors with this plan, and for calls on its factors.</summary>
    public Workspace CreateWorkspace(WorkerTeam? team = null, SimdWidth simd = SimdWidth.Widest)
    {
        team ??= _options.Workers;
        long ofFactor = PinnedFactor.ScratchAround(_unknowns) + _typical.ScratchDoubles(team.Threads);
        return new Workspace(Math.Max(_refit?.ScratchDoubles ?? 0, ofFactor), team, simd);
    }

    /// <summary>
    /// Fills a factor from a matrix, without allocating. Its report has the whitened error, with a warning if that is above the plan's
    /// tolerance. <see cref="Factor.Check"/> measures both errors.
    /// </summary>
    /// <exception cref="ArgumentException">The matrix has an entry outside the plan's pattern.</exception>
    /// <exception cref="BreakdownException">A pivot was not positive: the matrix is too unlike the typical one, or not positive definite.</exception>
    public void Fill(SparseMatrix precision, Factor factor, Workspace workspace, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(precision);
        ArgumentNullException.ThrowIfNull(workspace);
        RaggedFactor target = PinnedFactor.TargetOfPlan(factor, _typical.RowOfSite);
        using Lock.Scope alone = _gate.EnterScope();
        ObjectDisposedException.ThrowIf(_disposed, this);
        using var interruption = new Interruption(cancellation);
        using Workspace.Session session = workspace.Enter(0);
        long start = Stopwatch.GetTimestamp();
        Read(precision);
        _matrix.RequireSymmetric();
        using Factor.Access filling = factor.BeginFill();
        Eliminate(factor, target, workspace, noise: 0);
        factor.Report = factor.Report with { RecoverySeconds = Stopwatch.GetElapsedTime(start).TotalSeconds };
    }

    /// <summary>As <see cref="Fill"/>, with the matrix that <see cref="Probes"/> solves give.</summary>
    /// <exception cref="InvalidOperationException">The plan was made from a matrix.</exception>
    /// <exception cref="ToleranceNotMetException">This solver's matrix has entries outside the plan's pattern.</exception>
    /// <exception cref="BreakdownException">A pivot was not positive: the solver is too unlike the typical one.</exception>
    public void Recover(IOperator solver, Factor factor, Workspace workspace, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(solver);
        ArgumentNullException.ThrowIfNull(workspace);
        Operators.RequireSize(solver.Size, Sites, _options.UnknownsPerSite);
        RaggedFactor target = PinnedFactor.TargetOfPlan(factor, _typical.RowOfSite);
        SolverRefit refit = _refit
            ?? throw new InvalidOperationException(
                "The plan was made from a matrix. Make it from a solver, or fill it from a matrix."
            );
        using Lock.Scope alone = _gate.EnterScope();
        ObjectDisposedException.ThrowIf(_disposed, this);
        using var interruption = new Interruption(cancellation);
        using Workspace.Session session = workspace.Enter(refit.ScratchDoubles);
        using Factor.Access filling = factor.BeginFill();
        var meter = new Meter();
        double noise = refit.Run(solver, ref meter, session.Memory, workspace);
        Eliminate(factor, target, workspace, noise);
        factor.Report = factor.Report.After(meter.AsRecovery()) with { Probes = Probes, WhitenedErrorIsEstimate = true };
    }

    /// <summary>Frees the plan's memory.</summary>
    public void Dispose()
    {
        using Lock.Scope alone = _gate.EnterScope();
        _disposed = true;
        _search.Dispose();
        _typical.Dispose();
        _refit?.Dispose();
    }

    internal static EliminationPlan Of(
        Sites sites,
        SparseMatrix typical,
        double tolerance,
        SolverOptions options,
        Purpose purpose
    )
    {
        var given = new GivenMatrix(sites, typical, tolerance, options);
        RoundingSearch search = given.CreateSearch(purpose);
        RaggedFactor? factor = null;
        search.DisposeOnFailure(_ => factor = given.Eliminate(search, tolerance));
        return new EliminationPlan(sites, tolerance, options, given.Unknowns, given.Matrix.Copy(), search, factor!, refit: null);
    }

    /// <summary>The report of one of the plan's factors, with the operator error against a matrix too. This allocates.</summary>
    internal FactorReport Measure(SparseMatrix precision, Factor factor)
    {
        Read(precision);
        _search.Matrix.Read(_matrix, _options.Workers);
        RaggedFactor target = PinnedFactor.TargetOfPlan(factor, _typical.RowOfSite);
        return factor.Report with { OperatorError = _search.Check.Operator(target, RoundingSearch.Aim(_tolerance)) };
    }

    /// <summary>The plan, or null if the survey shows no sparse matrix and the options allow another method.</summary>
    internal static EliminationPlan? From(Survey survey, Sites sites, double tolerance, SolverOptions options, Purpose purpose)
    {
        var search = new MatrixSearch(sites, survey.Unknowns, survey.Pairs, tolerance, options);
        RaggedFactor? factor = null;
        search.DisposeOnFailure(_ => factor = SolverChoice.Eliminate(survey, search, sites, tolerance, options, purpose));
        if (factor is null)
        {
            search.Dispose();
            return null;
        }

        factor.Report = SolverChoice.Account(factor.Report, survey, search.Spent);
        var refit = new SolverRefit(search, survey.Unknowns, survey.Pairs.Count, tolerance, purpose, options.Workers.Threads);
        return new EliminationPlan(sites, tolerance, options, survey.Unknowns, search.Matrix!, search.Rounding!, factor, refit)
        {
            IsExact = search.IsExact,
        };
    }

    /// <summary>
    /// Plans anew for the last matrix if that broke down, or had an error that a likelihood would feel. Returns whether it did,
    /// after which older factors no longer fit.
    /// </summary>
    internal bool Renew(double? error) => (error is null ? _brokeDown : IsOutgrown(error.Value)) && PlanAnew();

    internal bool IsOutgrown(double error) => error > Math.Max(0.5 * _tolerance, 2 * _typical.Report.WhitenedError!.Value);

    private bool PlanAnew()
    {
        var search = new RoundingSearch(_search.Layout, _matrix, _options, Purpose.Tuning);
        RaggedFactor? typical = null;
        try
        {
            search.DisposeOnFailure(_ => typical = search.Run(_tolerance, _tolerance));
        }
        catch (GpSamplingException)
        {
            // No plan serves these values, so the search must turn back.
            return false;
        }

        _search.Dispose();
        _typical.Dispose();
        _search = search;
        _typical = typical!;
        _planned = _matrix.Values.ToArray();
        search.Algebra.Keep(bundles: 2);
        return true;
    }

    /// <summary>Gives <see cref="Matrix"/> the values of a solver, with no elimination. Returns what its rows leave of their loads.</summary>
    internal double Read(IOperator solver, Workspace workspace)
    {
        using Workspace.Session session = workspace.Enter(_refit!.ScratchDoubles);
        var meter = new Meter();
        return _refit.Run(solver, ref meter, session.Memory, workspace);
    }

    /// <summary>The same for a matrix of all unknowns.</summary>
    internal void Read(SparseMatrix precision)
    {
        Require.Length(precision.RowCount, _unknowns.Count, "each column of the matrix");
        Require.Length(precision.ColumnCount, _unknowns.Count, "each row of the matrix");
        Require.Finite(precision.Values, "the matrix's values");
        if (
            _unknowns.Free is null
            && precision.RowStarts.SequenceEqual(_matrix.RowStarts)
            && precision.Columns.SequenceEqual(_matrix.Columns)
        )
        {
            precision.Values.CopyTo(_matrix.Values);
            return;
        }

        _matrix.Values.Clear();
        for (int row = 0; row < _matrix.RowCount; row++)
        {
            int unknown = _unknowns.UnknownOf(row);
            ReadOnlySpan<int> columns = precision.ColumnsOf(unknown);
            ReadOnlySpan<double> values = precision.ValuesOf(unknown);
            for (int e = 0; e < columns.Length; e++)
            {
                if (values[e] == 0 || _unknowns.NumberOf(columns[e]) is not (int column and >= 0))
                    continue;
                int at = _matrix.ColumnsOf(row).IndexOf(column);
                if (at < 0)
                    throw Require.Invalid(
                        nameof(precision),
                        $"Entry ({unknown}, {columns[e]}) lies outside the plan's pattern. Plan with a matrix that has it."
                    );
                _matrix.Values[_matrix.RowStarts[row] + at] = values[e];
            }
        }
    }

    private bool IsJustPlanned()
    {
        (double[]? planned, _planned) = (_planned, null);
        if (planned is null)
            return false;
        TensorPrimitives.Subtract(planned, _matrix.Values, planned);
        return MatrixChange.Of(_matrix, planned).Largest is >= 0 and < SameMatrix;
    }

    private void Eliminate(Factor factor, RaggedFactor target, Workspace workspace, double noise)
    {
        _search.Matrix.Read(_matrix, workspace.Team);
        _brokeDown = !IsJustPlanned() && _search.Columns.Repeat(workspace.Team, workspace.Simd) != Outcome.Done;
        if (_brokeDown)
        {
            int unknown = _unknowns.UnknownOf(_search.Matrix.Order.Unknowns[_search.Columns.FailedRow]);
            throw new BreakdownException(
                unknown / _options.UnknownsPerSite,
                $"Elimination met a pivot that is not positive at unknown {unknown}. Plan again with these values, which also tells whether they are positive definite."
            );
        }

        Thinning.Fill(_search.Columns, target, workspace.Team);
        _search.Algebra.Team = workspace.Team;
        (double error, double trace) = _search.Check.Whitened(target);
        error = double.Hypot(error, noise);
        factor.Complete(
            RoundingSearch.Describe(target, workspace.Threads, workspace.Simd) with
            {
                WhitenedError = error,
                Warning = error <= _tolerance ? null : _missed,
            }
        );
        factor.Report = factor.Report with
        {
            TrueLogDeterminant = LogDeterminantEstimate.OfCheck(target, (error, trace), sign: -1),
        };
    }
}
