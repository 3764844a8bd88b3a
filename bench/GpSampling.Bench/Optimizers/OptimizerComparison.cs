namespace GpSampling.Bench;

/// <summary>Our studies beside Optuna's <c>GPSampler</c> and random search, each on one thread.</summary>
internal static class OptimizerComparison
{
    // Regrets under this share of a problem's range count as equal.
    private const double Negligible = 1e-4;

    public static void Run(int seeds, string? only)
    {
        bool IsChosen(TestProblem problem) => problem.Name.StartsWith(only ?? "", StringComparison.OrdinalIgnoreCase);
        TestProblem[] problems = [.. TestProblems.Open.Concat(TestProblems.Aside).Where(IsChosen)];
        Console.WriteLine($"The first study of a process, with the compiler's time: {Own(problems[0], seed: 0).Seconds:F2} s");
        Outcome[][] optuna = OfOptuna(problems, seeds);

        // Until the compiler has optimised what is hot, a study's time is the compiler's.
        Array.ForEach(problems, problem => Own(problem, seed: 0));
        Console.WriteLine(
            $"\nMedians of {seeds} seeds after {TestProblem.Trials} trials. A star marks the problems that were kept aside.\n"
        );
        Console.WriteLine(
            "| problem | inputs | kind | ours | Optuna | random | equal below | no worse | our time | Optuna's | ratio |"
        );
        (int AsGood, int NotBelowRandom, double Ours, double Theirs) all = default;
        foreach ((TestProblem problem, Outcome[] runs) in problems.Zip(optuna))
        {
            Outcome theirs = Median(runs);
            Outcome ours = Median([.. Enumerable.Range(0, seeds).Select(seed => Own(problem, seed))]);
            double random = Median(
                Enumerable.Range(0, seeds).Select(seed => problem.Regret(new RandomSearch(problem, seed), seed))
            );
            double equal = Negligible * problem.Range();
            bool isAsGood = ours.Regret <= Math.Max(theirs.Regret, equal);
            string star = TestProblems.Aside.Any(aside => aside.Name == problem.Name) ? "*" : "";
            Console.WriteLine(
                $"| {problem.Name}{star} | {problem.Inputs.Length} | {problem.Kind} | {ours.Regret:0.0e0} | {theirs.Regret:0.0e0} | {random:0.0e0} | {equal:0.0e0} | {(isAsGood ? "yes" : "no")} | {ours.Seconds:F2} s | {theirs.Seconds:F2} s | {ours.Seconds / theirs.Seconds:F3} |"
            );
            all.AsGood += isAsGood ? 1 : 0;
            all.NotBelowRandom += ours.Regret <= random ? 1 : 0;
            all.Ours += ours.Seconds;
            all.Theirs += theirs.Seconds;
        }

        Console.WriteLine(
            $"\nOf {problems.Length} problems, no worse than Optuna on {all.AsGood} and than random search on {all.NotBelowRandom}, in {all.Ours / all.Theirs:F3} of Optuna's time."
        );
        Console.WriteLine("\n| problem | the slowest of five asks after 1,000 trials |");
        foreach (TestProblem problem in problems)
            Console.WriteLine($"| {problem.Name} | {LateAsk(problem):F3} s |");
    }

    private static double Median(IEnumerable<double> values) => MathNet.Numerics.Statistics.Statistics.Median(values);

    private static Outcome Median(Outcome[] runs) =>
        new(Median(runs.Select(run => run.Regret)), Median(runs.Select(run => run.Seconds)));

    private static Outcome Own(TestProblem problem, int seed)
    {
        double regret = 0;
        double seconds = Measure.Best(runs: 1, () => regret = problem.Regret(new OwnStudy(problem, seed), seed));
        return new(regret, seconds);
    }

    /// <summary>Two processes take the studies in turn.</summary>
    private static Outcome[][] OfOptuna(TestProblem[] problems, int seeds)
    {
        var outcomes = new Outcome[problems.Length * seeds];
        int taken = -1;
        Parallel.For(0, 2, process =>
        {
            using var peer = new OptunaPeer(
                Path.Combine(Checkout.Root, "bench", "GpSampling.Bench", "Optimizers", "optuna_peer.py")
            );
            if (process == 0)
                Console.WriteLine(peer.Version);
            for (int study; (study = Interlocked.Increment(ref taken)) < outcomes.Length; )
                outcomes[study] = peer.Run(problems[study / seeds], study % seeds);
        });
        return [.. outcomes.Chunk(seeds)];
    }

    /// <summary>The earlier trials are random ones.</summary>
    private static double LateAsk(TestProblem problem)
    {
        var study = new OwnStudy(problem, seed: 0);
        var search = new RandomSearch(problem, seed: 0);
        var random = new Random(0);
        double[] point = [];
        for (int trial = 0; trial < 1000; trial++)
        {
            point = search.Ask();
            study.Add(point, problem.Noisy(point, random), problem.ConstraintsAt(point));
        }

        double slowest = 0;
        for (int trial = 1000; trial < 1005; trial++)
        {
            slowest = Math.Max(slowest, Measure.Best(runs: 1, () => point = study.Ask()));
            study.Tell(trial, problem.Noisy(point, random), problem.ConstraintsAt(point));
        }

        return slowest;
    }
}
