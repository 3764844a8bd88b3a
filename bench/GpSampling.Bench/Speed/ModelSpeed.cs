namespace GpSampling.Bench;

/// <summary>Whole fits and maps, each in a process of its own.</summary>
internal static class ModelSpeed
{
    public static void Posterior()
    {
        foreach (string count in (string[])["100000", "1000000"])
            Console.Write(Child.Run("noisy", count));
        foreach (int neighbors in (int[])[31, 63])
            Conditioning(neighbors);
        foreach ((int side, double start) in ((int, double)[])[(64, 0.1), (64, 0.008), (64, 0.8), (512, 0.1)])
            TuneSolver(side, start);
    }

    /// <summary>Random sites with as much noise as signal, mapped on a grid with a cell for each.</summary>
    public static void Noisy(int count)
    {
        Sites sites = Problems.RandomSites(count, 2);
        double[] values = [.. Field(sites, 0.05).Zip(Problems.Gaussian(count), (field, noise) => field + noise)];
        using var model = GpModel.Fit(new Observations(sites, values), Kernel.Exponential().WithNugget());
        double map = Measure.Best(1, () => model.Predict(Sites.Grid((int)Math.Sqrt(count), (int)Math.Sqrt(count))));
        FitReport fit = model.Report;
        Console.WriteLine(
            $"{count:N0} noisy rows: fit {fit.Seconds:F1} s ({fit.Method}, {fit.Evaluations} evaluations), map {map:F1} s (error {fit.PredictionError:G2}), peak {Measure.PeakBytes / 1e9:F2} GB"
        );
    }

    public static void Counts(int count)
    {
        Sites sites = Problems.RandomSites(count, 2);
        var random = new Random(1);
        double[] counts =
        [
            .. Field(sites, 0.05).Select(field => (double)MathNet.Numerics.Distributions.Poisson.Sample(random, Math.Exp(field))),
        ];
        using var model = GpModel.Fit(
            new Observations(sites, counts),
            Kernel.Exponential(),
            new() { Family = ResponseFamily.Poisson }
        );
        Console.WriteLine($"{model.Report}\n{count:N0} counts, peak {Measure.PeakBytes / 1e9:F2} GB");
    }

    /// <summary>An exponential field of variance 1.</summary>
    public static double[] Field(Sites sites, double length)
    {
        using var plan = CompactPlan.Create(sites, new() { Neighbors = 20 });
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        plan.Fill(Kernel.Exponential(length), factor, workspace);
        return factor.Sample(seed: 1);
    }

    private static void Conditioning(int neighbors)
    {
        const int Count = 200_000;
        Sites sites = Problems.RandomSites(Count, 2);
        Kernel kernel = Kernel.Exponential(0.05, 1);
        WorkerTeam team = WorkerTeam.Shared;
        using var prior = new KernelPrior(
            kernel,
            new Knots(sites, SiteIndex.Create(sites, team).InPatches(team)),
            [.. Enumerable.Range(0, Count)],
            neighbors,
            team
        );
        double length = 0.05;
        double fill = Measure.Best(5, () => prior.Set([1, length *= 1.01, 0.5]));
        using Conditioner conditioner = prior.Condition([.. Enumerable.Repeat(1.0, Count)], width: 0);
        double factor = Measure.Best(5, () => conditioner.Factor());
        double[] values = Problems.Gaussian(Count);
        double mean = Measure.Best(3, () => conditioner.Solve(values, new double[Count], worker: 0));
        Console.WriteLine(
            $"{neighbors} neighbours: prior {fill:F3} s, posterior factor {factor / fill:F1} times that, and {(factor + mean) / fill:F1} times with the mean"
        );
    }

    private static void TuneSolver(int side, double start)
    {
        var grid = Sites.PeriodicGrid(side, side);
        using Factor truth = Prior.FromSolver(grid, new MaternSpde(grid, 1, 0.08, 2), 0.01);
        double[] field = truth.Sample(seed: 1);
        int[] cells = [.. Enumerable.Range(0, grid.Count)];
        new Random(3).Shuffle(cells);
        double[] values = [.. cells.Zip(Problems.Gaussian(2500), (cell, noise) => field[cell] + (0.3 * noise))];
        var box = new BlackBox(
            grid,
            new MaternSpde(grid, 1, start),
            [new("variance", 1), new("length", start), new("nu", 1) { IsFixed = true }]
        );
        using var model = GpModel.Fit(new Observations(grid.Subset(cells.AsSpan(0, 2500)), values), box);
        double map = Measure.Best(1, () => model.Predict(grid));
        FitReport fit = model.Report;
        Console.WriteLine(
            $"solver on {side}², from length {start}: {fit.Solves} solves, fit {fit.Seconds:F1} s, map {map:F1} s, {fit.Method}, log-likelihood {fit.LogLikelihood:F3}"
        );
    }
}
