namespace GpSampling;

/// <summary>One climb that a fit may make.</summary>
/// <param name="Engine">What it climbs.</param>
/// <param name="IsDue">Whether it is made, given the best summit so far.</param>
/// <param name="Resumes">Whether it goes on from that summit, and not from the starts.</param>
internal sealed record FitStage(ModelEngine Engine, Func<Summit?, bool> IsDue, bool Resumes = false);

/// <summary>A tuned model that is to predict.</summary>
/// <param name="Setting">The model.</param>
/// <param name="Trend">As tuned, for an engine that has no likelihood of its own.</param>
/// <param name="Tuned">The method that tuned it.</param>
internal sealed record TunedModel(Setting Setting, TrendEstimate? Trend, FitMethod Tuned = default)
{
    /// <summary>How it predicts, if that was chosen before.</summary>
    public Approximation? Chosen { get; init; }

    /// <summary>An error that the result has besides its own.</summary>
    public double ModeError { get; init; }

    /// <summary>Gives the trend with its precision, if what was tuned lacks that. Only local kriging asks.</summary>
    public Lazy<TrendEstimate>? WholeTrend { get; init; }

    /// <summary>What the factor of tuning has said, if it was asked.</summary>
    public Rehearsal? Rehearsal { get; init; }

    /// <summary>Whether it is from a file that holds no choice. It gets no cells, so that its seeds keep their fields.</summary>
    public bool IsOfOldFile { get; init; }

    /// <summary>As <see cref="Approximation.Colors"/>, for a posterior factor that is yet to be chosen.</summary>
    public int Colors => Setting.Problem.HasManyLevels && !IsOfOldFile ? Approximation.Unknown : 0;

    public Predictor CreatePredictor() => EngineChoice.For(Setting.Problem, Chosen).CreatePredictor(this);
}

/// <summary>Which engines tune, predict and sample a problem: for a fit, for more rows and for the user's own optimiser alike.</summary>
internal abstract class EngineChoice
{
    /// <summary>An error of this much log-likelihood can change a comparison of models: Akaike's criterion charges it for a parameter.</summary>
    public const double Matters = 1;

    /// <summary>A gain of log-likelihood that the real search will make up in its first step.</summary>
    public const double EnoughForAStart = 0.02;

    /// <summary>The engine to start on.</summary>
    public abstract ModelEngine First { get; }

    /// <summary>Whether a fit may end on another engine.</summary>
    public virtual bool IsOpen => false;

    /// <summary>The same problem by another method, if the library chose one that may fail to meet the tolerance.</summary>
    public virtual Problem? Fallback => null;

    /// <summary>With many sites, derivatives are too dear to confirm a step of this gain, which is a standard error long.</summary>
    public abstract double LastStep { get; }

    /// <summary>The error of a log-likelihood that is not worth a warning.</summary>
    /// <remarks>
    /// Two models that predict each of n values alike to within δ standard deviations have log-likelihoods that differ by δ√n by
    /// chance alone. An error below that, for a δ of 0.02, can only decide between models that predict the same.
    /// </remarks>
    public static double Tolerable(Problem problem) => Math.Max(Matters, 0.02 * Math.Sqrt(problem.Data.Values.Length));

    /// <summary>The one place that asks what kind of term a field is.</summary>
    public static EngineChoice For(Problem problem, bool needsFisher = false) =>
        problem.Field is not KernelTerm ? new DiscreteChoice(problem)
        : MarkovChoice.Suits(problem, needsFisher) ? new MarkovChoice(problem)
        : new FormulaChoice(problem, needsFisher);

    /// <summary>The same for a model, which keeps a filter that was chosen for it, however the sizes would choose now.</summary>
    public static EngineChoice For(Problem problem, Approximation? chosen) =>
        chosen?.Method == PredictionMethod.Markov ? new MarkovChoice(problem) : For(problem);

    /// <summary>The climbs of a fit, in their order.</summary>
    /// <param name="start">Gives the first start.</param>
    public virtual IEnumerable<FitStage> Stages(Func<Setting> start) => [new(First, _ => true)];

    /// <summary>The gain of log-likelihood that is not worth another step.</summary>
    public abstract double Enough(ModelEngine engine);

    /// <summary>Adds to a summit what its check will need of the objective, which rests there and is about to be freed.</summary>
    public virtual Summit Inspect(Summit summit, Objective objective) => summit;

    /// <summary>Measures a summit's errors, and names a finer engine if that is worth tuning on.</summary>
    /// <param name="summit">The summit.</param>
    /// <param name="gained">What the last change of engine gained, which bounds what the next can.</param>
    /// <param name="condition">Makes the predictor of a summit, where a model is wanted.</param>
    public virtual (Summit Summit, ModelEngine? Finer) Check(
        Summit summit,
        double gained,
        Func<Summit, Predictor>? condition = null
    ) => (summit, null);

    public abstract Predictor CreatePredictor(TunedModel model);

    /// <summary>The engines that may draw some samples. The order in which they are tried decides a seed's field.</summary>
    public abstract IEnumerable<ModelEngine> Samplers(SampleRequest request, FitMethod tuned, bool drawsMany);
}

/// <summary>A field on given unknowns has one engine: that of its prior factor, or recovery where it has none.</summary>
internal sealed class DiscreteChoice(Problem problem) : EngineChoice
{
    public override ModelEngine First => Engine(hasPrior: problem.Options.Method != FitMethod.Recovery);

    public override Problem? Fallback =>
        problem is { Options.IsAutomatic: true, Field.IsRecoverable: true, NeedsLaplace: false } ? problem.ByRecovery() : null;

    public override double LastStep => problem.Field.Unknowns!.Count > problem.Options.Thresholds.FewSites ? 0.5 : 0;

    /// <summary>A step through a solver may cost hundreds of solves.</summary>
    public override double Enough(ModelEngine engine) => engine is DiscreteEngine ? 4e-3 : 1e-3;

    public override Predictor CreatePredictor(TunedModel model)
    {
        Kriging kriging = Engine(model.Setting.Prior is not null)
            .Condition(model.Setting, model.Chosen ?? new() { Colors = model.Colors });
        Predictor? predictor = null;
        kriging.DisposeOnFailure(_ => predictor = new(kriging, model.Trend));
        kriging.How = kriging.How.Plus(model.ModeError);
        return predictor!;
    }

    public override IEnumerable<ModelEngine> Samplers(SampleRequest request, FitMethod tuned, bool drawsMany) =>
        [Engine(request.Setting.Prior is not null)];

    private static ModelEngine Engine(bool hasPrior) => hasPrior ? new DiscreteEngine() : new RecoveredEngine();
}
