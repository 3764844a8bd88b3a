using System.Diagnostics;

namespace GpSampling;

/// <summary>The course of a fit: find a start on a cheap likelihood, climb the real one, and report.</summary>
internal sealed class Tuner(Problem problem, CancellationToken cancellation)
{
    // Gains of log-likelihood that are not worth another step.
    private const double Enough = 1e-5;
    private const double EnoughForLargeData = 1e-3;
    private const double EnoughForAStart = 0.02;

    // Up to here an evaluation takes milliseconds, so extra starts and steps are free.
    private const int SmallData = 5000;
    private const int MostPlans = 3;
    private int _evaluations;

    public (Parameter[] Parameters, TrendEstimate Trend, FitReport Report) Run()
    {
        long start = Stopwatch.GetTimestamp();
        Parameter[] parameters = StartingValues.Candidates(problem).First();
        bool informative = problem.Design.Freedom > 0;
        bool anyFree = parameters.Any(parameter => !parameter.IsFixed);
        if (!informative)
            parameters = [.. parameters.Select(parameter => parameter with { IsFixed = true })];
        else if (anyFree && problem.Kernel is not null)
            parameters = FindStart();

        for (int plans = 1; ; plans++)
        {
            using var likelihood = Likelihood.Create(problem, parameters, problem.Options, cancellation);
            bool cheap = problem.Options.Method != FitMethod.Recovery && problem.Data.Count <= SmallData;
            Optimum optimum = WithGrowingNugget(parameters)
                .Select(from => Climb(likelihood, from, cheap ? Enough : EnoughForLargeData))
                .FirstOrDefault(found => found is not null)
                ?? throw Singular();
            _evaluations += likelihood.Evaluations;
            parameters = Moved(parameters, optimum.Values);

            // A plan made at the start may be too coarse for where the search ended.
            double error = (likelihood.Route as RecoveryRoute)?.Error([.. parameters.Select(parameter => parameter.Value!.Value)])
                ?? 0;
            if (error <= problem.Options.Tolerance)
                return (
                    parameters,
                    optimum.Trend,
                    Describe(parameters, optimum with { Converged = optimum.Converged && (informative || !anyFree) }, start)
                );
            if (plans == MostPlans)
                throw new ToleranceNotMetException(
                    problem.Options.Tolerance,
                    error,
                    "The parameters keep moving to where the plan is too coarse. Start nearer, or bound them."
                );
        }
    }

    private static NotPositiveDefiniteException Singular() =>
        new($"the observations' covariance cannot be factored at the starting values");

    private static double[] FreeValues(Parameter[] parameters) =>
        [.. parameters.Where(parameter => !parameter.IsFixed).Select(parameter => parameter.Value!.Value)];

    private static Parameter[] Moved(Parameter[] parameters, double[] free)
    {
        int next = 0;
        return [.. parameters.Select(parameter => parameter.IsFixed ? parameter : parameter with { Value = free[next++] })];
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

    private Optimum? Climb(Likelihood likelihood, Parameter[] start, double enough) =>
        new FisherScoring(likelihood, enough, cancellation).Maximize(FreeValues(start));

    /// <summary>Tries a grid of guesses, and climbs from the best few, since a small data set can have several maxima.</summary>
    private Parameter[] FindStart()
    {
        int count = problem.Data.Count;
        FitOptions cheap = problem.Options with
        {
            Method = count <= 300 ? FitMethod.Exact : FitMethod.Compact,
            Neighbors = Math.Min(problem.Options.Neighbors, count <= SmallData ? 27 : 11),
        };
        Parameter[] best = StartingValues.Candidates(problem).First();
        using (var likelihood = Likelihood.Create(problem, best, cheap, cancellation))
        {
            Optimum? Search(bool overrule) =>
                StartingValues
                    .Candidates(problem, overrule)
                    .Select(candidate => (Start: candidate, Value: likelihood.Evaluate(FreeValues(candidate))))
                    .OrderByDescending(trial => trial.Value)
                    .Take(
                        count <= 300 ? 6
                        : count <= SmallData ? 3
                        : 1
                    )
                    .Select(trial => Climb(likelihood, trial.Start, count <= 300 ? Enough : EnoughForAStart))
                    .MaxBy(found => found?.LogLikelihood ?? double.NegativeInfinity);
            best = Moved(best, (Search(overrule: false) ?? Search(overrule: true) ?? throw Singular()).Values);
            _evaluations += likelihood.Evaluations;
        }

        // Neighbours follow the anisotropy, so they are chosen again now that it is roughly known.
        if (cheap.Method == FitMethod.Compact && problem.Kernel!.Components.Any(component => component.Lengths > 1))
        {
            using var likelihood = Likelihood.Create(problem, best, cheap, cancellation);
            best = Climb(likelihood, best, EnoughForAStart) is { } again ? Moved(best, again.Values) : best;
            _evaluations += likelihood.Evaluations;
        }

        return best;
    }

    private FitReport Describe(Parameter[] parameters, Optimum optimum, long start)
    {
        Parameter[] free = [.. parameters.Where(parameter => !parameter.IsFixed)];
        return new FitReport
        {
            LogLikelihood = optimum.LogLikelihood,
            Parameters = parameters.ToDictionary(parameter => parameter.Name, parameter => parameter.Value!.Value),
            StandardErrors = StandardErrors.From(free, optimum.Information),
            Trend = problem.Design.InOwnUnits(optimum.Trend.Correction),
            Converged = optimum.Converged,
            AtBounds = [.. free.Where(parameter => parameter.IsAtBound).Select(parameter => parameter.Name)],
            Evaluations = _evaluations,
            Method = problem.Options.Method,
            Seconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
        };
    }
}
