namespace GpSampling;

/// <summary>A kernel that is Markov in time has one engine, which is exact. Only a cycle is cut off, and that is measured against more harmonics.</summary>
/// <remarks>A cycle can turn out so sharp that its harmonics cost more than the other engines. A fit then goes on with those.</remarks>
internal sealed class MarkovChoice(Problem problem) : EngineChoice
{
    // This much log-likelihood is worth more harmonics.
    private const double Noticeable = 1e-4;

    // A step of time costs about as much as this many rows.
    private const int RowsPerStep = 12;

    private readonly Thresholds _sizes = problem.Options.Thresholds;
    private readonly FormulaChoice _others = new(problem);

    public override ModelEngine First =>
        problem.Timeline is not null
            ? new MarkovEngine()
            : throw Require.Invalid(
                "options",
                $"The markov method needs the rows at up to {Timeline.MostStations} places, and they are at more. Leave the method automatic."
            );

    public override double LastStep => problem.Data.Count > _sizes.FewSites ? 0.5 : 0;

    private bool HasCycles => MarkovEngine.FormOf(problem.Kernel, problem).HasCycles;

    /// <summary>Whether a filter was asked for, or is the cheapest way.</summary>
    /// <param name="problem">A problem of a kernel.</param>
    /// <param name="needsFisher">Whether Fisher's own information is wanted, which a dense factor gives and a filter only estimates.</param>
    public static bool Suits(Problem problem, bool needsFisher)
    {
        Thresholds sizes = problem.Options.Thresholds;
        int rows = problem.Data.Count;
        if (!problem.Options.IsAutomatic || rows <= (needsFisher ? sizes.Exact : sizes.Tiny) || problem.HasManyLevels)
            return problem.Options.Method == FitMethod.Markov;
        int levels = problem.Design.Levels.Count;
        return (levels <= sizes.FewLevels || (double)rows * levels * levels <= sizes.FilterLevels)
            && problem.Timeline is not null
            && IsCheap(problem, problem.Kernel, TimeTerm.UsualHarmonics);
    }

    public override IEnumerable<FitStage> Stages(Func<Setting> start) =>
        HasCycles && problem.Options.IsAutomatic && !IsCheap(problem, start().Kernel, TimeTerm.MostHarmonics)
            ? _others.Stages(start)
            : base.Stages(start);

    /// <summary>A step of the filter costs about what one of the compact likelihood does.</summary>
    public override double Enough(ModelEngine engine) =>
        _others.Enough(engine is MarkovEngine ? new LocalEngine(problem.Options.Neighbors) : engine);

    public override Summit Inspect(Summit summit, Objective objective) =>
        summit.Engine is MarkovEngine ? summit : _others.Inspect(summit, objective);

    public override (Summit Summit, ModelEngine? Finer) Check(
        Summit summit,
        double gained,
        Func<Summit, Predictor>? condition = null
    )
    {
        if (summit.Engine is not MarkovEngine)
            return _others.Check(summit, gained, condition);
        if (!HasCycles)
            return (summit, null);
        ModelEngine finer = summit.Engine.Finer();
        Estimate held = summit.Estimate.Held();
        using var objective = Objective.Create(finer, summit.Setting.For(problem, held.Covariance), held, summit.Mode);
        double logPrior = summit.Estimate.Named.Sum(own =>
            own is { IsFixed: false, Prior: { } prior } ? prior.At(own.Value!.Value).LogDensity : 0
        );

        // The harmonics beyond the finer engine's are fainter still, and add at most as much again.
        double error = 2 * Math.Abs(objective.Evaluate(held.Coefficients) + logPrior - summit.Optimum.LogLikelihood);
        ModelEngine? next =
            !(error > Noticeable) ? null
            : problem.Options.IsAutomatic && !IsCheap(problem, summit.Setting.Kernel, finer.Neighbors)
                ? (error > Matters / 4 ? _others.First : null)
            : finer.Neighbors <= TimeTerm.MostHarmonics ? finer
            : null;
        return (summit with { ValueError = error, Loss = summit.Optimum.Values.Length > 0 ? error : 0 }, next);
    }

    /// <summary>A model from a file stays as it was. A smoother that is too large leaves the predictions to the approximations.</summary>
    public override Predictor CreatePredictor(TunedModel model)
    {
        if (model.Chosen is { Method: PredictionMethod.Markov } chosen)
            return Build(model, chosen);
        if (model.Chosen is not null || model.Tuned != FitMethod.Markov)
            return _others.CreatePredictor(model);

        MarkovForm form = MarkovEngine.FormOf(MarkovForm.Held(model.Setting.Kernel), problem);
        int harmonics = TimeModel.Harmonics(form);
        if (!Affords(problem, MarkovEngine.SmootherBytes(model.Setting, 2 * harmonics)))
            return _others.CreatePredictor(model);
        return Build(model, new(PredictionMethod.Markov, harmonics))
            .DisposeOnFailure(predictor =>
            {
                if (!form.HasCycles)
                    return;
                var targets = new TrialTargets(problem);
                using Predictor finer = Build(model, new(PredictionMethod.Markov, 2 * harmonics));
                predictor.Kriging.How = predictor.How.Plus(
                    2 * targets.Ask(finer, targets.Usual).ErrorOf(targets.Ask(predictor, targets.Usual))
                );
            });
    }

    /// <summary>The other ways serve where the targets are at too many places.</summary>
    public override IEnumerable<ModelEngine> Samplers(SampleRequest request, FitMethod tuned, bool drawsMany) =>
        [
            .. request.Kriging is MarkovKriging ? [new MarkovEngine()] : (ModelEngine[])[],
            .. KernelSamplers.For(request, tuned, drawsMany),
        ];

    /// <summary>Whether a gradient by the filter, at two passes a parameter, costs less than a dense one, and a row not too much.</summary>
    private static bool IsCheap(Problem problem, Kernel kernel, int harmonics)
    {
        Timeline line = problem.Timeline!;
        double size = (double)line.Stations.Count * new TimeModel(MarkovEngine.FormOf(kernel, problem), harmonics).Size;
        double work = size * size * (line.Count + ((double)RowsPerStep * line.Moments));
        int passes = 1 + (2 * kernel.Parameters.Count(parameter => !parameter.IsFixed));

        // With a family a dense factor merges the rows at one site, and a filter holds all its gains.
        return passes * work <= Math.Pow(problem.NeedsLaplace ? problem.Places.Count : line.Count, 3)
            && work <= problem.Options.Thresholds.FilterRow * line.Count
            && (!problem.NeedsLaplace || Affords(problem, KalmanSmoother.Bytes(line.Count, size, columns: 2)));
    }

    /// <summary>Half the limit is left for the rest of the model, and for its user.</summary>
    private static bool Affords(Problem problem, double bytes) =>
        2 * bytes <= MemoryLimitException.Allowed(problem.Options.MaxBytes);

    private static Predictor Build(TunedModel model, Approximation how) =>
        new(new MarkovEngine(how.Neighbors).Condition(model.Setting, how), model.Trend);
}
