namespace GpSampling;

/// <summary>
/// Stands for the parameters' posterior by a few models of equal weight. In the logarithms of the d parameters with a prior, they
/// lie ±√d standard deviations from the mode along each axis of its curvature, which gives them its mean and covariance.
/// </summary>
internal static class Averaging
{
    /// <summary>Adds the members to a fit that asks for them.</summary>
    public static (ModelState State, Predictor Predictor) Around((ModelState State, Predictor Predictor) fit)
    {
        if (!fit.State.Problem.Options.Average)
            return fit;
        (Parameter[] uncertain, double[] root) = fit.State.Curvature!.Spread(parameter => parameter.Prior is not null);
        int d = uncertain.Length;
        double Moved(int j, int axis, int sign)
        {
            double value = uncertain[j].Value!.Value;
            double step = j < axis ? 0 : sign * Math.Sqrt(d) * root[(j * d) + axis];
            return Math.Clamp(value * Math.Exp(step / value), uncertain[j].Lower ?? 0, uncertain[j].Upper ?? double.MaxValue);
        }

        IEnumerable<ModelState> points =
            from axis in Enumerable.Range(0, d)
            from sign in (int[])[1, -1]
            select At(fit.State, Enumerable.Range(0, d).ToDictionary(j => uncertain[j].Name, j => Moved(j, axis, sign)));
        return WithMembers(fit, points, fit.State.Problem.Given, checks: true);
    }

    /// <summary>Conditions a model and its members on other data, each at its own values.</summary>
    public static (ModelState State, Predictor Predictor) Hold(ModelState state, Observations data, bool checks) =>
        WithMembers(Fitting.Hold(state, data, checks), state.Members, data, checks);

    /// <summary>A model at other values, yet to be conditioned. It keeps a prior factor only if that still holds.</summary>
    private static ModelState At(ModelState state, Dictionary<string, double> values)
    {
        Parameter[] Moved(IEnumerable<Parameter> all) =>
            [.. all.Select(parameter => values.TryGetValue(parameter.Name, out double value) ? parameter with { Value = value } : parameter)];
        Parameter[] covariance = Moved(state.Setting.Parameters);
        RaggedFactor? prior = covariance.Field().SequenceEqual(state.Setting.Parameters.Field()) ? state.Setting.Prior : null;
        return state with
        {
            Setting = new Setting(state.Problem, covariance, prior) { Groups = Moved(state.Setting.Groups) },
            Family = state.Family?.With(Moved(state.Family.Parameters)),
        };
    }

    private static (ModelState, Predictor) WithMembers((ModelState State, Predictor Predictor) fit, IEnumerable<ModelState> points, Observations data, bool checks)
    {
        (ModelState state, Predictor predictor) = fit;
        try
        {
            foreach (ModelState point in points)
            {
                (ModelState member, Predictor own) = Fitting.Hold(point, data, checks);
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
