namespace GpSampling.Bench;

/// <summary>Tomography: rays across a grid of 128², conditioned on in the space of the data.</summary>
internal static class RaySpeed
{
    private const int Side = 128;

    public static void Run()
    {
        var grid = Sites.Grid(Side, Side);
        using Factor prior = Prior.FromSolver(grid, new MaternSpde(grid, 1, 0.2));
        foreach (int count in (int[])[500, 5000])
        {
            SparseMatrix rays = Rays(count);
            double[] values = new double[count];
            rays.Apply(prior.Sample(seed: 1), values, 1);
            double error = 0;
            double seconds = Measure.Best(1, () =>
            {
                using var posterior = Posterior.Create(prior, rays, values, [1e-4]);
                posterior.Variances();
                error = posterior.Error;
            });
            Console.WriteLine($"{count:N0} rays: the mean and all variances in {seconds:F2} s, error {error:G2}");
        }
    }

    /// <summary>Means along random lines from one side to the opposite, with a cell in each row or column.</summary>
    private static SparseMatrix Rays(int count)
    {
        var random = new Random(1);
        List<(int, int, double)> entries = [];
        for (int ray = 0; ray < count; ray++)
        {
            double from = Side * random.NextDouble();
            double to = Side * random.NextDouble();
            for (int along = 0; along < Side; along++)
            {
                int across = (int)double.Lerp(from, to, (along + 0.5) / Side);
                entries.Add((ray, ray % 2 == 0 ? (along * Side) + across : (across * Side) + along, 1.0 / Side));
            }
        }

        return SparseMatrix.FromEntries(count, Side * Side, [.. entries]);
    }
}
