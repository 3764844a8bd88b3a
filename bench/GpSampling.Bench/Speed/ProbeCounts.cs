namespace GpSampling.Bench;

/// <summary>The probes that the default tolerance costs on standard problems, and what the block size changes.</summary>
internal static class ProbeCounts
{
    public static void Run()
    {
        SparseMatrix rough = Problems.Laplacian(256, 2, rough: true);
        using (var solver = new Cholmod(rough))
            Search("rough Laplacian, 256²", Sites.PeriodicGrid(256, 256), solver, Truth.LogDeterminantOfInverse(rough));
        foreach (
            (string name, SpectralOperator spectral) in new[]
            {
                ("(200 − Δ)⁻², 256²", SpectralOperator.Smooth(256)),
                ("((−Δ)^0.5 + 1)⁻¹, 64²", SpectralOperator.Fractional(64, 2, 0.5)),
            }
        )
            Search(name, spectral.Sites, spectral, spectral.LogDeterminant);
        foreach (
            (string name, Sites sites, double nu, double nugget) in new[]
            {
                ("random", Problems.RandomSites(4096, 2), 0.5, 0),
                ("random", Problems.RandomSites(4096, 2), 1.5, 0),
                ("random", Problems.RandomSites(4096, 2), 2.5, 1e-4),
                ("1-D", Problems.RandomSites(3000, 1), 1.5, 0.1),
                ("random", Problems.RandomSites(3000, 2), 1.5, 0.1),
                ("clustered", Problems.ClusteredSites(4096, 2), 0.5, 0),
            }
        )
        {
            DenseOperator dense = DenseOperator.Matern(sites, nu, 0.2, nugget);
            Search($"Matérn {nu}, nugget {nugget}, {sites.Count} {name} sites", sites, dense, dense.LogDeterminant);
        }

        if (PaperExperiments.Bracket() is var (space, stiffness))
            Search("bracket", space.Sites, new Fem.DirectSolver(stiffness), Truth.LogDeterminantOfInverse(stiffness));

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

    private static void Search(string name, Sites sites, IOperator covariance, double logDeterminant)
    {
        using Factor factor = Prior.Recover(sites, covariance);
        FactorReport report = factor.Report;
        Console.WriteLine(
            $"| {name} | {report.Basis} | {report.Probes} | {report.TotalProbes} | {report.WhitenedError:0.0e0} | {Truth.WhitenedError(factor, covariance):0.0e0} | {Truth.OperatorError(factor, covariance):0e0} | {Math.Abs(factor.LogDeterminant - logDeterminant) / sites.Count:0e0} |"
        );
    }
}
