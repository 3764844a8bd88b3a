namespace GpSampling;

/// <summary>Chooses among the engines of a kernel.</summary>
/// <remarks>
/// It starts on the cheapest engine that the size allows, and checks each approximation against a finer one. Where the two would
/// tune to different places and the finer one is affordable, it moves on to that. What difference is left is the error.
/// </remarks>
internal sealed class FormulaChoice(Problem problem, bool needsFisher = false) : EngineChoice
{
    // This loss of log-likelihood leaves the parameters within 0.7 standard errors, in all directions together.
    private const double Negligible = 0.25;

    private readonly Thresholds _sizes = problem.Options.Thresholds;

    /// <summary>The compact likelihood holds no latent field, so with a family its name stands for the posterior one.</summary>
    public override ModelEngine First =>
        problem.Options.Method switch
        {
            FitMethod.Recovery => new RecoveredEngine(),
            FitMethod.Exact => Dense,
            FitMethod.Auto when Size <= _sizes.Exact => Dense,
            FitMethod.Auto when problem.Design.Levels.Count > _sizes.DenseLevels && SuitsProbes => Sparse,
            FitMethod.Auto or FitMethod.Compact when !problem.NeedsLaplace => new LocalEngine(problem.Options.Neighbors),
            _ => Sparse,
        };

    public override bool IsOpen => problem.Options.IsAutomatic && First is not DenseEngine;

    public override double LastStep => Size > _sizes.FewSites ? 0.5 : 0;

    /// <summary>The order of a dense factor. Under Laplace's approximation the rows at one site are merged.</summary>
    private int Size => problem.NeedsLaplace ? problem.Places.Count : problem.Data.Count;

    /// <summary>Fisher's own information costs an inverse for each parameter, and is given up where that is dear.</summary>
    private DenseEngine Dense =>
        new(
            Inverts: !needsFisher
                && problem is { Data.Replicates: 1, Options.Reml: false, Design.Levels.Count: 0 }
                && (Size > _sizes.Tiny || problem.Options.Quick)
                && (
                    problem.Field.Parameters.Count(p => !p.IsFixed) >= 4
                    || (Size > _sizes.Exact && problem.Options.Method != FitMethod.Exact)
                )
        );

    private SparseEngine Sparse =>
        new(Math.Max(problem.Options.Neighbors, problem.Places.Count <= _sizes.FewSites ? _sizes.Neighbors : 0))
        {
            Grain = new(problem.Places.Count <= MostWithoutCells ? 0 : Hidden),
        };

    private bool SuitsProbes =>
        problem.Inputs.Dimension <= _sizes.PosteriorAxes
        && (problem.Field.Parameters.Nugget() is not { IsFixed: true, Value: 0 } || problem.Data.Noise is not null);

    private bool IsSmooth => problem.Kernel.IsSmooth(problem.Inputs.Dimension);

    /// <summary>Blurred knots bias a likelihood at first order, and a smooth field needs few more of them for a quarter of the t.</summary>
    private double Hidden => IsSmooth ? _sizes.Hidden / 4 : _sizes.Hidden;

    /// <summary>The most sites that are all knots. Rounding decides what near sites leave of a smooth field, so it takes cells once a dense fit is dear.</summary>
    private int MostWithoutCells =>
        problem.Kernel.IsPeriodic || (IsSmooth && problem.Data.Count > _sizes.Small) ? _sizes.Exact : _sizes.FewSites;

    /// <summary>The cheap engine on which guesses are tried, how many of them are climbed, and how far.</summary>
    public (ModelEngine Engine, int Starts, double Enough) ForStarts()
    {
        LocalEngine Local(int neighbors) => new(Math.Min(problem.Options.Neighbors, neighbors));
        if (Size <= _sizes.Tiny)
            return (Dense, 6, 1e-3);

        // A periodic kernel leans on rows a period away, which are not the nearest.
        if (Size <= _sizes.Exact && problem.Kernel.IsPeriodic)
            return (Dense, 1, EnoughForAStart);
        return Size <= _sizes.Small ? (Local(27), 3, EnoughForAStart) : (Local(11), 1, EnoughForAStart);
    }

    public override double Enough(ModelEngine engine) =>
        engine.Method switch
        {
            _ when problem.Options.Quick => EnoughForAStart,
            FitMethod.Exact when engine != First => 1e-3,
            FitMethod.Exact or FitMethod.Compact when Size <= _sizes.Small => 1e-5,
            _ => 1e-3,
        };

    public override IEnumerable<FitStage> Stages(Func<Setting> start)
    {
        if (IsOpen && First is LocalEngine)
            yield return new(Sparse, _ => HidesDetail(start));
        yield return new(First, best => best is null);

        // A sparse factor needs a field that its neighbours do not determine, as they do under a very smooth kernel.
        if (IsOpen && problem.NeedsLaplace && Size <= _sizes.Small)
            yield return new(Dense, best => best is not { Optimum.Converged: true });
        if (IsOpen && First is LocalEngine)
            yield return new(Sparse, best => best is { Engine: LocalEngine } && NeedsPosterior(best), Resumes: true);
    }

    public override Predictor CreatePredictor(TunedModel model) => new PredictionChoice(model).Create();

    public override IEnumerable<ModelEngine> Samplers(SampleRequest request, FitMethod tuned, bool drawsMany) =>
        KernelSamplers.For(request, tuned, drawsMany);

    public override (Summit Summit, ModelEngine? Finer) Check(Summit summit, double gained)
    {
        ModelEngine own = summit.Engine;
        if (own is DenseEngine or RecoveredEngine)
            return (summit, null);
        problem.Options.Progress?.Report(new ModelProgress("check", 0, null));

        // Where twice the neighbours cannot be factored, the difference to half of them bounds the error.
        ModelEngine?[] others =
        [
            Size <= _sizes.Small ? Dense with { Colors = own.Colors } : null,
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
    private bool HidesDetail(Func<Setting> start) => Sparse.Grain != default && start().Knots.CellsOf(Sparse.Grain) is not null;

    /// <summary>The compact likelihood is local kriging of each row from those before it, so it is as good as that.</summary>
    private bool NeedsPosterior(Summit summit) =>
        PredictionChoice.SuitsPosterior(summit.Setting)
        && (
            problem.Places.Count < problem.Data.Count
            || new PredictionChoice(new(summit.Setting, summit.Optimum.Trend)).Local().How.Error
                > problem.Options.PredictionTolerance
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
            ProbeError = takesValue && !other.Probes(problem) ? 0 : summit.ProbeError,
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
