namespace GpSampling;

/// <summary>Tries a grid of guesses on a cheap likelihood, and climbs from the best few, since a small data set can have several maxima.</summary>
internal static class StartSearch
{
    /// <summary>A gain of log-likelihood that the real search will make up in its first step.</summary>
    public const double EnoughForAStart = 0.02;

    /// <summary>Up to here an evaluation takes milliseconds, so extra starts and steps are free.</summary>
    public const int SmallData = 5000;

    // Up to here the exact likelihood is as cheap as the compact one.
    private const int TinyData = 300;

    public static Parameter[] Run(Problem problem, ref int evaluations)
    {
        int count = problem.Data.Count;
        (FitMethod method, int neighbors, int starts, double enough) = count switch
        {
            <= TinyData => (FitMethod.Exact, 27, 6, 1e-5),

            // A periodic kernel leans on rows a period away, which are not the nearest.
            <= FitOptions.MostExact when problem.Kernel!.Components.Any(component => component.Family == Family.Periodic) => (
                FitMethod.Exact,
                27,
                1,
                EnoughForAStart
            ),
            <= SmallData => (FitMethod.Compact, 27, 3, EnoughForAStart),
            _ => (FitMethod.Compact, 11, 1, EnoughForAStart),
        };
        FitOptions cheap = problem.Options with { Method = method, Neighbors = Math.Min(problem.Options.Neighbors, neighbors) };
        int steps = 0;
        Optimum? Climb(GaussianLikelihood likelihood, Parameter[] start) =>
            new FisherScoring(likelihood, enough, () => cheap.Progress?.Report(new ModelProgress("start", ++steps, null)))
            {
                HoldsPeriods = true,
            }.Maximize(start.FreeValues());

        Parameter[] best = StartingValues.Candidates(problem).First();
        using (var likelihood = GaussianLikelihood.Create(problem, best, cheap))
        {
            Optimum? Search(bool overrule) =>
                StartingValues
                    .Candidates(problem, overrule)
                    .Select(candidate => (Start: candidate, Value: likelihood.Evaluate(candidate.FreeValues())))
                    .OrderByDescending(trial => trial.Value)
                    .GroupBy(trial => string.Join(' ', trial.Start.Where(parameter => parameter.Role == Role.Period).Values()))
                    .SelectMany(samePeriods => samePeriods.Take(starts))
                    .Select(trial => Climb(likelihood, trial.Start))
                    .MaxBy(found => found?.LogLikelihood ?? double.NegativeInfinity);
            best = best.Moved((Search(overrule: false) ?? Search(overrule: true) ?? throw Tuner.Singular()).Values);
            evaluations += likelihood.Evaluations;
        }

        // Neighbours follow the anisotropy, so they are chosen again now that it is roughly known.
        if (
            method == FitMethod.Compact
            && problem.Kernel!.Components.Any(component => component.Lengths > 1 || component.Groups is { Length: > 0 })
        )
        {
            using var likelihood = GaussianLikelihood.Create(problem, best, cheap);
            best = Climb(likelihood, best) is { } again ? best.Moved(again.Values) : best;
            evaluations += likelihood.Evaluations;
        }

        return best;
    }
}
