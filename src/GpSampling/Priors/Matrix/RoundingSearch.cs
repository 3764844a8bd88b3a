using System.Diagnostics;

namespace GpSampling;

/// <summary>What an elimination is for.</summary>
internal enum Purpose
{
    /// <summary>One factor.</summary>
    Factor,

    /// <summary>Refills. The columns of the last trial stay, with their gains.</summary>
    Plan,

    /// <summary>Refills for a likelihood, which feels every whitened error. So rows are not thinned.</summary>
    Tuning,

    /// <summary>The same for the precision of a posterior, whose operator error is measured only if it has a bound.</summary>
    Posterior,
}

/// <summary>
/// Lowers the threshold τ of an elimination until both errors are met. Where the operator error sets τ, the whitened error
/// has room, which thinning then spends.
/// </summary>
internal sealed class RoundingSearch : IDisposable
{
    // Measured errors are estimates, so they must clear the tolerance by a little.
    private const double Margin = 0.95;

    // Both errors fall about as this power of τ, and the thinning's as this power of its threshold.
    private const double Decay = 0.75;

    // Below this no entry is worth rounding, and the last trial is exact.
    private const double LeastTau = 1e-13;

    // Rows shorter than this lose more by thinning than they save.
    private const int WorthThinning = 24;

    private readonly SolverOptions _options;
    private readonly WorkerTeam _team;
    private double _tau = double.NaN;
    private double _thinning;
    private double _mostThinning = double.PositiveInfinity;
    private double _lastOperatorError = double.PositiveInfinity;
    private double _best = double.PositiveInfinity;
    private double _checkSeconds;

    /// <summary>Orders a symmetric matrix.</summary>
    public RoundingSearch(UnknownLayout layout, SparseMatrix matrix, SolverOptions options, Purpose purpose)
    {
        long start = Stopwatch.GetTimestamp();
        _options = options;
        _team = options.Workers;
        Purpose = purpose;
        Layout = layout;
        Stiffness = FirstThreshold.Stiffness(layout, matrix);
        Matrix = new OrderedMatrix(layout, matrix, _team);
        Columns = new RoundedCholesky(Matrix, keepsGains: purpose != Purpose.Factor, _team);
        Algebra = new BundleAlgebra(Matrix, Columns.Schedule, _team);
        Check = new MatrixCheck(Algebra);
        Spent = new FactorReport { PlanSeconds = Stopwatch.GetElapsedTime(start).TotalSeconds };
    }

    public Purpose Purpose { get; }

    public UnknownLayout Layout { get; }

    public OrderedMatrix Matrix { get; }

    public RoundedCholesky Columns { get; }

    public BundleAlgebra Algebra { get; }

    public MatrixCheck Check { get; }

    /// <summary>Told when an elimination has run to its end, before its checks.</summary>
    public Action? Eliminated { get; set; }

    /// <summary>The seconds so far.</summary>
    public FactorReport Spent { get; private set; }

    /// <summary>Whether the first τ aims at the whitened error alone, which for a stiff matrix is far the smaller one.</summary>
    public bool StartsFromWhitenedError { get; init; }

    private double Stiffness { get; }

    /// <summary>More values leave room for the parameters to move. A stiff matrix has that already, since the operator error sets its τ.</summary>
    private double Room =>
        Purpose switch
        {
            Purpose.Tuning => Math.Clamp(0.1 * Math.Pow(Stiffness, 0.3), 0.1, 0.3),
            Purpose.Posterior => 0.1,
            _ => 1,
        };

    /// <summary>A factor with both errors within bounds. A further call goes on from the last τ.</summary>
    public RaggedFactor Run(double whitenedBound, double operatorBound)
    {
        long start = Stopwatch.GetTimestamp();
        _checkSeconds = 0;
        if (double.IsNaN(_tau))
        {
            Definiteness.RequirePlausible(Algebra);
            _tau = StartsFromWhitenedError
                ? FirstThreshold.ForWhitenedError(Stiffness, whitenedBound)
                : FirstThreshold.For(Stiffness, Matrix.Places, Aim(whitenedBound)) * Room;
        }

        RaggedFactor? factor = null;
        while (factor is null)
        {
            (factor, double excess) = Trial(Margin * whitenedBound, Margin * operatorBound);
            if (factor is null && _tau == 0)
                throw Unmet(
                    whitenedBound,
                    "Even exact elimination is no more accurate: the matrix is too ill-conditioned for double precision."
                );
            if (factor is null)
                _tau = _tau < LeastTau ? 0 : _tau * Math.Clamp(Math.Pow(0.7 / excess, 1 / Decay), 0.02, 0.7);
        }

        double seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
        Spent = Spent.After(new FactorReport { RecoverySeconds = seconds - _checkSeconds, CheckSeconds = _checkSeconds });
        return factor;
    }

    public static FactorReport Describe(RaggedFactor factor, int threads, SimdWidth simd) =>
        new()
        {
            Method = FactorMethod.Elimination,
            Basis = Basis.Points,
            Neighbors = factor.MostNeighbors,
            StoredValues = factor.Values.Length,
            Threads = threads,
            Simd = simd,
        };

