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
    public Kernel? Kernel { get; } = Problem.Kernel?.With(Parameters);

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

    /// <summary>A model of other data at the same parameters. It shares the prior factor, and so costs no solves.</summary>
    public GpModel Condition(Observations data)
    {
        Parameter[] tuned = [.. Parameters.Select(parameter => parameter with { IsFixed = true })];
        FitOptions options = Problem.Options with { Progress = null };
        if (Prior is null)
            return new Tuner(new Problem(data, Kernel?.With(tuned), Problem.Box?.With(tuned), options)).Run();

        var state = new ModelState(new Problem(data, null, Problem.Box, options, tuned), tuned, Trend, null, Prior.Share());
        (Predictor predictor, Approximation how) = state.CreatePredictor();
        var report = new FitReport
        {
            LogLikelihood = predictor.LogLikelihood!.Value,
            Parameters = tuned.ToDictionary(parameter => parameter.Name, parameter => parameter.Value!.Value),
            Trend = state.Problem.Design.InOwnUnits(predictor.Trend.Correction),
            Converged = true,
            Method = options.Method,
        };
        return new GpModel(state with { Trend = predictor.Trend, How = how }, report, predictor);
    }
}
