namespace GpSampling.Bench;

internal static class CompactSpeed
{
    public static void Run()
    {
        Sites sites = Problems.RandomSites(100_000, 2);
        using var alone = new WorkerTeam(1);
        double first = Measure.Best(1, () => Build(sites, null));
        double shared = Measure.Best(10, () => Build(sites, null));
        Console.WriteLine(
            $"100,000 sites, 30 neighbours, ordering included: {shared:F3} s ({first:F2} s the first time); on one thread {Measure.Best(4, () => Build(sites, alone)):F3} s"
        );
    }

    public static void TenMillion()
    {
        Sites sites = Problems.RandomSites(10_000_000, 2);
        Console.WriteLine(
            $"10,000,000 sites, 30 neighbours: {Measure.Best(1, () => Build(sites, null)):F1} s, peak {Measure.PeakBytes / 1e9:F1} GB"
        );
    }

    private static void Build(Sites sites, WorkerTeam? team)
    {
        using var plan = CompactPlan.Create(sites, new() { Neighbors = 30, Team = team });
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        plan.Fill(Kernel.Exponential(0.1), factor, workspace);
    }
}
