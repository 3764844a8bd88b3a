using System.Diagnostics;

namespace GpSampling;

/// <summary>A finished recovery, with its errors in the report.</summary>
internal interface ITrial : IDisposable
{
    FactorReport Report { get; set; }

    RecoveredFactor Lower { get; }
}

/// <summary>What another method has spent and reached before a search starts, and the budget of products for both.</summary>
internal readonly record struct SearchHistory(FactorReport Spent, double? BestError, int? Budget)
{
    /// <summary>The products that all methods together keep within, by turning to the exact factor in time. Null for 2N.</summary>
    public int? Limit { get; init; }

    /// <summary>Why the other method gave way.</summary>
    public string? Reason { get; init; }

    /// <summary>What it found wrong with the operator.</summary>
    public string? Fault { get; init; }

    /// <summary>Whether checks would pass the limit for so few unknowns, so that they run on a copy of the matrix.</summary>
    public bool ChecksOnCopy(int size) => Spent.TotalProbes == 0 && size + SolveLimits.Overhead > (Limit ?? 2 * size);
}

/// <summary>
/// Finds ρ and the basis for a tolerance. Errors fall exponentially in ρ, so it starts low, where a trial is cheap,
/// and extrapolates. The other basis gets one trial if the pivots show a field that suits it, or if the first stalls.
/// </summary>
/// <param name="sites">The sites.</param>
/// <param name="tolerance">The bound on both errors.</param>
/// <param name="options">What is not searched for.</param>
/// <param name="kernels">The specialisation.</param>
/// <param name="factors">1 for a covariance, 2 for LU.</param>
/// <param name="history">What came before.</param>
internal sealed class ToleranceSearch(
    Sites sites,
    double tolerance,
    RecoveryOptions options,
    KernelFamily kernels,
    int factors,
    SearchHistory history = default
)
{
    public const string ExactIsNotEnough =
        "That is for the exact factor, so the operator's own noise or rounding sets the limit.";

    // The measured errors are estimates, so they must clear the tolerance by a little, and a step aims well below it.
    private const double Margin = 0.95;
    private const double Aim = 0.7;

    // One or two steps without gain happen where a level gains few colours. Six breakdowns multiply the probes by about 25.
    private const int MostStalls = 3;
    private const int MostBreakdowns = 6;

    // Fewer sites are too few for a correlation between neighbours to mean much.
    private const int SmallestJudged = 400;

    private readonly Dictionary<Basis, Supernodes> _supernodes = [];
    private double _best = history.BestError ?? double.PositiveInfinity;
    private bool _tried;

    /// <summary>Runs one recovery and its check, and calls <see cref="Spend"/> even if it throws.</summary>
    public delegate ITrial Attempt(RecoveryPlan plan, double giveUpAbove);

    /// <summary>The probes and seconds of all trials so far.</summary>
    public FactorReport Spent { get; private set; } = history.Spent;

    /// <summary>Says why the operator is suspect, if it is. It is asked only when the search goes badly.</summary>
    public Func<string?> Doubt { get; set; } = () => null;

    /// <summary>Who is told before a trial takes the search past <see cref="SolveLimits.Unannounced"/>.</summary>
    public IProgress<RecoveryProgress>? Progress { get; init; }

    // Typical for the fall of ln(error) per unit of ρ, and the ρ at which easy fields meet 0.01, in each dimension.
    private double Decay =>
        sites.Dimension switch
        {
            1 => 0.4,
            2 => 1.1,
            _ => 3,
        };

    private double EasyRho =>
        sites.Dimension switch
        {
            1 => 24,
            2 => 4.9,
            _ => 2.5,
        };

    public static void RequireTolerance(double tolerance)
    {
        if (!(tolerance > 0))
            throw Require.OutOfRange(nameof(tolerance), $"The tolerance must be positive, but is {tolerance}.");
    }

    public void Spend(in FactorReport cost) => Spent = Spent.After(cost);

    public ITrial Run(Attempt attempt)
    {
        RequireTolerance(tolerance);
        RecoveryPlan.Validate(sites, options, kernels);
        bool mayChangeBasis = options.Basis == Basis.Auto && options.Rank is null && options.Rho is null;
        Basis basis = options.FirstBasis;
        double rho = options.Rho ?? Snap(EasyRho + Math.Max(-0.2 * EasyRho, 0.6 * Math.Log(0.01 / tolerance) / Decay));
        (double Rho, double Error) last = (0, double.PositiveInfinity);
        for (int stalls = 0, breakdowns = 0; ; )
        {
            if (Try(attempt, basis, rho, out double error, out bool exact, out bool rough) is { } found)
                return found;
            if (exact || options.Rho is not null)
                throw Unmet(exact ? ExactIsNotEnough : "Use a larger rho, or let it be found.");

            double decay = double.IsFinite(last.Error) ? Math.Log(last.Error / error) / (rho - last.Rho) : Decay;
            if (mayChangeBasis && ((basis == Basis.Points ? rough : !rough) || decay < 0.25 * Decay))
            {
                mayChangeBasis = false;
                Basis alternative = basis == Basis.Haar ? Basis.Points : Basis.Haar;
                if (Try(attempt, alternative, rho, out double other, out exact, out _) is { } better)
                    return better;
                if (exact)
                    throw Unmet(ExactIsNotEnough);
                if (other < error)
                {
                    basis = alternative;
                    error = other;
                    decay = Decay;
                    last.Error = double.PositiveInfinity;
                }
            }

            stalls = double.IsFinite(error) && error > 0.8 * last.Error ? stalls + 1 : 0;
            breakdowns += double.IsFinite(error) ? 0 : 1;
            if (stalls == MostStalls || breakdowns == MostBreakdowns)
                throw Unmet(
                    "A larger rho no longer helps. The products may be noisy, as those of a solver with a loose tolerance are, or the sites may not be in the order of the unknowns."
                );
            double step = double.IsFinite(error)
                ? Math.Log(error / (Aim * tolerance)) / Math.Clamp(decay, 0.5 * Decay, 2 * Decay)
                : double.PositiveInfinity;
            last = (rho, error);
            rho = Snap(rho + Math.Min(step, (double.IsFinite(error) ? 1 : 0.7) * rho / sites.Dimension), above: rho);
        }
    }

    /// <summary>Whether the pivots barely shrink over the last levels, as for an order 2s below d, or a dominant nugget.</summary>
    private static bool IsRough(RecoveredFactor factor)
    {
        int rows = factor.Matrix.Layout.Rows;
        double MeanLog(int from, int to) =>
            Enumerable
                .Range(from, to - from)
                .Where(row => factor.Transform.SiteOfRow[row] >= 0)
                .Select(row => 2 * Math.Log(Math.Abs(factor.Matrix.Pivot(row))))
                .DefaultIfEmpty()
                .Average();
        return MeanLog(rows / 2, rows) - MeanLog(rows / 8, rows / 4) > Math.Log(0.82);
    }

    /// <summary>The nearest ρ that gives a whole number of supernodal colours, and more of them than <paramref name="above"/> does.</summary>
    private double Snap(double rho, double above = 0)
    {
        int Colors(double value) => Blueprint.ColorsPerLevel(value, sites.Dimension, kernels.BlockSize);
        return Blueprint.RhoFor(
            Math.Max(Colors(rho), above > 0 ? Math.Ceiling(1.1 * Colors(above)) : 0),
            sites.Dimension,
            kernels.BlockSize
        );
    }

    private ToleranceNotMetException Unmet(string reason) => new(tolerance, _best, Fault() ?? reason);

    private string? Fault() => history.Fault ?? Doubt();

    /// <summary>Refuses a trial that would pass the budget or the limit, and gives notice of a dear one.</summary>
    private void Afford(RecoveryPlan plan, double rho)
    {
        int total = Spent.TotalProbes + plan.Probes + (history.ChecksOnCopy(sites.Count) ? 0 : SolveLimits.Overhead);
        string? refusal =
            total > history.Budget
                ? $"The budget of {history.Budget} solves is spent: the next trial would bring them to {total}."
            : total > history.Limit ? $"The next trial would bring the solves to {total}, well over the {sites.Count} unknowns."
            : null;
        if (refusal is not null)
            throw new ToleranceNotMetException(tolerance, _best, $"{history.Fault ?? history.Reason} {refusal}".TrimStart());
        if (total <= SolveLimits.Unannounced || options.Rho is not null || Progress is null)
            return;

        string reason = (
            double.IsFinite(_best) && _tried
                ? FormattableString.Invariant($"The error is {_best:G2} after {Spent.TotalProbes:N0} solves.")
                : null
        )
            ?? history.Reason
            ?? "The paper's method takes several times the solves of the automatic choice.";
        if (history.Fault is null && _tried && _best > 0.1 && Doubt() is { } doubt)
            reason = $"{doubt} {reason}";
        string notice = plan.IsExact
            ? SolveLimits.OfExact(reason, total)
            : FormattableString.Invariant(
                $"{reason} Recovery at rho = {rho:G3} will bring the solves to about {total:N0}, and more if that falls short."
            );
        Progress.Report(new RecoveryProgress(0, plan.Probes, rho) { Notice = notice });
    }

    /// <summary>The trial if it meets the tolerance. A breakdown counts as an infinite error.</summary>
    private ITrial? Try(Attempt attempt, Basis basis, double rho, out double error, out bool exact, out bool rough)
    {
        using RecoveryPlan plan = Plan(basis, rho);
        error = double.PositiveInfinity;
        exact = plan.IsExact;
        rough = false;
        Spend(new FactorReport { PlanSeconds = plan.Seconds });
        Afford(plan, rho);
        _tried = true;
        ITrial trial;
        try
        {
            trial = attempt(plan, options.Rho is null ? tolerance : double.PositiveInfinity);
        }
        catch (BreakdownException) when (options.Rho is null)
        {
            return null;
        }

        error = trial.Report.Error;
        _best = Math.Min(_best, error);
        if (options.Rank < sites.Count || error <= (exact || options.Rho is not null ? 1 : Margin) * tolerance)
        {
            trial.Report = (
                trial.Report with
                {
                    TotalProbes = 0,
                    PlanSeconds = 0,
                    OracleSeconds = 0,
                    RecoverySeconds = 0,
                    CheckSeconds = 0,
                    Warning = exact && options.Rho is null && sites.Count > SmallestJudged ? Fault() : history.Fault,
                }
            ).After(Spent);
            return trial;
        }

        rough = IsRough(trial.Lower);
        trial.Dispose();
        return null;
    }

    /// <summary>Whether to skip to the exact factor: if it costs little more, or if after this trial it would leave too few products for it.</summary>
    private bool ExactIsBetter(Blueprint blueprint)
    {
        int probes = Panel.All(blueprint.Layout, blueprint.Signs).Sum(panel => panel.Probes);

        // Each of the two runs has its check, and the first may test for symmetry and diagnose a breakdown.
        int overhead = (2 * ErrorCheck.Probes) + 2 + kernels.BlockSize;
        int spent = Spent.TotalProbes / factors;
        bool overBudget = options.Rank is null && spent + probes + overhead + sites.Count > (history.Limit ?? 2 * sites.Count);

        // No products are set aside for an exact factor that is out of reach.
        if (
            history.Limit is not null
            && (spent + sites.Count > history.Budget || !SolveLimits.ExactFits(sites.Count, options.MaxBytes))
        )
            return false;
        return probes < blueprint.Rank && (probes > 0.7 * blueprint.Rank || overBudget);
    }

    private RecoveryPlan Plan(Basis basis, double rho)
    {
        long start = Stopwatch.GetTimestamp();
        if (!_supernodes.TryGetValue(basis, out Supernodes? supernodes))
            _supernodes[basis] = supernodes = new Supernodes(sites, basis, kernels.BlockSize, options.Team ?? WorkerTeam.Shared);
        var blueprint = new Blueprint(supernodes, options with { Rho = rho });
        try
        {
            if (options.Rho is null && ExactIsBetter(blueprint))
                blueprint = new Blueprint(
                    supernodes,
                    options with
                    {
                        Rho = Blueprint.RhoFor(supernodes.Levels.Max(level => level.Length), sites.Dimension, kernels.BlockSize),
                    }
                );
            return RecoveryPlan.Create(blueprint, kernels, factors, start);
        }
        catch (MemoryLimitException limit) when (Spent.TotalProbes > 0)
        {
            throw Unmet(limit.Message);
        }
    }
}
