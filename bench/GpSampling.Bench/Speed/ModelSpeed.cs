using MathNet.Numerics.Distributions;

namespace GpSampling.Bench;

/// <summary>Whole fits and maps, each in a process of its own.</summary>
internal static class ModelSpeed
{
    /// <summary>Matérn 3/2, whose fine scales noise hides; the exponential kernel, which keeps every site as a knot; and the squared exponential.</summary>
    public static void Rows(string kind)
    {
        foreach (
            string job in (string[])
                [
                    "100000 1.5 2",
                    "300000 1.5 2",
                    "1000000 1.5 2",
                    "1000000 1.5 1",
                    "5000000 1.5 2",
                    "300000 0.5 2",
                    "1000000 0.5 2",
                    "300000 0.5 1",
                    "100000 Infinity 2",
                ]
        )
            Console.Write(Child.Run([kind, .. job.Split(' ')]));
    }

    public static void Posterior()
    {
        foreach (int neighbors in (int[])[31, 63])
            Conditioning(neighbors);
        foreach ((int side, double start) in ((int, double)[])[(64, 0.1), (64, 0.008), (64, 0.8)])
            TuneSolver(side, start, isOpaque: true);
        foreach (int side in (int[])[64, 512])
            TuneSolver(side, start: 0.1, isOpaque: false);
    }

    /// <summary>Counts or values with as much noise as signal, at random sites, mapped on a grid with a cell for each.</summary>
    public static void FitAndMap(bool areCounts, int count, double nu, int threads)
    {
        Observations data = Data(areCounts, count, nu);
        using var team = new WorkerTeam(threads);
        Kernel field = double.IsFinite(nu) ? Kernel.Matern(nu) : Kernel.SquaredExponential();
        Kernel kernel = areCounts ? field : field.WithNugget();
        GpModel? fitted = null;
        double seconds = Measure.Best(1, () =>
            fitted = GpModel.Fit(data, kernel, new() { Family = areCounts ? ResponseFamily.Poisson : null, Team = team })
        );
        using GpModel model = fitted!;
        double map = Measure.Best(1, () => model.Predict(Sites.Grid((int)Math.Sqrt(count), (int)Math.Sqrt(count))));
        FitReport fit = model.Report;
        Console.WriteLine(
            $"{count:N0} {(areCounts ? "counts" : "noisy rows")}, ν = {nu}, {threads} threads: fit {seconds:F1} s (likelihood within {fit.LikelihoodError:G2}), map {map:F1} s (within {fit.PredictionError:G2}), {model.State.Setting.Knots.Count(model.State.How!.Value.Grain):N0} knots, peak {Measure.PeakBytes / 1e9:F2} GB"
        );
    }

    public static Observations Data(bool areCounts, int count, double nu)
    {
        Sites sites = Problems.RandomSites(count, 2);
        var random = new Random(1);
        double Observe(double truth) => areCounts ? Poisson.Sample(random, Math.Exp(truth)) : Normal.Sample(random, truth, 1);
        return new(sites, Array.ConvertAll(double.IsFinite(nu) ? Field(sites, 0.05, nu) : Waves(sites, 0.05), Observe));
    }

    /// <summary>A Matérn field of variance 1. A smooth one gets a trace of noise, which keeps the closest sites apart.</summary>
    public static double[] Field(Sites sites, double length, double nu = 0.5)
    {
        using var plan = CompactPlan.Create(sites, new() { Neighbors = nu > 1 ? 40 : 20 });
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        plan.Fill(nu > 1 ? Kernel.Matern(nu, length, 1).WithNugget(1e-9) : Kernel.Matern(nu, length, 1), factor, workspace);
        return factor.Sample(seed: 1);
    }

    /// <summary>A squared exponential field of variance 1, as a sum of plane waves from its spectrum.</summary>
    private static double[] Waves(Sites sites, double length)
    {
        double[][] waves = [.. Problems.Gaussian(3 * 1000).Chunk(3)];
        double At(int site) =>
            waves.Sum(wave => Math.Cos((((wave[0] * sites[site][0]) + (wave[1] * sites[site][1])) / length) + (100 * wave[2])));
        return [.. Enumerable.Range(0, sites.Count).Select(site => At(site) * Math.Sqrt(2.0 / waves.Length))];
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

    private static void TuneSolver(int side, double start, bool isOpaque)
    {
        var grid = Sites.PeriodicGrid(side, side);
        using Factor truth = Prior.FromSolver(grid, new MaternSpde(grid, 1, 0.08, 2), 0.01);
        double[] field = truth.Sample(seed: 1);
        int[] cells = [.. Enumerable.Range(0, grid.Count)];
        new Random(3).Shuffle(cells);
        double[] values = [.. cells.Zip(Problems.Gaussian(2500), (cell, noise) => field[cell] + (0.3 * noise))];
        var solver = new MaternSpde(grid, 1, start);
        var box = new BlackBox(
            grid,
            isOpaque ? new Opaque(solver) : solver,
            [new("variance", 1), new("length", start), new("nu", 1) { IsFixed = true }]
        );
        using var model = GpModel.Fit(new Observations(grid.Subset(cells.AsSpan(0, 2500)), values), box);
        double map = Measure.Best(1, () => model.Predict(grid));
        FitReport fit = model.Report;
        Console.WriteLine(
            $"{(isOpaque ? "solver" : "its matrices")} on {side}², from length {start}: {fit.Solves} solves, fit {fit.Seconds:F1} s, map {map:F1} s, {fit.Method}, log-likelihood {fit.LogLikelihood:F3}"
        );
    }
}
