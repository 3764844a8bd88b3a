namespace GpSampling;

/// <summary>The course of a fit: find a start on a cheap likelihood, climb the real one, choose how to predict, and report.</summary>
internal sealed class Tuner(Problem problem, bool isWarm)
{
    // Gains of log-likelihood that are not worth another step. A step through a solver costs hundreds of solves.
    public const double Enough = 1e-5;
    public const double EnoughForLargeData = 1e-3;
    public const double EnoughForASolver = 4e-3;

    public const int MostPlans = 3;

    private readonly FitRecord _record = new(problem);

    /// <summary>Fits any problem. A warm one starts from its own values, with no search for others.</summary>
    public static GpModel Fit(Problem problem, bool isWarm = false) =>
        problem.WithFallback(attempt =>
            attempt.NeedsLaplace ? new LaplaceTuner(attempt, isWarm).Run() : new Tuner(attempt, isWarm).Run()
        );

    public static ToleranceNotMetException Wandering(Problem problem, double error) =>
        new(
            problem.Options.Tolerance,
            error,
            "The parameters keep moving to where the plan is too coarse. Start nearer, or bound them."
        );

    private GpModel Run()
    {
        Parameter[] parameters = StartingValues.Candidates(problem).First();
        int evaluations = 0;
        if (problem.Design.Freedom <= 0)
            parameters = parameters.AllFixed();
        else if (problem.Kernel is not null && parameters.AnyFree() && !isWarm)
            parameters = StartSearch.Run(problem, ref evaluations);
        _record.Evaluations += evaluations;
        return problem.Options.Method is FitMethod.Recovery or FitMethod.Regression
            ? ThroughProducts(parameters)
            : ThroughFormula(parameters);
    }

    public static NotPositiveDefiniteException Singular() =>
        new($"the observations' covariance cannot be factored at the starting values");

    private GpModel ThroughFormula(Parameter[] parameters)
    {
        Problem used = problem;
        Optimum optimum = Climb(used, ref parameters) ?? throw Singular();
        PredictionChoice Choice() => new(used, problem.Kernel!.With(parameters), () => optimum.Trend);
        problem.Options.Progress?.Report(new ModelProgress("check", 0, null));

        PredictionChoice choice = Choice();
        (Predictor Predictor, Approximation How)? local = null;
        if (problem.Options is { IsAutomatic: true, Method: FitMethod.Compact })
        {
            // The compact likelihood is local kriging of each row from those before it, so it is as good as that.
            local = choice.MeasureLocal();
            bool accurate =
                local.Value.How.Error <= problem.Options.PredictionTolerance && problem.Places.Count == problem.Data.Count;
            if (!accurate && choice.SuitsPosterior)
            {
                bool anyFree = parameters.AnyFree();
                if ((anyFree ? Climb(problem.By(FitMethod.Posterior), ref parameters) : optimum) is { } better)
                {
                    used = problem.By(FitMethod.Posterior);
                    optimum = better;
                    choice = Choice();
                    local = null;
                }
            }
        }

        (Predictor predictor, Approximation how) = choice.Choose(local);

        // Where no approximation could predict, none will have tuned well either.
        bool polishes =
            problem.Options.IsAutomatic && used.Options.Method != FitMethod.Exact && problem.Data.Count <= StartSearch.SmallData;
        if (
            how.Method == PredictionMethod.Exact
            && polishes
            && problem.Places.Count > FitOptions.MostExact
            && parameters.AnyFree()
        )
        {
            Parameter[] polished = parameters;
            if (Climb(problem.By(FitMethod.Exact), ref polished) is { } exact)
            {
                predictor.Dispose();
                return Exactly(polished, exact);
            }
        }

        // Asked for by name, the compact likelihood is also the one that is reported.
        if (predictor.LogLikelihood is { } value && (problem.Options.IsAutomatic || used.Options.Method != FitMethod.Compact))
            optimum = optimum with { LogLikelihood = value, Trend = predictor.Trend };
        return Finish(used, parameters, optimum, how, predictor, null);
    }

    private GpModel Exactly(Parameter[] parameters, Optimum optimum)
    {
        var state = new ModelState(
            problem.By(FitMethod.Exact),
            parameters,
            optimum.Trend,
            new Approximation(PredictionMethod.Exact),
            null
        );
        return _record.Finish(state, optimum, state.CreatePredictor().Predictor);
    }

