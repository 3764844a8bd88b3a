namespace GpSampling.Bench;

/// <summary>How often a fit ends within 0.5 of the best of plain climbs from the true parameters and from 20 random starts.</summary>
/// <remarks>With a family, every height is Laplace's log-likelihood plus its error, so that no optimum wins by that error alone.</remarks>
internal static class Optima
{
    private const int RandomStarts = 20;
    private const double Near = 0.5;

    /// <summary>Runs some problems, of each kind in turn or of one alone. A problem's number is its seed.</summary>
    public static void Run(int count, string? only = null)
    {
        string[] kinds = [.. HardFit.Kinds.Keys.Where(kind => kind == (only ?? kind))];
        using var team = new WorkerTeam(1);
        Result[] results = [.. Enumerable.Range(0, count).Select(seed => Solve(kinds[seed % kinds.Length], seed, team))];
        Console.WriteLine(
            "| Kind | Problems | Within 0.5 | Worst loss | Missed, and warned | Evaluations |\n|---|---|---|---|---|---|"
        );
        foreach (IGrouping<string, Result> kind in results.GroupBy(result => result.Kind).Concat(results.GroupBy(_ => "all")))
        {
            double share = kind.Average(result => result.Loss <= Near ? 1 : 0);
            int warned = kind.Count(result => result.Loss > Near && result.Warned);
            Console.WriteLine(
                $"| {kind.Key} | {kind.Count()} | {share:P1} | {Math.Max(0, kind.Max(result => result.Loss)):F2} | {warned} | {kind.Average(result => result.Evaluations):F0} |"
            );
        }
    }

    private static Result Solve(string kind, int seed, WorkerTeam team)
    {
        var random = new Random(seed);
        HardFit hard = HardFit.Kinds[kind](random);
        using GpModel model = hard.Fit(team);
        FitReport report = model.Report;

        var problem = new Problem(hard.Data, KernelTerm.Of(hard.Kernel), new() { Family = hard.Family, Team = team });
        Estimate plain = new StartSearch(problem).Plain;
        double best = Enumerable
            .Range(0, RandomStarts + 1)
            .Max(start =>
                Climb(problem, plain, parameter => start == 0 ? hard.Truth[parameter.Name] : Draw(parameter, problem, random))
            );
        double loss = best - Height(report.LogLikelihood, report.LaplaceError);
        if (loss > Near)
            Console.WriteLine($"Missed by {loss:F2}: {kind}, seed {seed}");
        return new(kind, loss, report.Warning?.Contains("starts disagree", StringComparison.Ordinal) == true, report.Evaluations);
    }

    private static double Height(double logLikelihood, double? laplaceError) => logLikelihood + (laplaceError ?? 0);

    private static double Climb(Problem problem, Estimate plain, Func<Parameter, double> start)
    {
        Parameter[] Moved(Parameter[] all) => Array.ConvertAll(all, p => p.IsFixed ? p : p.Toward(start(p)));
        Estimate from = plain with { Covariance = Moved(plain.Covariance), Family = Moved(plain.Family) };
        var choice = EngineChoice.For(problem);
        return
            new Tuner(problem, choice).Climb(choice.First, new Setting(problem, from.Covariance), from, mode: null) is { } summit
            ? Height(summit.Optimum.LogLikelihood, summit.LaplaceError)
            : double.NegativeInfinity;
    }

    /// <summary>Uniform in the logarithm, over what a user might try.</summary>
    private static double Draw(Parameter parameter, Problem problem, Random random)
    {
        Sites sites = problem.Data.Sites;
        double extent = Enumerable.Range(0, sites.Dimension).Select(sites.Range).Max(range => range.Most - range.Least);
        (double least, double most) = parameter.Role switch
        {
            Role.Variance => (0.1 * problem.Scale, 10 * problem.Scale),
            Role.Nugget => (1e-3 * problem.Scale, problem.Scale),
            Role.Length => (0.03 * extent * Math.Sqrt(sites.Dimension), 3 * extent * Math.Sqrt(sites.Dimension)),
            Role.Period => (0.01 * extent, 0.5 * extent),
            _ => (0.1, 3),
        };
        return least * Math.Pow(most / least, random.NextDouble());
    }

    private sealed record Result(string Kind, double Loss, bool Warned, int Evaluations);
}
