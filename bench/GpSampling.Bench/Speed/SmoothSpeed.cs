namespace GpSampling.Bench;

/// <summary>The squared exponential on one thread, from the kernel to its fields.</summary>
internal static class SmoothSpeed
{
    public static void Run()
    {
        using var alone = new WorkerTeam(1);
        var grid = Sites.Grid(1024, 1024);
        Sites scattered = Problems.RandomSites(100_000, 2);
        Console.WriteLine("| Sites | Length | Nugget | Method | Values a site | Set-up | One field | Each of 16 |");
        Console.WriteLine("|---|---|---|---|---|---|---|---|");
        foreach ((Sites sites, double length) in ((Sites, double)[])[(grid, 0.05), (scattered, 0.2), (scattered, 0.05)])
        {
            foreach (double nugget in (double[])[0, 1e-4])
            {
                Factor Build() =>
                    Prior.FromKernel(
                        sites,
                        Kernel.SquaredExponential(length).WithNugget(nugget),
                        options: new() { Team = alone }
                    );
                double setUp = Measure.Best(2, () => Build().Dispose());
                using Factor factor = Build();
                using Workspace workspace = factor.CreateWorkspace(alone);
                double[] fields = new double[16 * sites.Count];
                double one = Measure.Best(5, () => factor.Sample(1, 0, fields.AsSpan(0, sites.Count), workspace));
                double each = Measure.Best(3, () => factor.Sample(1, 0, fields, workspace)) / 16;
                Console.WriteLine(
                    $"| {sites.Count:N0} | {length} | {nugget} | {factor.Report.Method} | {(double)factor.Report.StoredValues / sites.Count:G4} | {setUp:G2} s | {1e3 * one:F1} ms | {1e3 * each:F1} ms |"
                );
            }
        }
    }
}
