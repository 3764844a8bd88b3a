using System.Diagnostics;

namespace GpSampling;

/// <summary>The course from data to a model: tune, choose how to predict, and report. A fit, a refit and more rows differ only in where they start.</summary>
internal static class Fitting
{
    /// <summary>Tunes from the user's own values and from guesses.</summary>
    public static (ModelState State, Predictor Predictor) Fit(Problem problem) => Tune(problem, problem, isWarm: false);

    /// <summary>Tunes from a model's values, unless those came from less than half as many rows, and so say little.</summary>
    public static (ModelState State, Predictor Predictor) Refit(ModelState state, Observations data)
    {
        if (state.Problem.Source is { Kernel: null, Box: null })
            throw new InvalidOperationException("Tuning needs the black box. Pass it to Load.");
        var asked = new Problem(data, state.Problem.Source, state.Problem.Options);
        bool isWarm = data.Count <= 2L * state.TunedRows;
        Problem started = SameSolver(state, isWarm ? asked.From(state.Estimate, hold: false) : asked);
        (ModelState found, Predictor predictor) = Tune(asked, started, isWarm);
        return (NuggetFloor.HasRisen(found, state) ? NuggetFloor.Reported(found, state) : found, predictor);
    }

    /// <summary>Conditions on other data at a model's values, which stay free for a later fit. Only a nugget that is too small for them moves. It shares any prior factor.</summary>
    public static (ModelState State, Predictor Predictor) Hold(ModelState state, Observations data, bool checks)
    {
        var asked = new Problem(data, state.Problem.Source, state.Problem.Options);
        Problem held = SameSolver(state, asked.From(state.Estimate, hold: true));
        held = held with
        {
            Source = held.Source with { Factor = state.Setting.Prior },
            Options = held.Options with { Progress = null },
        };
        (ModelState found, Predictor predictor) = HoldOrRaise(state, asked, held, checks);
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

    /// <summary>Does some work, and again by recovery if regression was the library's choice and does not meet the tolerance.</summary>
    public static T WithFallback<T>(Problem problem, Func<Problem, T> work)
    {
        try
        {
            return work(problem);
        }
        catch (ToleranceNotMetException) when (new EngineChoice(problem).FallsBack)
        {
            return work(ByRecovery(problem));
        }
    }

    /// <summary>Tunes, and again from there with a floor under the nugget if rounding has stopped that.</summary>
    private static (ModelState, Predictor) Tune(Problem asked, Problem started, bool isWarm)
    {
        if (!NuggetFloor.Applies(asked))
            return Run(asked, started, isWarm);
        (ModelState state, Predictor predictor) = RunAbove(asked, started, isWarm, checks: true, NuggetFloor.HasRepeats(asked));
        if (!NuggetFloor.StoppedByRounding(state))
            return (state, predictor);

        predictor.Dispose();
        (ModelState again, predictor) = RunAbove(
            asked,
            started.From(state.Estimate, hold: false),
            isWarm: true,
            checks: true,
            needsFloor: true
        );
        FitReport outcome = again.Outcome with
        {
            Evaluations = state.Outcome.Evaluations + again.Outcome.Evaluations,
            Seconds = state.Outcome.Seconds + again.Outcome.Seconds,
        };
        return (again with { Outcome = outcome }, predictor);
    }

    private static (ModelState, Predictor) HoldOrRaise(ModelState state, Problem asked, Problem held, bool checks)
    {
        if (NuggetFloor.Applies(asked))
            return RunAbove(asked, held, isWarm: true, checks, NuggetFloor.IsTooSmall(state.Setting, asked));
        try
        {
            return Run(asked, held, isWarm: true, checks);
        }
        catch (NotPositiveDefiniteException) when (asked is { Kernel: not null, NeedsLaplace: false, Data.Outputs: null })
        {
            throw NuggetFloor.TooSmall(state);
        }
    }

    /// <summary>Runs with ever higher floors under the nugget, until the covariance can be factored.</summary>
    private static (ModelState, Predictor) RunAbove(Problem asked, Problem started, bool isWarm, bool checks, bool needsFloor)
    {
        IEnumerable<Problem> raised = NuggetFloor
            .Floors(asked, started.Source.Parameters)
            .Select(floor => NuggetFloor.Above(started, floor));
        Problem[] attempts = needsFloor ? [.. raised.DefaultIfEmpty(started)] : [started, .. raised];
        for (int attempt = 0; ; attempt++)
        {
            try
            {
                return Run(asked, attempts[attempt], isWarm, checks);
            }
            catch (NotPositiveDefiniteException) when (attempt + 1 < attempts.Length)
            {
                // The next floor is higher.
            }
        }
    }

    private static Problem ByRecovery(Problem problem) =>
        problem with
        {
            Options = problem.Options with { Method = FitMethod.Recovery },
        };

    /// <summary>A solver that regression failed on once is not tried again, since that costs solves.</summary>
    private static Problem SameSolver(ModelState state, Problem problem) =>
        state.Outcome.Method == FitMethod.Recovery ? ByRecovery(problem) : problem;

    /// <summary>Tunes a problem that is the one which was asked, but for where its parameters start and whether they are held.</summary>
    private static (ModelState, Predictor) Run(Problem asked, Problem started, bool isWarm, bool checks = true)
    {
        long start = Stopwatch.GetTimestamp();
        started.RequireLikelihood();
        return WithFallback(WeakPriors.Fill(started), problem =>
        {
            var tuner = new Tuner(problem, new EngineChoice(problem));
            Summit summit = tuner.Run(isWarm, checks);
            problem.Options.Progress?.Report(new ModelProgress("check", 0, null));
            Predictor predictor = Condition(asked, summit);
            FitReport outcome = Outcome(problem, summit, predictor) with
            {
                Evaluations = tuner.Evaluations,
                Warning = tuner.Warning,
                Solves = problem.Source.Box?.Solves ?? 0,
                Seconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
            };
            ResponseFamily? family = asked.Options.Family?.With(AsAsked(asked.Options.Family.Parameters, summit.Estimate.Family));
            int rows = problem.Design.Freedom > 0 ? problem.Data.Count : 0;
            return (
                new ModelState(predictor.Kriging.Setting, family, predictor.Trend, predictor.How, rows, outcome)
                {
                    Curvature = new(summit.Estimate, summit.Optimum.Information),
                },
                predictor
            );
        });
    }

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
                AsAsked(asked.Source.Parameters, summit.Estimate.Covariance),
                AsAsked(asked.AskedGroups(), summit.Estimate.Groups)
            );
            TrendEstimate? trend = summit.Mode is null ? summit.Optimum.Trend : Coefficients(summit, setting);
            bool lacksPrecision = summit is { Mode: not null, Engine.Method: FitMethod.Posterior } && problem.Design.Width > 0;
            return new PredictionChoice(setting, trend)
            {
                ModeError = summit.ModeError,
                WholeTrend = lacksPrecision ? new(() => Uncertain(summit.Engine, setting).Given(trend!.Correction)) : null,
            }.Create(summit.Engine.Method);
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
        Route route = engine.CreateRoute(linear.For(linear.Problem, held), new(linear.Problem.Design, free: 0));
        using var gaussian = new GaussianObjective(linear.Problem, held, linear.Groups.AllFixed(), route);
        return double.IsFinite(gaussian.Evaluate([])) ? gaussian.Trend : throw Predictor.Undetermined();
    }

    private static FitReport Outcome(Problem problem, Summit summit, Predictor predictor)
    {
        // A dense predictor has the exact likelihood, and a solver's has a wider pattern than tuning had.
        bool exact = predictor.How.Method == PredictionMethod.Exact;
        bool better = !problem.NeedsLaplace && (exact || problem.Kernel is null) && problem.Options.Method != FitMethod.Compact;
        double? value = better ? predictor.LogLikelihood : null;
        Parameter[] free = [.. summit.Estimate.Named.Where(parameter => !parameter.IsFixed)];
        double logPrior = free.Sum(parameter => parameter.Prior?.At(parameter.Value!.Value).LogDensity ?? 0);
        Dictionary<string, double> errors = new Information(summit.Estimate, summit.Optimum.Information).StandardErrors(
            free.Length
        );
        return new FitReport
        {
            LogLikelihood = (value ?? (summit.Optimum.LogLikelihood - logPrior)) + problem.LogJacobian,
            LikelihoodError = Math.Max(exact && value is not null ? 0 : summit.ValueError, summit.Loss),
            LaplaceError = summit.LaplaceError,
            StandardErrors = errors,
            Intervals = free.Where(parameter => errors.ContainsKey(parameter.Name))
                .ToDictionary(parameter => parameter.Name, parameter => parameter.Interval(errors[parameter.Name])),
            Converged = summit.Optimum.Converged && (!problem.Design.UsesUpAnOutput || !problem.Source.Parameters.AnyFree()),
            AtBounds = [.. free.Where(parameter => parameter.IsAtBound).Select(parameter => parameter.Name)],
            Method =
                summit.Setting.Prior?.Report.Method == FactorMethod.Elimination ? FitMethod.Elimination : summit.Engine.Method,
        };
    }
}
