namespace GpSampling;

/// <summary>Chooses among the engines of a kernel.</summary>
/// <remarks>It starts on the cheapest engine that the size allows, and moves on to a finer one where <see cref="LikelihoodCheck"/> asks for that.</remarks>
internal sealed class FormulaChoice(Problem problem, bool needsFisher = false) : EngineChoice
{
    // This gain is a fifth of a standard error away, in all directions together.
    private const double NearEnough = 0.02;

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
            Resumes = !needsFisher,
        };

    private LikelihoodCheck Checker => new(problem, Size, Dense);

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
            FitMethod.Posterior when Size > _sizes.DearSteps => NearEnough,
            FitMethod.Exact when engine != First => 1e-3,
            FitMethod.Exact or FitMethod.Compact when Size <= _sizes.Small => 1e-5,
            _ => 1e-3,
        };

    public override IEnumerable<FitStage> Stages(Func<Setting> start)
    {
        if (IsOpen && First is LocalEngine)
            yield return new(Sparse, _ => HidesDetail(start) || (Size > _sizes.FewSites && FailsLocally(start())));
        yield return new(First, best => best is null);

        // A sparse factor needs a field that its neighbours do not determine, as they do under a very smooth kernel.
        if (IsOpen && problem.NeedsLaplace && Size <= _sizes.Small)
            yield return new(Dense, best => best is not { Optimum.Converged: true });
        if (IsOpen && First is LocalEngine)
            yield return new(
                Sparse,
                best => best is { Engine: LocalEngine } && NeedsPosterior(best.Setting, best.Optimum.Trend),
                Resumes: true
            );
    }

    public override Predictor CreatePredictor(TunedModel model) => new PredictionChoice(model).Create();

    public override IEnumerable<ModelEngine> Samplers(SampleRequest request, FitMethod tuned, bool drawsMany) =>
        KernelSamplers.For(request, tuned, drawsMany);

    public override Summit Inspect(Summit summit, Objective objective) => Checker.Inspect(summit, objective);

    public override (Summit Summit, ModelEngine? Finer) Check(
        Summit summit,
        double gained,
        Func<Summit, Predictor>? condition = null
    ) => summit.Engine is DenseEngine or RecoveredEngine ? (summit, null) : Checker.Run(summit, gained, condition);

    /// <summary>Where a few knots stand for the sites, the posterior factor is both the cheaper and the better.</summary>
    private bool HidesDetail(Func<Setting> start) => Sparse.Grain != default && start().Knots.CellsOf(Sparse.Grain) is not null;

    /// <summary>Whether a start already shows that the compact likelihood will not do. The effects of groups are not known there.</summary>
    private bool FailsLocally(Setting start)
    {
        // The trend is that of least squares, and taken as known.
        int p = problem.Design.Count;
        var trend = new TrendEstimate(
            new double[p],
            [.. Enumerable.Range(0, p * p).Select(i => i % (p + 1) == 0 ? Math.Sqrt(Size / problem.Scale) : 0)]
        );
        return problem.Design.Levels.Count == 0 && NeedsPosterior(start, trend);
    }

    /// <summary>The compact likelihood is local kriging of each row from those before it, so it is as good as that.</summary>
    private bool NeedsPosterior(Setting setting, TrendEstimate? trend) =>
        PredictionChoice.SuitsPosterior(setting)
        && (problem.Places.Count < problem.Data.Count || new PredictionChoice(new(setting, trend)).LocalFailsPlainly());
}