    public void Dispose()
    {
        Algebra.Dispose();
        Columns.Dispose();
        Matrix.Dispose();
    }

    /// <summary>Without a bound, the work is that of the usual tolerance.</summary>
    public static double Aim(double bound) => double.IsFinite(bound) ? Math.Min(bound, 0.1) : 0.01;

    /// <summary>A factor, or by how many times the errors were too large.</summary>
    private (RaggedFactor? Factor, double Excess) Trial(double whitenedBound, double operatorBound)
    {
        Outcome outcome = Columns.Run(_tau, _options.MaxBytes, _team, SimdWidth.Widest);
        if (outcome == Outcome.TooDense)
            throw Unmet(
                whitenedBound / Margin,
                $"The fill passes {SweptFactor.ValuesPerSweep} values in a row. The matrix may not be that of an elliptic operator, any sites may not be in the order of its unknowns, or the tolerance may need a direct solver."
            );
        if (outcome == Outcome.Breakdown)
        {
            using RaggedFactor partial = Thinning.Assemble(Columns, threshold: 0, _team);
            Definiteness.Require(Algebra, partial, Columns.FailedRow);
            return (null, Excess: 10);
        }

        Eliminated?.Invoke();
        (RaggedFactor factor, double whitened) = Thin(whitenedBound);
        bool passed = false;
        try
        {
            if (Purpose == Purpose.Factor)
                Columns.FreeColumns();
            bool isMoot = whitened > whitenedBound || (Purpose == Purpose.Posterior && double.IsInfinity(operatorBound));
            double relative = isMoot ? 0 : Timed(() => Check.Operator(factor, Aim(operatorBound)));
            if (Math.Max(whitened, relative) > 0.3)
                Definiteness.Require(Algebra, factor, failedRow: -1);
            _best = Math.Min(_best, Math.Max(whitened, relative));
            passed = whitened <= whitenedBound && relative <= operatorBound && double.IsFinite(whitened + relative);
            if (!passed && relative > operatorBound)
                BlameThinning(relative);
            if (!passed)
                return (
                    null,
                    double.IsFinite(whitened + relative) ? Math.Max(whitened / whitenedBound, relative / operatorBound) : 10
                );
            FactorReport report = Describe(factor, _team.Threads, SimdWidth.Widest.Available());
            factor.Complete(report with { WhitenedError = whitened, OperatorError = relative });
            return (factor, 0);
        }
        finally
        {
            if (!passed)
                factor.Dispose();
        }
    }

    /// <summary>Thinning costs a little operator error too. If a lower τ has not helped as it should, that is what is left.</summary>
    private void BlameThinning(double relative)
    {
        if (relative > 0.7 * _lastOperatorError)
            _mostThinning = 0.6 * _thinning;
        _lastOperatorError = relative;
    }

    /// <summary>The factor with about the fewest values that meets the bound, or else the whole one.</summary>
    private (RaggedFactor Factor, double Error) Thin(double bound)
    {
        // The mean of the roundings is wanted to the same accuracy at any size.
        int rounds = Math.Clamp(30_000 / Matrix.Count, 1, 32);
        double aim = 0.85 * Aim(bound);
        bool mayThin =
            Purpose is Purpose.Factor or Purpose.Plan && _tau > 0 && Columns.Entries > (long)WorthThinning * Matrix.Count;
        _thinning = mayThin ? _thinning : 0;
        if (mayThin && _thinning == 0 && _tau < 0.02 * aim)
            _thinning = 0.025 * aim;
        for (int attempt = 0; ; attempt++)
        {
            _thinning = Math.Min(_thinning, _mostThinning);
            RaggedFactor factor = Thinning.Assemble(Columns, _thinning, _team, consumes: Purpose == Purpose.Factor && !mayThin);
            double error = 0;
            double trace = 0;
            factor.DisposeOnFailure(_ => (error, trace) = Timed(() => Check.Whitened(factor, rounds)));
            bool hasRoom = mayThin && error < 0.65 * aim && attempt < 2 && _thinning < _mostThinning;
            if (!hasRoom && (error <= bound || _thinning == 0))
                return (Centered(factor, error, trace), error);
            factor.Dispose();
            if (attempt >= 3)
                _thinning = 0;
            else
                _thinning = _thinning == 0 ? 0.025 * aim : _thinning * Math.Clamp(Math.Pow(aim / error, 1 / Decay), 0.1, 4);
        }
    }

    /// <summary>On few rows the roundings do not quite cancel in the log-determinant. Taking their mean out can only lower the error.</summary>
    private RaggedFactor Centered(RaggedFactor factor, double error, double trace)
    {
        if (Purpose == Purpose.Factor && error < 0.2 && Math.Abs(trace) > 5e-5)
            factor.Scale(1 / (1 + trace), _team);
        return factor;
    }

    private T Timed<T>(Func<T> check)
    {
        long start = Stopwatch.GetTimestamp();
        T result = check();
        _checkSeconds += Stopwatch.GetElapsedTime(start).TotalSeconds;
        return result;
    }

    private ToleranceNotMetException Unmet(double tolerance, string reason) => new(tolerance, _best, reason);
}