    /// <summary>A plan made at the start may be too coarse for where the search ends, and is then made again there.</summary>
    private GpModel ThroughProducts(Parameter[] parameters)
    {
        for (int plans = 1; ; plans++)
        {
            using var likelihood = GaussianLikelihood.Create(problem, parameters, problem.Options);
            var solver = (likelihood.Route as PosteriorRoute)?.Family as SolverPrior;
            if (solver is not null)
                parameters = WithoutSolves(likelihood, parameters, solver);
            Optimum optimum = Climb(likelihood, ref parameters, solver is null ? EnoughForLargeData : EnoughForASolver)
                ?? throw Unfactorable();

            double[] values = parameters.Values();
            RaggedFactor? prior = solver?.Finish(NuggetLast.Field(values));
            double error = (likelihood.Route as RecoveryRoute)?.Error(values) ?? prior?.Report.Error ?? double.PositiveInfinity;
            if (error <= problem.Options.Tolerance)
                return prior is null
                    ? Finish(problem, parameters, optimum, null, null, null)
                    : WithPrior(parameters, optimum, prior);
            prior?.Dispose();
            if (plans == MostPlans)
                throw Wandering(problem, error);
        }
    }

    private GpSamplingException Unfactorable() =>
        problem.Options.Method == FitMethod.Regression
            ? new ToleranceNotMetException(
                problem.Options.Tolerance,
                double.PositiveInfinity,
                "The posterior cannot be factored at the starting values. Allow for a nugget, or use the recovery method."
            )
            : Singular();

    private GpModel WithPrior(Parameter[] parameters, Optimum optimum, RaggedFactor prior)
    {
        var kriging = new FieldKriging(problem, prior, parameters.Nugget().Value!.Value);
        var predictor = Predictor.Create(problem, kriging, () => optimum.Trend);
        Optimum final = optimum with
        {
            LogLikelihood = predictor.LogLikelihood ?? optimum.LogLikelihood,
            Trend = predictor.Trend,
        };
        return Finish(
            problem,
            parameters,
            final,
            new Approximation(PredictionMethod.Posterior, Error: kriging.Error),
            predictor,
            prior
        );
    }

    /// <summary>Tunes the nugget and any parameter that only scales, which costs no solves, so that the dear steps start well.</summary>
    private static Parameter[] WithoutSolves(GaussianLikelihood likelihood, Parameter[] parameters, SolverPrior solver)
    {
        bool[] costless = [.. solver.Powers.Select(power => power != 0), true];
        var route = (PosteriorRoute)likelihood.Route;
        route.Skips = index => !costless[index];
        Optimum? found = new FisherScoring(likelihood, StartSearch.EnoughForAStart).Maximize(parameters.FreeValues());
        route.Skips = null;
        return found is null ? parameters : parameters.Moved(found.Values);
    }

    private Optimum? Climb(Problem on, ref Parameter[] parameters)
    {
        using var likelihood = GaussianLikelihood.Create(on, parameters, on.Options);
        bool cheap = on.Options.Method != FitMethod.Posterior && on.Data.Count <= StartSearch.SmallData;
        return Climb(likelihood, ref parameters, cheap ? Enough : EnoughForLargeData);
    }

    private Optimum? Climb(GaussianLikelihood likelihood, ref Parameter[] parameters, double enough)
    {
        Optimum? optimum = WithGrowingNugget(parameters)
            .Select(from => new FisherScoring(likelihood, enough, _record.Step).Maximize(from.FreeValues()))
            .FirstOrDefault(found => found is not null);
        _record.Evaluations += likelihood.Evaluations;
        parameters = optimum is null ? parameters : parameters.Moved(optimum.Values);
        return optimum;
    }

    /// <summary>A start, and then the same with ever larger nuggets: the cheap likelihood may allow one at which the real one is singular.</summary>
    private IEnumerable<Parameter[]> WithGrowingNugget(Parameter[] start)
    {
        yield return start;
        Parameter nugget = start.Nugget();
        for (double share = 1e-13; share < 1 && !nugget.IsFixed; share *= 100)
        {
            if (share * problem.Design.Variance is double value && value > nugget.Value && !(value > nugget.Upper))
                yield return NuggetLast.Join(start.Field(), nugget with { Value = value });
        }
    }

    private GpModel Finish(
        Problem used,
        Parameter[] parameters,
        Optimum optimum,
        Approximation? how,
        Predictor? predictor,
        RaggedFactor? prior
    ) => _record.Finish(new ModelState(used, parameters, optimum.Trend, how, prior), optimum, predictor);
}
