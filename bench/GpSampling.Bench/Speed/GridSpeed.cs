using System.Globalization;

namespace GpSampling.Bench;

/// <summary>Fields on grids, beside circulant embedding in SciPy on one thread. Debian's python3-scipy must be installed.</summary>
internal static class GridSpeed
{
    private const double Length = 0.05;

    // The least embedding doubles each axis. One complex transform of complex noise gives two fields.
    private const string Embedding = """
        import sys, time, numpy as np, scipy.fft as fft
        n, d, nu, length = int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3]), float(sys.argv[4])
        def best(work):
            times = []
            for _ in range(3):
                start = time.perf_counter(); result = work(); times.append(time.perf_counter() - start)
            return min(times), result
        def set_up():
            lags = np.minimum(np.arange(2 * n), 2 * n - np.arange(2 * n)) * (np.sqrt(2 * nu) / n / length)
            r = np.sqrt(sum(axis ** 2 for axis in np.meshgrid(*[lags] * d, sparse=True)))
            covariance = np.exp(-r) if nu == 0.5 else (1 + r) * np.exp(-r)
            return np.sqrt(np.maximum(fft.fftn(covariance).real, 0) / r.size)
        def draw():
            noise = random.standard_normal(2 * root.size).view(complex).reshape(root.shape)
            noise *= root
            return fft.fftn(noise, overwrite_x=True)[(slice(n),) * d].copy()
        random = np.random.default_rng(1)
        seconds, root = best(set_up)
        print(seconds, best(draw)[0] / 2)
        """;

    public static void Run()
    {
        using var alone = new WorkerTeam(1);
        using var pair = new WorkerTeam(2);
        Console.WriteLine("| Grid | ν | Set-up, s | SciPy's | A field, ms | SciPy's | On two threads | Whitened | Operator |");
        Console.WriteLine("|---|---|---|---|---|---|---|---|---|");
        foreach ((int side, int dimension, double nu) in new[] { (1024, 2, 0.5), (1024, 2, 1.5), (128, 3, 0.5) })
        {
            var grid = Sites.Grid([.. Enumerable.Repeat(side, dimension)]);
            Factor Build() => Prior.FromKernel(grid, Kernel.Matern(nu, Length), options: new() { Team = alone });
            using Factor factor = Build();
            double setUp = Measure.Best(dimension == 2 ? 3 : 1, () => Build().Dispose());
            string[] arguments = Array.ConvertAll([side, dimension, nu, Length], x => x.ToString(CultureInfo.InvariantCulture));
            double[] peer = Array.ConvertAll(Child.Output("/usr/bin/python3", ["-c", Embedding, .. arguments]).Split(' '), text =>
                double.Parse(text, CultureInfo.InvariantCulture)
            );
            Console.WriteLine(
                $"| {side}^{dimension} | {nu} | {setUp:F2} | {peer[0]:F2} | {1e3 * Draw(factor, alone):F1} | {1e3 * peer[1]:F1} "
                    + $"| {1e3 * Draw(factor, pair):F1} | {factor.Report.WhitenedError:G2} | {factor.Report.OperatorError:G2} |"
            );
        }

        foreach (double nu in (double[])[0.5, 1.5, 2.5])
        {
            double seconds = Measure.Best(1, () =>
                Prior.FromKernel(Sites.Grid(512, 512), Kernel.Matern(nu, 0.1), options: new() { Team = alone }).Dispose()
            );
            Console.WriteLine($"512², ν = {nu}, length 0.1: set-up {seconds:F2} s");
        }

        Console.Write(Child.Run("largest-grid"));
    }

    public static void Largest()
    {
        var grid = Sites.Grid(8192, 8192);
        double seconds = Measure.Best(1, () =>
        {
            using Factor factor = Prior.FromKernel(grid, Kernel.Exponential(Length));
            factor.Sample(1);
        });
        Console.WriteLine(
            $"8192²: set-up and a field {seconds:F1} s, peak {Measure.PeakBytes / (8.0 * grid.Count):F2} times the field"
        );
    }

    private static double Draw(Factor factor, WorkerTeam team)
    {
        using Workspace workspace = factor.CreateWorkspace(team);
        double[] field = new double[factor.Count];
        return Measure.Best(10, () => factor.Sample(1, 0, field, workspace));
    }
}
