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

    // A fit costs the square of the loads for each of them, so beyond this the paper's method is the cheaper one.
    private const int MostLoads = 640;
    private const int MostForcedLoads = 1024;

    // The measured errors are estimates, so they must clear the tolerance by a little.
    private const double Margin = 0.97;

    private readonly LoadSchedule _schedule = new(sites, options.UnknownsPerSite, tolerance);
    private SolverPairs? _pairs;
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

    /// <summary>Whether the loads have been handed on, and so must outlive the search.</summary>
    public bool KeepLoads { get; set; }

    public FactorReport Spent => _pairs is null ? default : Describe();

    /// <summary>The loads with which regression starts.</summary>
    public int FirstLoads => _schedule.First;

    // Rows are fitted to a share of the tolerance, which leaves room for the errors that they pass on. In 3-D those grow most.
    private double RowGoal => (sites.Dimension == 3 ? 0.3 : 0.62) * tolerance;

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
        _pairs = new SolverPairs(sites, solver, options, progress, cancellation);
        _pairs.Grow(loads, pilot: null);

        RegressionTrial trial = BasisChoice.Fit(basis => Pairs.Fit(basis, RowGoal), options.Basis, tolerance);
        try
        {
            while (!Passes(trial, out double error))
            {
                bool farOff = Pairs.Loads.Shaped == 0 && error > 3 * tolerance && double.IsFinite(trial.Result.Error);
                Pairs.WhiteIsWeak |= farOff && (error > 0.2 || Spread(trial.Factor) > 0.35);

                // In 3-D, white loads pass the errors of fine levels on to coarse ones much amplified, so a mixture does best.
                bool shape = Pairs.Loads.Shaped > 0 || Pairs.WhiteIsWeak || (farOff && sites.Dimension == 3);
                int next = NextLoads(error, shape, mayGiveWay);
                if (next == 0)
                {
                    SolverDiagnosis.Run(trial, Pairs, tolerance, BestError, options.MaxSolves);
                    Reason = Pairs.Doubt(sites) ?? Reason;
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

    public ToleranceNotMetException Unmet(string reason) => new(tolerance, BestError, reason);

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

    /// <summary>The loads of the next trial, or 0 with a <see cref="Reason"/> if there should be none.</summary>
    private int NextLoads(double error, bool shape, bool mayGiveWay)
    {
        int loads = Pairs.Loads.Count;
        double needed = _schedule.Needed(loads, error);
        if (shape && Pairs.Loads.Shaped == 0)
        {
            _schedule.Restart();
            needed = loads + _schedule.FirstShaped;
        }

        int most = mayGiveWay ? Math.Min(MostLoads, solver.Size / 2) : MostForcedLoads;
        int wanted = LoadSchedule.Whole(
            Math.Clamp(needed, loads + (2 * LoadSet.Block), Math.Max(1.6 * loads, loads + _schedule.FirstShaped))
        );
        int next = WithinBudget(wanted, Pairs.Solves - loads);
        if (next <= loads)
            throw Unmet($"The budget of {options.MaxSolves} solves is spent.");
        if (wanted > most || (mayGiveWay && needed > 2 * most))
            Reason = $"Regression gains too little from more than {loads} loads. Recovery may do better.";
        else if (Regressor.BytesFor(solver.Size, next, shape) > MemoryLimitException.Allowed(options.MaxBytes))
            Reason = "More loads would pass the memory limit.";
        return Reason.Length == 0 ? next : 0;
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

        // Least squares biases every variance a little, which adds up in the log-determinant. The mean of the diagonal
        // of S⁻¹ΘS⁻ᵀ − I measures that bias, and taking it out can only lower the whitened error.
        if (Math.Abs(trace) < 0.1)
            factor.Scale(1 + trace, options.Workers);

        return new FactorReport
        {
            WhitenedError = whitened,
            OperatorError = ErrorCheck.Operator(factor, Truth, workspace, clearlyBelow: tolerance / 4),
        };
    }
}
