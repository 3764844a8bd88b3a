using System.Diagnostics;

namespace GpSampling;

/// <summary>Where one engine's likelihood was climbed to, and how far that can be trusted.</summary>
internal sealed record Summit(ModelEngine Engine, Setting Setting, Estimate Estimate, Optimum Optimum, Linearization? Mode = null)
{
    /// <summary>The log-determinant in the engine's own value.</summary>
    public double LogDeterminant { get; init; }

    /// <summary>How far the log-likelihood may be from the exact one at this estimate.</summary>
    public double ValueError { get; init; }

    /// <summary>How far the exact log-likelihood at this estimate may lie below its maximum.</summary>
    public double Loss { get; init; }

    /// <summary>What the error of the mode may do to predictions, as <see cref="FitOptions.PredictionTolerance"/> counts it.</summary>
    public double ModeError { get; init; }

    /// <summary>What the log-likelihood lacks by being Laplace's approximation, if it is.</summary>
    public double? LaplaceError { get; init; }

    /// <summary>The cheapest engine that gives this log-likelihood, up to what is negligible.</summary>
    public ModelEngine Valued { get; init; } = Engine;
}

/// <summary>Chooses the engine behind a likelihood, for a fit, for more rows and for the user's own optimiser alike.</summary>
/// <remarks>
/// It starts on the cheapest engine that the size allows, and checks each approximation against a finer one. Where the two would
/// tune to different places and the finer one is affordable, it moves on to that. What difference is left is the error.
/// </remarks>
internal sealed class EngineChoice(Problem problem, bool needsFisher = false)
{
    /// <summary>An error of this much log-likelihood can change a comparison of models: Akaike's criterion charges it for a parameter.</summary>
    public const double Matters = 1;

    /// <summary>A gain of log-likelihood that the real search will make up in its first step.</summary>
    public const double EnoughForAStart = 0.02;

    // This loss of log-likelihood leaves the parameters within 0.7 standard errors, in all directions together.
    private const double Negligible = 0.25;

    private readonly Thresholds _sizes = problem.Options.Thresholds;

    /// <summary>The engine to start on. The compact likelihood holds no latent field, so with a family its name stands for the posterior one.</summary>
    public ModelEngine First =>
        problem.Options.Method switch
        {
            FitMethod.Recovery => new RecoveredEngine(),
            _ when problem.Kernel is null => new SparseEngine(FitMethod.Regression),
            FitMethod.Exact => Dense,
            FitMethod.Auto when Size <= _sizes.Exact => Dense,
            FitMethod.Auto or FitMethod.Compact when !problem.NeedsLaplace => new LocalEngine(problem.Options.Neighbors),
            _ => Sparse,
        };

    /// <summary>Whether <see cref="Settle"/> may end on another engine.</summary>
    public bool IsOpen => problem is { Options.IsAutomatic: true, Kernel: not null } && First is not DenseEngine;

    /// <summary>Whether recovery takes over if regression does not meet its tolerance.</summary>
    public bool FallsBack => problem is { Options.IsAutomatic: true, Source.Box: not null, NeedsLaplace: false };

    /// <summary>With many sites, derivatives are too dear to confirm a step of this gain, which is a standard error long.</summary>
    public double LastStep => (problem.Source.Box?.Sites.Count ?? Size) > _sizes.FewSites ? 0.5 : 0;

    /// <summary>The order of a dense factor. Under Laplace's approximation the rows at one site are merged.</summary>
    private int Size => problem.NeedsLaplace ? problem.Places.Count : problem.Data.Count;

    /// <summary>Fisher's own information costs an inverse for each parameter, and is given up where that is dear.</summary>
    private DenseEngine Dense =>
        new(
            Inverts: !needsFisher
                && problem is { Data.Replicates: 1, Options.Reml: false, Design.Levels.Count: 0 }
                && Size > _sizes.Tiny
                && (
                    problem.Source.Parameters.Count(p => !p.IsFixed) >= 4
                    || (Size > _sizes.Exact && problem.Options.Method != FitMethod.Exact)
                )
        );

    private SparseEngine Sparse =>
        new(
            FitMethod.Posterior,
            Math.Max(problem.Options.Neighbors, problem.Places.Count <= _sizes.FewSites ? _sizes.Neighbors : 0)
        )
        {
            Grain = new(problem.Places.Count <= MostWithoutCells ? 0 : Hidden),
        };

