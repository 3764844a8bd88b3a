using System.Diagnostics;

namespace GpSampling;

/// <summary>
/// Adds loads and neighbours until a regression meets a tolerance. The residuals estimate each trial's error for
/// free, so solves go to checks only when a trial is likely to pass.
/// </summary>
internal sealed class RegressionSearch(
    Sites sites,
    IOperator solver,
    double tolerance,
    SolverOptions options,
    IProgress<RecoveryProgress>? progress,
    CancellationToken cancellation
) : IDisposable
{
    /// <summary>The solves of a check that goes well.</summary>
    public const int CheckSolves = ErrorCheck.WhitenedProbes + ErrorCheck.LeastLanczosSteps;

    // Regression needs fewer solves than the paper's method, but a fit costs the cube of the loads for each row.
    private const int MostLoads = 1280;

    // Up to here a fit is as quick as the exact factor of the few unknowns for which that is a choice.
    private const int QuickLoads = 384;

    // White loads serve if the error of their fit is this much higher with this share of the neighbours. It is about 2 on
    // meshes, however graded or slit, and about 1 on scattered sites, where the residuals of coarse scales drown the fine ones.
    private const double FewerNeighbors = 0.7;
    private const double WhiteGain = 1.6;

    // With less gain than this, noise may be what holds the error up.
    private const double NoisyGain = 1.4;

    // Noise leaves the exact factor with an error up to this many times below that of regression.
    private const double NoiseMargin = 6;

    // The measured errors are estimates, so they must clear the tolerance by a little.
    private const double Margin = 0.97;

    private readonly LoadSchedule _schedule = new(sites, options.UnknownsPerSite, tolerance);
    private SolverPairs? _pairs;
    private SolverDiagnosis? _diagnosis;
    private bool _announced;
    private double _checkSeconds;

    // The true error over the estimate. It lies from 0.75 to 1.3, and is highest in 3-D.
    private double _calibration = sites.Dimension == 3 ? 1.05 : 0.85;

    /// <summary>The lowest error so far, measured or estimated, of a factor with positive variances.</summary>
    public double BestError { get; private set; } = double.PositiveInfinity;

    /// <summary>After a search that gave up, the reason.</summary>
    public string Reason { get; private set; } = "";

    /// <summary>The pattern and basis of the last trial.</summary>
    public RegressionPass? Pass { get; private set; }

    public SolverPairs Pairs => _pairs!;

    public SolverDiagnosis Diagnosis => _diagnosis!;

    /// <summary>Whether the operator is no covariance on its sites, and shaped loads too have explained next to nothing.</summary>
    public bool IsHopeless =>
        Diagnosis is { Fault: not null, IsNoisy: false } && Pairs.Loads.Shaped > 0 && BestError > SolverDiagnosis.Failure;

    /// <summary>Whether the loads have been handed on, and so must outlive the search.</summary>
    public bool KeepLoads { get; set; }

    public FactorReport Spent => _pairs is null ? default : Describe();

    /// <summary>The loads with which regression starts.</summary>
    public int FirstLoads => _schedule.First;

    // Rows are fitted to a share of the tolerance, which leaves room for the errors that they pass on. In 3-D those grow most.
    private double RowGoal => (sites.Dimension == 3 ? 0.3 : 0.62) * tolerance * DepthShare;

    // Those errors add up from level to level, and a graded mesh has several times the levels of an even one.
    private double DepthShare =>
        Math.Clamp(Math.Pow(Math.Log2(sites.Count + 1) / Pairs.Regressor.Order.LevelEnds.Length, 2), 0.3, 1);

    /// <summary>Sends the first white loads.</summary>
    public void Start(int loads)
    {
        _pairs = new SolverPairs(sites, solver, options, progress, cancellation);
        _diagnosis = new SolverDiagnosis(sites.Repeat(options.UnknownsPerSite), _pairs, tolerance, options);
        _pairs.Grow(loads, pilot: null);
    }

    /// <summary>The factor, or null if regression will not get there.</summary>
    /// <param name="mayGiveWay">Whether another method follows, so that it pays to stop early.</param>
    public RaggedFactor? Run(bool mayGiveWay)
    {
        int loads = WithinBudget(FirstLoads, checks: 0);
        if (loads < LoadSchedule.Fewest)
            throw Unmet(
                $"The budget of {options.MaxSolves} solves is too small: the least regression takes {LoadSchedule.Fewest + CheckSolves} with its check."
            );
        MemoryLimitException.ThrowIfOver(Regressor.BytesFor(solver.Size, loads, shaped: false), options.MaxBytes);
        Start(loads);

        RegressionTrial trial = FirstFit.Run(Pairs.Regressor, basis => Pairs.Fit(basis, RowGoal), options.Basis, tolerance);
        try
        {
            for (bool first = true; !Passes(trial, out double error); first = false)
            {
                if (first)
                    Diagnosis.ExamineSites(trial);
                else if (Diagnosis.IsNoisy && error > 3 * tolerance)
                    Diagnosis.RequireQuiet(trial, BestError);

                bool shape = Pairs.Loads.Shaped > 0 || ShouldShape(trial, error);
                if (Pairs.Loads.Shaped == 0 && Diagnosis.IsNoisy)
                    Pairs.Forget();
                int next = NextLoads(error, shape, mayGiveWay);
                if (next == 0)
                {
                    Diagnosis.RequireQuiet(trial, BestError);
                    Diagnosis.RequirePositive(trial);
                    trial.Factor.Dispose();
                    return null;
                }

                if (!shape)
                    trial.Factor.Dispose();
                Pairs.Grow(next, shape ? trial.Factor : null);
                trial = Pairs.Fit(trial.Factor.Report.Basis, RowGoal / Math.Max(1, _calibration));
            }
        }
        catch
        {
            trial.Factor.Dispose();
            throw;
        }

        Pass = trial.Pass;
        return trial.Factor;
    }

    public ToleranceNotMetException Unmet(string reason) =>
        new(tolerance, BestError, $"{_diagnosis?.Fault} {reason}".TrimStart());

    public void Dispose()
    {
        _pairs?.Dispose();
        if (!KeepLoads)
            _pairs?.Loads.Dispose();
    }

    /// <summary>
    /// The standard deviation of log dᵢ over the finer half of the rows. White loads reach rows alike only if their
    /// variances are alike, which scattered sites and high contrast prevent.
    /// </summary>
    private static double Spread(RaggedFactor factor)
    {
        double[] logs =
        [
            .. Enumerable.Range(factor.Count / 2, (factor.Count + 1) / 2).Select(row => 2 * Math.Log(factor.Pivot(row))),
        ];
        double mean = logs.Average();
        return Math.Sqrt(logs.Average(log => (log - mean) * (log - mean)));
    }

    /// <summary>After a trial of white loads alone, whether the next ones should be shaped.</summary>
    private bool ShouldShape(RegressionTrial trial, double error)
    {
        if (!double.IsFinite(trial.Result.Error))
            return false;
        var gain = new Lazy<double>(() => GainFromNeighbors(trial));
        if (Diagnosis.MayBeNoisy(trial) && (error > SolverDiagnosis.Failure || gain.Value < NoisyGain))
            Diagnosis.ExamineNoise(trial);

        bool farOff = error > 3 * tolerance;
        Pairs.WhiteIsWeak =
            Diagnosis.IsNoisy
            || _schedule.Stalls(Pairs.Loads.Count, error)
            || (farOff && (error > SolverDiagnosis.Failure || (Spread(trial.Factor) > 0.35 && gain.Value < WhiteGain)));

        // In 3-D, white loads pass the errors of fine levels on to coarse ones much amplified, so a mixture does best.
        return Pairs.WhiteIsWeak || (farOff && sites.Dimension == 3);
    }

    /// <summary>How much higher the error is with fewer neighbours. It tells, with no solve, whether a fit lacks neighbours or better loads.</summary>
    private double GainFromNeighbors(RegressionTrial trial)
    {
        RegressionTrial lean = Pairs.Fit(trial.Factor.Report.Basis, RowGoal, FewerNeighbors);
        lean.Factor.Dispose();
        return lean.Result.TypicalError / trial.Result.TypicalError;
    }

    /// <summary>The loads of the next trial, or 0 with a <see cref="Reason"/> if there should be none.</summary>
    private int NextLoads(double error, bool shape, bool mayGiveWay)
    {
        int loads = Pairs.Loads.Count;
        int others = Pairs.Solves - loads;
        bool drowned = Diagnosis.IsNoisy && loads > 0 && error > 2 * tolerance && _schedule.Stalls(loads, error);
        if (drowned && error > NoiseMargin * tolerance)
            throw Unmet("More solves no longer lower the error.");
        double needed = _schedule.Needed(loads, error);
        if (shape && Pairs.Loads.Shaped == 0)
        {
            _schedule.Restart();
            needed = loads + _schedule.FirstShaped;
        }

        // Errors fall faster than the power that predicts them, so a search gives way only to an estimate well over its limit.
        int most = LoadLimit(others, mayGiveWay);
        bool outOfReach = mayGiveWay && needed > Math.Min(2 * most, 1.5 * MostLoads);
        double step = Math.Clamp(needed, loads + (2 * LoadSet.Block), Math.Max(1.6 * loads, loads + _schedule.FirstShaped));
        int wanted = LoadSchedule.Whole(step);
        if (!mayGiveWay || Diagnosis.IsNoisy || needed < 1.1 * most)
            wanted = Math.Min(wanted, most);

        int next = WithinBudget(wanted, others);
        string reached = double.IsFinite(BestError)
            ? FormattableString.Invariant($"Regression is at an error of {BestError:G2} after {Pairs.Solves:N0} solves")
            : $"Regression has variances that are not positive after {Pairs.Solves} solves";
        if (IsHopeless || drowned || outOfReach || wanted > most || wanted <= loads)
            Reason = $"{reached}, and gains too little from more.";
        else if (next <= loads || next < LoadSchedule.Fewest)
            throw Unmet(
                FormattableString.Invariant(
                    $"The budget of {options.MaxSolves} solves is spent. {reached}, and expects to need {Expected(needed, wanted):N0}."
                )
            );
        else if (Regressor.BytesFor(solver.Size, next, shape) > MemoryLimitException.Allowed(options.MaxBytes))
            Reason = $"{reached}, and more solves would pass the memory limit.";
        if (Reason.Length > 0)
            return 0;

        if (!_announced && others + next + ErrorCheck.Probes + SolverDiagnosis.Solves > SolveLimits.Unannounced)
        {
            _announced = true;
            int expected = Expected(Math.Min(needed, most), next);
            Pairs.Tell(
                FormattableString.Invariant(
                    $"{reached}: this operator may couple many sites, or the tolerance may be tight. It expects to need {expected:N0}."
                ),
                expected
            );
        }

        return next;
    }

    /// <summary>All solves, if the search ends with the loads that it expects, or at least with those of its next trial.</summary>
    private int Expected(double needed, int next) =>
        Pairs.Solves - Pairs.Loads.Count + Math.Max(next, LoadSchedule.Whole(Math.Min(needed, solver.Size))) + CheckSolves;

    /// <summary>The most loads worth having. The exact factor reuses them, but past N/2 it is much the quicker way on, unless noise spoils it.</summary>
    private int LoadLimit(int others, bool mayGiveWay)
    {
        int size = solver.Size;
        int exact = LoadSchedule.Whole(size + (2 * LoadSet.Block));
        int room = SolveLimits.Most(size) - others - ErrorCheck.Probes - SolverDiagnosis.Solves;
        int most =
            !mayGiveWay ? exact
            : Diagnosis.IsNoisy ? Math.Min(exact, room)
            : room < size + ExactCompletion.Overhead ? 0
            : Math.Max(size / 2, Math.Min(QuickLoads, size * 3 / 4));
        return Math.Min(MostLoads, most) / LoadSet.Block * LoadSet.Block;
    }

    /// <summary>All time that went neither to the solver, to geometry nor to checks went to the fits.</summary>
    private FactorReport Describe()
    {
        FactorReport spent = Pairs.Spent with { PlanSeconds = Pairs.Regressor.Spent.PlanSeconds, CheckSeconds = _checkSeconds };
        return spent with { RecoverySeconds = spent.RecoverySeconds - spent.PlanSeconds - spent.CheckSeconds };
    }

    private int WithinBudget(int loads, int checks) =>
        Math.Min(loads, ((options.MaxSolves ?? int.MaxValue) - checks - CheckSolves) / LoadSet.Block * LoadSet.Block);

    /// <summary>Checks a trial if its estimate is promising, and completes its report if it passes.</summary>
    private bool Passes(RegressionTrial trial, out double error)
    {
        error = _calibration * trial.Result.Error;
        if (trial.Result.FailedRow >= 0)
        {
            error = Math.Max(error, 2 * Math.Min(1, tolerance));
            return false;
        }

        if (error > tolerance)
        {
            BestError = Math.Min(BestError, error);
            return false;
        }

        long start = Stopwatch.GetTimestamp();
        double inSolver = Pairs.Spent.OracleSeconds;
        FactorReport check = Check(trial.Factor);
        _checkSeconds += Stopwatch.GetElapsedTime(start).TotalSeconds - (Pairs.Spent.OracleSeconds - inSolver);

        error = check.Error;
        _calibration = error / Math.Max(trial.Result.Error, 1e-3 * error);
        BestError = Math.Min(BestError, error);
        trial.Factor.Complete(
            trial.Factor.Report.After(Spent) with
            {
                WhitenedError = check.WhitenedError,
                OperatorError = check.OperatorError,
                TrueLogDeterminant = check.TrueLogDeterminant,
                Warning = Diagnosis.IsNoisy ? Diagnosis.Fault : null,
            }
        );
        return error <= Margin * tolerance;
    }

    private FactorReport Check(RaggedFactor factor)
    {
        double measured = double.PositiveInfinity;
        void Truth(ReadOnlySpan<double> x, Span<double> y)
        {
            if (Pairs.Solves + (x.Length / solver.Size) > options.MaxSolves)
                throw new ToleranceNotMetException(
                    tolerance,
                    Math.Min(BestError, measured),
                    $"The budget of {options.MaxSolves} solves ran out before the operator error was measured."
                );
            Pairs.Apply(x, y);
        }

        using Workspace workspace = factor.CreateWorkspace(options.Team);
        (double whitened, double trace) = ErrorCheck.Whitened(factor, Truth, workspace);
        measured = whitened;
        if (whitened > Margin * tolerance)
            return new FactorReport { WhitenedError = whitened };

        LogDeterminantEstimate? logDeterminant = LogDeterminantEstimate.OfCheck(factor, (whitened, trace));

        // Least squares biases every variance a little, which adds up in the log-determinant. The mean of the diagonal
        // of S⁻¹ΘS⁻ᵀ − I measures that bias, and taking it out can only lower the whitened error.
        if (Math.Abs(trace) < 0.1)
            factor.Scale(1 + trace, options.Workers);

        return new FactorReport
        {
            WhitenedError = whitened,
            TrueLogDeterminant = logDeterminant,
            OperatorError = ErrorCheck.Operator(factor, Truth, workspace, clearlyBelow: tolerance / 4),
        };
    }
}
