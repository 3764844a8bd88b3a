using SolverHelper = CSparse.Double.SolverHelper;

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

    /// <summary>Samples of (1 − Δ)⁻¹ on the periodic 1024² grid, in batches of 16.</summary>
    public static void AgainstDirectSolvers()
    {
        const int Side = 1024;
        const int Batch = 16;
        var covariance = SpectralOperator.Fractional(Side, 2, 1);
        double[] fields = new double[Batch * covariance.Size];
        foreach (int neighbors in (int[])[16, 20, 22, 24, 32])
        {
            using var plan = CompactPlan.Create(covariance.Sites, new() { Neighbors = neighbors });
            using Factor factor = plan.CreateFactor();
            using Workspace workspace = plan.CreateWorkspace();
            plan.Fill(covariance, factor, workspace);
            FactorReport report = factor.Check(covariance, workspace);
            Console.WriteLine(
                $"compact, {neighbors} neighbours: whitened error {report.WhitenedError:G2}, operator error {report.OperatorError:G2}, set-up {report.PlanSeconds + report.RecoverySeconds:F1} s, "
                    + $"{plan.StoredValues / 1e6:F0}M values, {Batch / Measure.Best(8, () => factor.Sample(1, 0, fields, workspace)):F0} samples/s"
            );
            if (report.WhitenedError <= 0.01)
                break;
        }

        SparseMatrix precision = Problems.Laplacian(Side, 2, rough: false, potential: 0);
        Cholmod? cholmod = null;
        double setUp = Measure.Best(1, () => cholmod = new Cholmod(precision));
        using (cholmod)
            Console.WriteLine(
                $"CHOLMOD: exact, set-up {setUp:F1} s, {Batch / Measure.Best(5, () => cholmod!.Sample(fields)):F0} samples/s without noise"
            );

        CSparse.Storage.CompressedColumnStorage<double>? lower = null;
        setUp = Measure.Best(1, () => lower = Truth.SparseFactor(precision));
        double[] noise = Problems.Gaussian(covariance.Size);
        Console.WriteLine(
            $"CSparse: exact, set-up {setUp:F1} s, {lower!.NonZerosCount / 1e6:F0}M values, {1 / Measure.Best(3, () => SolverHelper.SolveLowerTranspose(lower, noise.ToArray())):F0} samples/s without noise"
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