    private bool IsSmooth => problem.Kernel!.IsSmooth(problem.Inputs.Dimension);

    /// <summary>Blurred knots bias a likelihood at first order, and a smooth field needs few more of them for a quarter of the t.</summary>
    private double Hidden => IsSmooth ? _sizes.Hidden / 4 : _sizes.Hidden;

    /// <summary>The most sites that are all knots. Rounding decides what near sites leave of a smooth field, so it takes cells once a dense fit is dear.</summary>
    private int MostWithoutCells =>
        problem.Kernel!.IsPeriodic || (IsSmooth && problem.Data.Count > _sizes.Small) ? _sizes.Exact : _sizes.FewSites;

    /// <summary>The cheap engine on which guesses are tried, how many of them are climbed, and how far.</summary>
    public (ModelEngine Engine, int Starts, double Enough) ForStarts()
    {
        LocalEngine Local(int neighbors) => new(Math.Min(problem.Options.Neighbors, neighbors));
        if (Size <= _sizes.Tiny)
            return (Dense, 6, 1e-3);

        // A periodic kernel leans on rows a period away, which are not the nearest.
        if (Size <= _sizes.Exact && problem.Kernel!.IsPeriodic)
            return (Dense, 1, EnoughForAStart);
        return Size <= _sizes.Small ? (Local(27), 3, EnoughForAStart) : (Local(11), 1, EnoughForAStart);
    }

    /// <summary>The gain of log-likelihood that is not worth another step. A step through a solver costs hundreds of solves.</summary>
    public double Enough(ModelEngine engine) =>
        engine.Method switch
        {
            FitMethod.Regression => 4e-3,
            FitMethod.Exact when engine != First => 1e-3,
            FitMethod.Exact or FitMethod.Compact when Size <= _sizes.Small => 1e-5,
            _ => 1e-3,
        };

    /// <summary>Goes from engine to engine, and returns the last summit with its errors. Null if none was reached.</summary>
    /// <param name="reach">Climbs an engine from an earlier summit, or else from the starts. It returns null if it cannot.</param>
    /// <param name="start">Gives the first start.</param>
    public Summit? Settle(Func<ModelEngine, Summit?, Summit?> reach, Func<Setting> start)
    {
        bool isHidden = IsOpen && First is LocalEngine && HidesDetail(start);
        Summit? summit = (isHidden ? reach(Sparse, null) : null) ?? reach(First, null);
        if (problem.Kernel is null || First is DenseEngine or RecoveredEngine)
            return summit;
        problem.Options.Progress?.Report(new ModelProgress("check", 0, null));

        // A sparse factor needs a field that its neighbours do not determine, as they do under a very smooth kernel.
        bool automatic = problem.Options.IsAutomatic;
        if (automatic && problem.NeedsLaplace && summit is not { Optimum.Converged: true } && Size <= _sizes.Small)
            summit = reach(Dense, null);
        else if (automatic && summit is { Engine: LocalEngine } && NeedsPosterior(summit))
            summit = reach(Sparse, summit) ?? summit;

        for (double gained = double.PositiveInfinity; summit is not null; )
        {
            (summit, ModelEngine? finer) = Check(summit, gained);
            if (!automatic || finer is null || reach(finer, summit) is not { } better)
                break;
            Debug.Assert(finer != summit.Engine && better.Engine == finer, "Each turn moves to a finer engine.");
            gained = summit.Loss;
            summit = better;
        }

        return summit;
    }

    /// <summary>Measures a summit's errors, and names a finer engine if that is worth tuning on.</summary>
    /// <param name="summit">The summit.</param>
    /// <param name="gained">What the last change of engine gained, which bounds what the next can.</param>
    public (Summit Summit, ModelEngine? Finer) Check(Summit summit, double gained)
    {
        ModelEngine own = summit.Engine;
        if (problem.Kernel is null || own is DenseEngine or RecoveredEngine)
            return (summit, null);

        // Where twice the neighbours cannot be factored, the difference to half of them bounds the error.
        ModelEngine?[] others =
        [
            Size <= _sizes.Small ? Dense : null,
            2 * own.Neighbors <= NeighborGraph.MaxNeighbors ? own.Finer() : null,
            own.Neighbors > 1 ? own with { Neighbors = own.Neighbors / 2 } : null,
        ];
        foreach (ModelEngine other in others.OfType<ModelEngine>())
        {
            using Objective? objective = TryPlan(other, summit);
            if (objective?.Evaluate(summit.Optimum.Values) is { } value && double.IsFinite(value))
                return Compare(summit, other, objective, value, gained);
        }

        return (summit with { ValueError = double.PositiveInfinity, Loss = double.PositiveInfinity }, null);
    }

