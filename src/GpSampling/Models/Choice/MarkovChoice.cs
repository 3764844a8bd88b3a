namespace GpSampling;

/// <summary>A kernel that is Markov in time has one engine, which is exact. Only a cycle is cut off, and that is measured against more harmonics.</summary>
internal sealed class MarkovChoice(Problem problem) : EngineChoice
{
    // This much log-likelihood is worth more harmonics.
    private const double Noticeable = 1e-4;

    // A step of time costs about as much as this many rows.
    private const int RowsPerStep = 8;

    private readonly Thresholds _sizes = problem.Options.Thresholds;

    public override ModelEngine First =>
        problem.Timeline is not null
            ? new MarkovEngine()
            : throw Require.Invalid(
                "options",
                $"The markov method needs the rows at up to {Timeline.MostStations} places, and they are at more. Leave the method automatic."
            );

    public override double LastStep => problem.Data.Count > _sizes.FewSites ? 0.5 : 0;

    /// <summary>Whether a filter was asked for, or is the cheapest way.</summary>
    /// <param name="problem">A problem of a kernel.</param>
    /// <param name="needsFisher">Whether Fisher's own information is wanted, which a dense factor gives and a filter only estimates.</param>
    public static bool Suits(Problem problem, bool needsFisher)
    {
        Thresholds sizes = problem.Options.Thresholds;
        int rows = problem.Data.Count;
        if (!problem.Options.IsAutomatic || rows <= (needsFisher ? sizes.Exact : sizes.Tiny) || problem.HasManyLevels)
            return problem.Options.Method == FitMethod.Markov;
        if (problem.Timeline is not { } line)
            return false;

        // With a family the rows at one site are merged for a dense factor, and all gains are held.
        double size =
            (double)line.Stations.Count
            * new TimeModel(MarkovEngine.FormOf(problem.Kernel, problem), TimeTerm.UsualHarmonics).Size;
        double work = size * size * (rows + ((double)RowsPerStep * line.Moments));
        double dense = Math.Pow(problem.NeedsLaplace ? problem.Places.Count : rows, 3) / 8;
        return work <= Math.Min(dense, sizes.FilterRow * rows)
            && (!problem.NeedsLaplace || Affords(problem, KalmanSmoother.Bytes(rows, size, columns: 2)));
    }

    public override double Enough(ModelEngine engine) =>
        problem.Options.Quick ? EnoughForAStart
        : problem.Data.Count <= _sizes.Small ? 1e-5
        : 1e-3;

    public override (Summit Summit, ModelEngine? Finer) Check(
        Summit summit,
        double gained,
        Func<Summit, Predictor>? condition = null
    )
    {
        if (!MarkovEngine.FormOf(problem.Kernel, problem).HasCycles)
            return (summit, null);
        ModelEngine finer = summit.Engine.Finer();
        Estimate held = summit.Estimate.Held();
        using var objective = Objective.Create(finer, summit.Setting.For(problem, held.Covariance), held, summit.Mode);

        // The harmonics beyond the finer engine's are fainter still, and add at most as much again.
        double logPrior = summit.Estimate.Named.Sum(own =>
            own is { IsFixed: false, Prior: { } prior } ? prior.At(own.Value!.Value).LogDensity : 0
        );
        double error = 2 * Math.Abs(objective.Evaluate(held.Coefficients) + logPrior - summit.Optimum.LogLikelihood);
        bool goesOn = error > Noticeable && finer.Neighbors <= TimeTerm.MostHarmonics;
        return (summit with { ValueError = error, Loss = summit.Optimum.Values.Length > 0 ? error : 0 }, goesOn ? finer : null);
    }

    /// <summary>A model from a file stays as it was. A smoother that is too large leaves the predictions to the approximations.</summary>
    public override Predictor CreatePredictor(TunedModel model)
    {
        if (model.Chosen is { Method: PredictionMethod.Markov } chosen)
            return Build(model, chosen);
        if (model.Chosen is not null || model.Tuned != FitMethod.Markov)
            return new FormulaChoice(problem).CreatePredictor(model);

        MarkovForm form = MarkovEngine.FormOf(MarkovForm.Held(model.Setting.Kernel), problem);
        int harmonics = TimeModel.Harmonics(form);
        if (!Affords(problem, MarkovEngine.SmootherBytes(model.Setting, 2 * harmonics)))
            return new FormulaChoice(problem).CreatePredictor(model);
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

    /// <summary>Half the limit is left for the rest of the model, and for its user.</summary>
    private static bool Affords(Problem problem, double bytes) =>
        2 * bytes <= MemoryLimitException.Allowed(problem.Options.MaxBytes);

    private static Predictor Build(TunedModel model, Approximation how) =>
        new(new MarkovEngine(how.Neighbors).Condition(model.Setting, how), model.Trend);
}
