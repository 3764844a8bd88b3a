namespace GpSampling;

/// <summary>All that a tuned model predicts from.</summary>
/// <param name="Problem">The data and options.</param>
/// <param name="Parameters">The tuned parameters.</param>
/// <param name="Trend">The trend that tuning found.</param>
/// <param name="How">How to predict, or null if that is yet to be chosen.</param>
/// <param name="Prior">A black box's prior factor at the tuned values, if regression found one.</param>
internal sealed record ModelState(
    Problem Problem,
    Parameter[] Parameters,
    TrendEstimate Trend,
    Approximation? How,
    RaggedFactor? Prior
)
{
    public Kernel? Kernel => Problem.Kernel?.With(Parameters);

    /// <summary>The covariance's parameters, and then any of the family.</summary>
    public Parameter[] AllParameters => [.. Parameters, .. Problem.Response?.Family.Parameters ?? []];

    public double Nugget => Parameters.Nugget().Value!.Value;

    public (Predictor Predictor, Approximation How) CreatePredictor()
    {
        if (Kernel is not null)
        {
            var choice = new PredictionChoice(Problem, Kernel, () => Trend);
            return How is { } chosen ? (choice.Build(chosen), chosen) : choice.Choose();
        }

        if (Prior is null)
        {
            var solver = new BlackBoxKriging(Problem.Data, Problem.Design, Problem.Box!.With(Parameters), Problem.Options);
            return (new Predictor(Problem, solver, Trend, null), new Approximation(PredictionMethod.Solver, Error: double.NaN));
        }

        var kriging = new FieldKriging(Problem, Prior, Nugget);
        return (
            Predictor.Create(Problem, kriging, () => Trend),
            new Approximation(PredictionMethod.Posterior, Error: kriging.Error)
        );
    }

    /// <summary>The problem of other data, from these parameters or held at them. The method is left to the library again if it was before.</summary>
    public Problem For(Observations data, bool isFixed)
    {
        Parameter[] Held(IEnumerable<Parameter> parameters) => isFixed ? parameters.AllFixed() : [.. parameters];
        ResponseFamily? family = Problem.Response?.Family;
        FitOptions options = Problem.Options with
        {
            Progress = isFixed ? null : Problem.Options.Progress,
            Family = family?.With(Held(family.Parameters)),
            Method = Problem.Options.IsAutomatic && Kernel is not null ? FitMethod.Auto : Problem.Options.Method,
        };
        if (isFixed && Prior is not null)
            return new Problem(data, null, Problem.Box, options, Held(Parameters)) { KnownPrior = Prior };
        return (Kernel ?? (object?)Problem.Box) is null
            ? throw new InvalidOperationException("Tuning needs the black box. Pass it to Load.")
            : new Problem(data, Kernel?.With(Held(Parameters)), Problem.Box?.With(Held(Parameters)), options);
    }

    /// <summary>A model of other data at the same parameters. It shares any prior factor, and so costs no solves.</summary>
    public GpModel Condition(Observations data)
    {
        // The parameters stay free for a later fit.
        GpModel model = Hold(For(data, isFixed: true));
        ResponseFamily? family = Problem.Response?.Family;
        return model.WithState(model.State with { Parameters = Parameters, Problem = model.State.Problem.WithFamily(family) });
    }

    private GpModel Hold(Problem problem)
    {
        if (problem.NeedsLaplace || (Prior is null && problem.Options.Method != FitMethod.Exact))
            return Tuner.Fit(problem, isWarm: true);

        // These predictors find the trend and the likelihood themselves.
        var record = new FitRecord(problem);
        var state = new ModelState(problem, [.. problem.Parameters], Trend, null, Prior?.Share());
        (Predictor predictor, Approximation how) = state.CreatePredictor();
        var optimum = new Optimum(
            [],
            predictor.LogLikelihood ?? throw Tuner.Singular(),
            [],
            [],
            Converged: true,
            predictor.Trend
        );
        return record.Finish(state with { Trend = predictor.Trend, How = how }, optimum, predictor);
    }
}
