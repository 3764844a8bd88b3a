using System.Diagnostics;

namespace GpSampling;

/// <summary>Runs a <see cref="FitPlan"/>: tunes, chooses how to predict, and reports.</summary>
internal static class Fitting
{
    public static (ModelState State, Predictor Predictor) Run(FitPlan plan)
    {
        long start = Stopwatch.GetTimestamp();
        int evaluations = 0;
        while (true)
        {
            try
            {
                (ModelState state, Predictor predictor) = Attempt(plan);
                evaluations += state.Outcome.Evaluations;
                if (plan.After(state) is not { } again)
                {
                    double seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
                    return (
                        state with
                        {
                            Outcome = state.Outcome with { Evaluations = evaluations, Seconds = seconds },
                        },
                        predictor
                    );
                }

                predictor.Dispose();
                plan = again;
            }
            catch (GpSamplingException failure) when (plan.After(failure) is { } next)
            {
                plan = next;
            }
        }
    }

    /// <summary>Tunes a model again, and says so if that took a higher floor under its nugget.</summary>
    public static (ModelState State, Predictor Predictor) Refit(ModelState state, Observations data)
    {
        (ModelState found, Predictor predictor) = Run(FitPlan.Again(state, data));
        return (NuggetFloor.HasRisen(found, state) ? NuggetFloor.Reported(found, state) : found, predictor);
    }

    /// <summary>Conditions on other data at a model's values, which stay free for a later fit.</summary>
    public static (ModelState State, Predictor Predictor) Hold(ModelState state, Observations data, bool checks)
    {
        var plan = FitPlan.Holding(state, data, checks);
        ModelState found;
        Predictor predictor;
        try
        {
            (found, predictor) = Run(plan);
        }
        catch (NotPositiveDefiniteException) when (NuggetFloor.IsHeld(plan.Asked))
        {
            throw NuggetFloor.TooSmall(state, plan.Asked);
        }

        bool raised = found.Setting.Nugget != state.Setting.Nugget;
        Parameter[] parameters = NuggetLast.Join(
            state.Setting.Parameters.Field(),
            (raised ? found : state).Setting.Parameters.Nugget()
        );
        found = found with
        {
            Setting = found.Setting.For(found.Problem, parameters, state.Setting.Groups),
            Family = state.Family,
            TunedRows = state.TunedRows,
        };
        return (raised ? NuggetFloor.Reported(found, state) : found, predictor);
    }

    private static (ModelState, Predictor) Attempt(FitPlan plan)
    {
        plan.Attempts[0].RequireLikelihood();
        Problem problem = WeakPriors.Fill(plan.Attempts[0]);
        var tuner = new Tuner(problem, EngineChoice.For(problem));
        Summit summit = tuner.Run(plan.IsWarm, plan.Checks, reached => Condition(plan.Asked, reached));
        problem.Options.Progress?.Report(new ModelProgress("check", 0, null));
        Predictor predictor = summit.Predictor ?? Condition(plan.Asked, summit);
        FitReport measured = Outcome(problem, summit, predictor);
        FitReport outcome = measured with
        {
            Evaluations = tuner.Evaluations,
            Warning = Warnings.Join(
                ShiftWarning(summit, measured.LikelihoodError > EngineChoice.Tolerable(problem)),
                tuner.Warning
            ),
            Solves = problem.Field.Solves,
        };
        ResponseFamily? asked = plan.Asked.Options.Family;
        ResponseFamily? family = asked?.With(AsAsked(asked.Parameters, summit.Estimate.Family));
        int rows = problem.Design.Freedom > 0 ? problem.Data.Count : 0;
        var state = new ModelState(predictor.Kriging.Setting, family, predictor.Trend, predictor.How, rows, outcome);
        return (state with { Curvature = new(summit.Estimate, summit.Optimum.Information) }, predictor);
    }

    /// <summary>What an approximate likelihood does to the parameters, where that is much or its value is warned of.</summary>
    private static string? ShiftWarning(Summit summit, bool isWarnedOf) =>
        summit.Shift is { } shift && (shift > 1 || isWarnedOf)
            ? FormattableString.Invariant(
                $"an exact fit may move a parameter by {Math.Max(0.1, shift):F1} standard errors{(shift < 0.5 ? ", so the estimates stand" : "")}."
            )
            : null;

