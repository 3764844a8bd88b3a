namespace GpSampling.Bench;

/// <summary>Recovery and sampling of (200 − Δ)⁻², which up to a constant is the Matérn SPDE with ν = 1 and length 0.1.</summary>
internal static class RecoverySpeed
{
    /// <summary>256², in this process, with each figure beside its limit.</summary>
    public static void Run()
    {
        var covariance = SpectralOperator.Smooth(256);
        using Factor found = Prior.Recover(covariance.Sites, covariance);
        using Factor single = found.ToSinglePrecision();
        var options = new RecoveryOptions { Rho = found.Report.Rho, Basis = found.Report.Basis };
        using var plan = RecoveryPlan.Create(covariance.Sites, options);
        using Factor factor = plan.CreateFactor();
        using var alone = new WorkerTeam(1);
        using Workspace all = plan.CreateWorkspace();
        using Workspace one = plan.CreateWorkspace(alone);
        var replay = new Replay(covariance);
        double Recover(Workspace workspace)
        {
            plan.Recover(replay.Rewound(), factor, workspace);
            return factor.Report.RecoverySeconds;
        }

        (double Shared, double Alone)[] runs = [.. Enumerable.Range(0, 8).Select(_ => (Recover(all), Recover(one)))];
        double seconds = runs.Min(run => run.Shared);
        double dgemm = OpenBlas.Dgemm();
        Console.WriteLine(
            $"256²: m = {plan.Probes}, recovery {seconds:F3} s, {Rate(plan, seconds) / dgemm:P0} of dgemm ({dgemm:F0}); plan {Measure.Best(5, () => RecoveryPlan.Create(covariance.Sites, options).Dispose()):F3} s"
        );
        double[] fields = new double[32 * factor.Count];
        Console.WriteLine(
            $"{all.Threads} threads against one: recovery {runs.Min(run => run.Alone) / seconds:F2}, 32 samples {Measure.Best(9, () => factor.Sample(1, 0, fields, one)) / Measure.Best(9, () => factor.Sample(1, 0, fields, all)):F2}"
        );
        PrintSampling(factor, all, dgemm);
        Console.WriteLine(
            $"single precision: one sample {1e3 * Measure.Best(20, () => single.Sample(1, 0, fields.AsSpan(0, factor.Count), all)):F1} ms, rounding error {single.Report.RoundingError:G2}"
        );
        Console.WriteLine(
            $"all variances {Measure.Best(2, () => factor.Variances()):F2} s; one entry {1e6 * Measure.Best(1000, () => factor.Entry(5, 40_000)):F0} µs"
        );
    }

    public static void Planning()
    {
        foreach (
            (string name, Func<int, Sites> make) in new (string, Func<int, Sites>)[]
            {
                ("grid", count => Sites.Grid((int)Math.Sqrt(count), (int)Math.Sqrt(count))),
                ("scattered", count => Problems.RandomSites(count, 2)),
            }
        )
        {
            double[] seconds =
            [
                .. ((int[])[10_000, 100_000, 1_000_000])
                    .Select(make)
                    .Select(sites =>
                        Measure.Best(sites.Count > 200_000 ? 3 : 8, () =>
                            RecoveryPlan.Create(sites, new() { Rho = 5.66 }).Dispose()
                        )
                    ),
            ];
            Console.WriteLine(
                $"{name}: 10⁴ sites {seconds[0]:F3} s, 10⁵ {seconds[1]:F3} s ({seconds[1] / seconds[0]:F1} times), 10⁶ {seconds[2]:F2} s ({seconds[2] / seconds[1]:F1} times)"
            );
        }
    }

    /// <summary>A factor of more than 2³¹ values, for a five-point stencil whose determinant is known. It needs 22 GB.</summary>
    public static void PastTwoToThe31()
    {
        const int Side = 1568;
        IOperator stencil = Operators.FromFunction(Side * Side, (x, y) =>
        {
            for (int i = 0; i < x.Length; i++)
                y[i] =
                    x[i]
                    + (
                        0.1
                        * (
                            x[(i + Side) % x.Length]
                            + x[(i + x.Length - Side) % x.Length]
                            + x[(i + 1) % x.Length]
                            + x[(i + x.Length - 1) % x.Length]
                        )
                    );
        });
        double exact = Enumerable
            .Range(0, Side * Side)
            .Sum(k => Math.Log(1 + (0.2 * (double.CosPi(2.0 * k / Side) + double.CosPi(2.0 * k / Side / Side)))));
        using var plan = RecoveryPlan.Create(Sites.PeriodicGrid(Side, Side), new() { Rho = 5.66 });
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        plan.Recover(stencil, factor, workspace);
        double[] x = Problems.Gaussian(Side * Side);
        double[] y = new double[x.Length];
        factor.Apply(FactorOperation.Precision, stencil.Times(x), y, workspace);
        double error = Math.Sqrt(x.Zip(y, (a, b) => (a - b) * (a - b)).Average());
        Console.WriteLine(
            $"{plan.StoredValues / Math.Pow(2, 31):F2} × 2³¹ values: error of a solve {error:G2}, log-determinant {factor.LogDeterminant:F2} against {exact:F2}, peak {Measure.PeakBytes / 1e9:F1} GB"
        );
    }

    private static double Rate(RecoveryPlan plan, double seconds) =>
        1e-9 * plan.Sites.Count * plan.Probes * plan.Probes / seconds;

    private static void PrintSampling(Factor factor, Workspace workspace, double dgemm)
    {
        double[] fields = new double[32 * factor.Count];
        int runs = factor.Count > 100_000 ? 4 : 30;
        double one = Measure.Best(runs, () => factor.Sample(1, 0, fields.AsSpan(0, factor.Count), workspace));
        double many = Measure.Best(runs, () => factor.Sample(1, 0, fields, workspace));
        double bytes = (8.0 * factor.Report.StoredValues) + (4.0 * ((RecoveredFactor)factor).Pattern.Owners.Length);
        double bandwidth = Limits.Bandwidth();
        Console.WriteLine(
            $"one sample {1e3 * one:F1} ms, {1e-9 * bytes / one / bandwidth:P0} of reads ({bandwidth:F1} GB/s); 32 samples {1e3 * many:F0} ms, {64e-9 * factor.Report.StoredValues / many / dgemm:P0} of dgemm"
        );
    }
}
