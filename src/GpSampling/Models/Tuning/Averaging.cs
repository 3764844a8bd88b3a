namespace GpSampling;

/// <summary>
/// Stands for the parameters' posterior by a few models of equal weight, at the points of its <see cref="ParameterSpread"/>.
/// </summary>
internal static class Averaging
{
    private const double Retreat = 0.7;
    private const int MostRetreats = 12;

    /// <summary>Adds the members to a fit that asks for them.</summary>
    public static (ModelState State, Predictor Predictor) Around((ModelState State, Predictor Predictor) fit)
    {
        ModelState mode = fit.State;
        if (!mode.Problem.Options.Average)
            return fit;
        ParameterSpread spread = ParameterSpread.Of(mode);
        Dictionary<string, (double, double)> intervals = mode.Outcome.Intervals.ToDictionary();
        foreach ((int j, Parameter parameter) in spread.Parameters.Index())
            intervals[parameter.Name] = spread.Interval(j);
        ModelState state = mode with { Outcome = mode.Outcome with { Intervals = intervals } };
        return WithMembers((state, fit.Predictor), spread.Points().Select(values => Member(mode, values)));
    }

    /// <summary>Conditions a model and its members on other data, each at its own values.</summary>
    public static (ModelState State, Predictor Predictor) Hold(ModelState state, Observations data, bool checks) =>
        WithMembers(Fitting.Hold(state, data, checks), state.Members.Select(member => Fitting.Hold(member, data, checks)));

    /// <summary>The posterior has no weight where the prior is not positive definite, so a point that lies there moves toward the mode.</summary>
    private static (ModelState, Predictor) Member(ModelState mode, Dictionary<string, double> values)
    {
        IReadOnlyDictionary<string, double> center = mode.Report().Parameters;
        for (int retreat = 0; ; retreat++)
        {
            try
            {
                return Fitting.Hold(At(mode, values), mode.Problem.Given, checks: true);
            }
            catch (NotPositiveDefiniteException) when (retreat < MostRetreats)
            {
                values = values.ToDictionary(own => own.Key, own => double.Lerp(center[own.Key], own.Value, Retreat));
            }
        }
    }

    /// <summary>A model at other values, yet to be conditioned. It keeps a prior factor only if that still holds.</summary>
    private static ModelState At(ModelState state, Dictionary<string, double> values)
    {
        Parameter[] Moved(IEnumerable<Parameter> all) =>
            [
                .. all.Select(parameter =>
                    values.TryGetValue(parameter.Name, out double value) ? parameter with { Value = value } : parameter
                ),
            ];
        Parameter[] covariance = Moved(state.Setting.Parameters);
        RaggedFactor? prior = covariance.Field().SequenceEqual(state.Setting.Parameters.Field()) ? state.Setting.Prior : null;
        return state with
        {
            Setting = new Setting(state.Problem, covariance, prior) { Groups = Moved(state.Setting.Groups) },
            Family = state.Family?.With(Moved(state.Family.Parameters)),
        };
    }

    private static (ModelState, Predictor) WithMembers(
        (ModelState State, Predictor Predictor) fit,
        IEnumerable<(ModelState, Predictor)> members
    )
    {
        (ModelState state, Predictor predictor) = fit;
        try
        {
            foreach ((ModelState member, Predictor own) in members)
            {
                predictor.Members = [.. predictor.Members, own];
                predictor.Kriging.How = predictor.How with { Error = Math.Max(predictor.How.Error, own.How.Error) };
                state = state with
                {
                    Members = [.. state.Members, member],
                    How = predictor.How,
                    Outcome = state.Outcome with
                    {
                        Evaluations = state.Outcome.Evaluations + member.Outcome.Evaluations,
                        Solves = state.Outcome.Solves + member.Outcome.Solves,
                        Seconds = state.Outcome.Seconds + member.Outcome.Seconds,
                    },
                };
            }

            return (state, predictor);
        }
        catch
        {
            predictor.Dispose();
            state.Release();
            throw;
        }
    }
}
