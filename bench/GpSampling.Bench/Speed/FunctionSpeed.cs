namespace GpSampling.Bench;

internal static class FunctionSpeed
{
    public static void Run()
    {
        const int Points = 5000;
        Console.WriteLine($"One thread, {SimdWidth.Widest.Available()}");
        foreach (int dimension in (int[])[2, 3, 20])
        {
            Kernel kernel = Kernel.Matern(1.5, 0.1);
            Sites sites = Problems.RandomSites(Points, dimension);
            double[] values = new double[Points];
            double[] gradient = new double[dimension];
            var field = RandomField.Create(kernel, dimension, seed: 1);
            double create = Measure.Best(200, () => RandomField.Create(kernel, dimension, seed: 1));
            double value = Measure.Best(10, () => field.Evaluate(sites.Coordinates, values)) / Points;
            double slopes = Measure.Best(10, () =>
                {
                    for (int i = 0; i < Points; i++)
                        values[i] = field.Gradient(sites[i], gradient);
                }) / Points;
            Console.WriteLine(
                $"{dimension} inputs: set-up {1e3 * create:F2} ms, a value {1e6 * value:F2} µs, with its gradient {1e6 * slopes:F2} µs"
            );
        }

        Thompson();
    }

    /// <summary>Against joint samples at the same candidates.</summary>
    private static void Thompson()
    {
        const int Samples = 4;
        using var alone = new WorkerTeam(1);
        Sites sites = Problems.RandomSites(100, 6);
        var data = new Observations(
            sites,
            [.. Enumerable.Range(0, sites.Count).Select(i => Math.Sin(3 * sites[i][0]) + (sites[i][1] * sites[i][2]))]
        );
        using var model = GpModel.Fit(data, Kernel.Matern(2.5).WithNugget(), new() { Team = alone });
        Sites candidates = Problems.RandomSites(3000, 6, seed: 2);
        double functions = Measure.Best(10, () => model.Thompson(candidates, Samples, seed: 1));
        double joint = Measure.Best(1, () => model.Sample(candidates, Samples, seed: 1));
        Console.WriteLine(
            $"Thompson, {Samples} samples at 3,000 candidates, 100 rows in 6 inputs: {functions:F3} s; joint samples there {joint:F2} s"
        );
    }
}
