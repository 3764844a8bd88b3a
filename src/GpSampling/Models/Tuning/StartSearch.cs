namespace GpSampling;

/// <summary>Finds where tuning starts. It tries a grid of guesses on a cheap likelihood, and climbs from the best few, since small data can have several maxima.</summary>
internal sealed class StartSearch(Problem problem)
{
    // A family's guesses hide a weak field under their noise, and a search cannot leave a variance of almost zero.
    private const double LeastShare = 0.05;

    private int _steps;

    public int Evaluations { get; private set; }

    /// <summary>The values that were given, and the most ordinary guess for the others.</summary>
    public Estimate Plain { get; } = Complete(problem, StartingValues.Candidates(problem).First(), problem.Scale / 2);

    public static NotPositiveDefiniteException Singular() =>
        new($"the observations' covariance cannot be factored at the starting values");

    /// <summary>The starts, the best first. With a family, each row's guess of its linear predictor is fitted as Gaussian data, which finds the lengths.</summary>
    public Estimate[] Run()
    {
        if (problem.Kernel is null || problem.Design.Variance == 0)
            return [Plain];
        if (!problem.NeedsLaplace)
            return [Plain.Covariance.AnyFree() ? Plain with { Covariance = Search(problem) } : Plain];
        if (!Plain.Covariance.Field().AnyFree())
            return [Plain];

        FitOptions gaussian = problem.Options with { Family = null, Method = FitMethod.Auto };
        Parameter[] found = Search(new Problem(problem.Data, Source.Of(problem.Kernel.WithNugget()), gaussian));
        static Parameter Settle(Parameter plain, Parameter fitted) =>
            plain with
            {
                Value = plain is { Role: Role.Variance, IsFixed: false }
                    ? Math.Min(plain.Upper ?? double.MaxValue, Math.Max(fitted.Value!.Value, LeastShare * plain.Value!.Value))
                    : fitted.Value,
            };
        double noise = Math.Max(found.Nugget().Value!.Value, LeastShare * LeastShare * problem.Scale);
        return
        [
            Complete(problem, NuggetLast.Join(Plain.Covariance.Field().Zip(found, Settle), Plain.Covariance.Nugget()), noise),
            Plain,
        ];
    }

    /// <summary>Adds what Laplace's approximation tunes besides: the family's parameters, and coefficients in the units of <see cref="Design.Columns"/>.</summary>
    private static Estimate Complete(Problem problem, Parameter[] covariance, double noise)
    {
        if (problem.Options.Family is not { NeedsLaplace: true } family)
            return new(covariance, [], []) { Groups = problem.StartingGroups() };
        Parameter Settle(Parameter own) =>
            own with
            {
                Value = own.Value ?? Math.Clamp(problem.Response!.Start(noise), own.Lower ?? 0, own.Upper ?? double.MaxValue),
            };
        return new(covariance, [.. family.Parameters.Select(Settle)], problem.Design.LeastSquares)
        {
            Groups = problem.StartingGroups(),
        };
    }

    private Parameter[] Search(Problem gaussian)
    {
        (ModelEngine engine, int starts, double enough) = new EngineChoice(gaussian).ForStarts();
        Parameter[] best = StartingValues.Candidates(gaussian).First();
        Objective Plan() => Objective.Create(engine, new Setting(gaussian, best), new Estimate(best, [], []), mode: null);
        Optimum? Climb(Objective objective, Parameter[] start) =>
            new FisherScoring(objective, enough, () =>
                problem.Options.Progress?.Report(new ModelProgress("start", ++_steps, null))
            )
            {
                HoldsPeriods = true,
            }.Maximize(start.FreeValues());

        using (Objective objective = Plan())
        {
            Optimum? Best(bool overrule) =>
                StartingValues
                    .Candidates(gaussian, overrule)
                    .Select(candidate => (Start: candidate, Value: objective.Evaluate(candidate.FreeValues())))
                    .OrderByDescending(trial => trial.Value)
                    .GroupBy(trial => string.Join(' ', trial.Start.Where(parameter => parameter.Role == Role.Period).Values()))
                    .SelectMany(samePeriods => samePeriods.Take(starts))
                    .Select(trial => Climb(objective, trial.Start))
                    .MaxBy(found => found?.LogLikelihood ?? double.NegativeInfinity);
            best = best.Moved((Best(overrule: false) ?? Best(overrule: true) ?? throw Singular()).Values);
            Evaluations += objective.Evaluations;
        }

        // Neighbours follow the anisotropy, so they are chosen again now that it is roughly known.
        if (engine is LocalEngine && gaussian.Kernel!.Components.Any(part => part.Lengths > 1 || part.Groups is { Length: > 0 }))
        {
            using Objective objective = Plan();
            best = Climb(objective, best) is { } again ? best.Moved(again.Values) : best;
            Evaluations += objective.Evaluations;
        }

        return best;
    }
}