    private static Objective? TryPlan(ModelEngine engine, Summit summit)
    {
        try
        {
            return Objective.Create(engine, summit.Setting, summit.Estimate, summit.Mode);
        }
        catch (MemoryLimitException)
        {
            return null;
        }
    }

    /// <summary>Predictions move with the pseudo-data, in units of their noise, and with half the share by which that noise moves.</summary>
    private static double ModeError(Observations own, Observations other)
    {
        double Square(int row) =>
            (Math.Pow(own.Values[row] - other.Values[row], 2) / other.Noise![row])
            + Math.Pow(1.5 * Math.Log(own.Noise![row] / other.Noise[row]), 2);
        return Math.Sqrt(Enumerable.Range(0, own.Count).Average(Square));
    }

    /// <summary>Where a few knots stand for the sites, the posterior factor is both the cheaper and the better.</summary>
    private bool HidesDetail(Func<Setting> start) =>
        Sparse.Grain != default
        && problem.Design.Levels.Count <= _sizes.FewLevels
        && start().Knots.CellsOf(Sparse.Grain) is not null;

    /// <summary>The compact likelihood is local kriging of each row from those before it, so it is as good as that.</summary>
    private bool NeedsPosterior(Summit summit) =>
        problem.Design.Levels.Count <= _sizes.FewLevels
        && PredictionChoice.SuitsPosterior(summit.Setting)
        && (
            problem.Places.Count < problem.Data.Count
            || new PredictionChoice(summit.Setting, summit.Optimum.Trend).Local().How.Error > problem.Options.PredictionTolerance
        );

    private (Summit, ModelEngine?) Compare(Summit summit, ModelEngine other, Objective objective, double value, double gained)
    {
        // Two values may agree by chance. Their log-determinants do not depend on the data, and half their difference is what to expect.
        Optimum optimum = summit.Optimum;
        double gap = Math.Abs(value - optimum.LogLikelihood);
        bool exact = other is DenseEngine;
        if (!exact)
            gap = Math.Max(gap, Math.Abs(objective.LogDeterminant - summit.LogDeterminant) / 2);

        // If each doubling of the neighbours halves an error, all further ones add up to as much again.
        double whole = exact ? 1 : 2;
        double modeError = summit.Mode is { } mode ? whole * ModeError(mode.Pseudo, objective.Mode!.Pseudo) : 0;
        bool finer = exact || other.Neighbors > summit.Engine.Neighbors;
        bool affordable = exact || (finer && (double)Size * other.Neighbors * other.Neighbors <= _sizes.Refinement);

        // Asked for by name, the compact likelihood is also the one that is reported.
        bool takesValue = exact && problem.Options.Method != FitMethod.Compact;
        Summit measured = summit with
        {
            Optimum = optimum with
            {
                LogLikelihood = takesValue ? value : optimum.LogLikelihood,
                Trend = finer ? objective.Trend : optimum.Trend,
            },
            Valued = takesValue && gap > Negligible ? other : summit.Engine,
            ValueError = takesValue ? 0 : whole * gap,
            Loss = optimum.Values.Length == 0 ? 0 : Math.Min(gap, gained),
            ModeError = modeError,
        };
        if (affordable && modeError > problem.Options.PredictionTolerance / 2 && problem.Options.IsAutomatic)
            return (measured, other);

        // A gradient says how much of the gap moves the optimum. That matters where the engine may change, or the value is exact.
        bool wanted = measured.Loss > Matters / 2 && (problem.Options.IsAutomatic || takesValue);
        double[] gradient = new double[optimum.Values.Length];
        if (!affordable || !wanted || !double.IsFinite(objective.Evaluate(optimum.Values, gradient)))
            return (measured, null);
        double gain = new Information(summit.Estimate, optimum.Information).Gain(j => gradient[j] - optimum.Gradient[j]);
        return (measured with { Loss = whole * gain }, gain > Negligible ? other : null);
    }
}