    /// <summary>Tuned parameters, of which those are fixed that the user fixed.</summary>
    private static Parameter[] AsAsked(IEnumerable<Parameter> asked, Parameter[] tuned) =>
        [.. asked.Zip(tuned, (own, found) => found with { IsFixed = own.IsFixed })];

    /// <summary>With a family, the model is the Gaussian one of the pseudo-data at the mode.</summary>
    private static Predictor Condition(Problem asked, Summit summit)
    {
        try
        {
            Problem problem = summit.Mode is { } mode ? asked.Linearized(mode.Pseudo) : asked;
            Setting setting = summit.Setting.For(
                problem,
                AsAsked(asked.Field.Parameters, summit.Estimate.Covariance),
                AsAsked(asked.AskedGroups(), summit.Estimate.Groups)
            );
            TrendEstimate? trend = summit.Mode is null ? summit.Optimum.Trend : Coefficients(summit, setting);
            bool lacksPrecision = summit.Engine.Method == FitMethod.Posterior && !trend!.IsValid(problem.Design.Width);
            return new TunedModel(setting, trend, summit.Engine.Method)
            {
                ModeError = summit.ModeError,
                Rehearsal = summit.Rehearsal,
                WholeTrend = lacksPrecision ? new(() => Uncertain(summit.Engine, setting).Given(trend!.Correction)) : null,
            }.CreatePredictor();
        }
        catch
        {
            summit.Setting.Prior?.Dispose();
            throw;
        }
    }

    /// <summary>The coefficients that Laplace's approximation has tuned, without their precision.</summary>
    private static TrendEstimate Coefficients(Summit summit, Setting linear) =>
        new([.. summit.Estimate.Coefficients.Zip(linear.Problem.Design.LeastSquares, (whole, taken) => whole - taken)], []);

    /// <summary>The trend of the pseudo-data, with its precision.</summary>
    private static TrendEstimate Uncertain(ModelEngine engine, Setting linear)
    {
        Parameter[] held = linear.Parameters.AllFixed();
        var layout = new Statistics(linear.Problem.Design, free: 0);
        Route route = engine.CreateRoute(linear.For(linear.Problem, held), layout);
        using var gaussian = new GaussianObjective(linear.Problem, [.. held, .. linear.Groups.AllFixed()], route, layout);
        return double.IsFinite(gaussian.Evaluate([])) ? gaussian.Trend : throw Predictor.Undetermined();
    }

    private static FitReport Outcome(Problem problem, Summit summit, Predictor predictor)
    {
        // A dense predictor has the exact likelihood, and a solver's has a wider pattern than tuning had.
        bool exact = predictor.How.Method == PredictionMethod.Exact;
        bool better =
            !problem.NeedsLaplace && (exact || summit.Setting.Prior is not null) && problem.Options.Method != FitMethod.Compact;
        double? value = better && predictor.How.Colors == 0 ? predictor.LogLikelihood : null;
        Parameter[] free = [.. summit.Estimate.Named.Where(parameter => !parameter.IsFixed)];
        double logPrior = free.Sum(parameter => parameter.PriorAt(parameter.Value!.Value).LogDensity);
        Dictionary<string, double> errors = new Information(summit.Estimate, summit.Optimum.Information).StandardErrors(
            free.Length
        );
        return new FitReport
        {
            LogLikelihood = (value ?? (summit.Optimum.LogLikelihood - logPrior)) + problem.LogJacobian,
            LikelihoodError = Math.Max(
                exact && value is not null ? 0 : double.Hypot(summit.ValueError, summit.ProbeError),
                summit.Loss
            ),
            LaplaceError = summit.LaplaceError,
            StandardErrors = errors,
            Intervals = free.Where(parameter => errors.ContainsKey(parameter.Name))
                .ToDictionary(parameter => parameter.Name, parameter => parameter.Interval(errors[parameter.Name])),
            Converged = summit.Optimum.Converged && (!problem.Design.UsesUpAnOutput || !problem.Field.Parameters.AnyFree()),
            AtBounds = [.. free.Where(parameter => parameter.IsAtBound).Select(parameter => parameter.Name)],
            Method =
                summit.Setting.Prior?.Report.Method == FactorMethod.Elimination ? FitMethod.Elimination : summit.Engine.Method,
        };
    }
}
