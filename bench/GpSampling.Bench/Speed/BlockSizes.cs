namespace GpSampling.Bench;

/// <summary>What the block size changes in the paper's recovery.</summary>
internal static class BlockSizes
{
    public static void Run()
    {
        var smooth = SpectralOperator.Smooth(128);
        var options = new RecoveryOptions { Rho = 5.66 };
        foreach (
            (string name, RecoveryPlan plan) in new[]
            {
                ("1", RecoveryPlan.Create<Plane1>(smooth.Sites, options)),
                ("4", RecoveryPlan.Create<Plane4>(smooth.Sites, options)),
                ("8", RecoveryPlan.Create(smooth.Sites, options)),
                ("16", RecoveryPlan.Create<Plane16>(smooth.Sites, options)),
                ("8, Algorithm 2", RecoveryPlan.Create(smooth.Sites, options with { Supernodes = true })),
            }
        )
        {
            using Factor factor = plan.CreateFactor();
            using Workspace workspace = plan.CreateWorkspace();
            double seconds = Enumerable
                .Range(0, 3)
                .Min(_ =>
                {
                    plan.Recover(smooth, factor, workspace);
                    return factor.Report.RecoverySeconds;
                });
            Console.WriteLine(
                $"| {name} | {plan.Probes} | {factor.Check(smooth).WhitenedError:0.0e0} | {seconds:F2} s | {plan.Bytes / 1e6:F0} MB |"
            );
        }
    }
}
