using System.Globalization;

namespace GpSampling.Bench;

/// <summary>What a user pays to turn a solver into a factor: all solves, and the whole job's time apart from the solver's own.</summary>
internal static class SolverSpeed
{
    /// <summary>Both methods on the standard problems, with their true errors.</summary>
    public static void Solves()
    {
        (string Name, int Side)[] problems =
        [
            ("rough", 256),
            ("smooth", 256),
            ("fractional", 256),
            ("bracket", 0),
            ("matern-1/2", 64),
            ("matern-3/2", 64),
            ("matern-5/2", 64),
            ("nugget", 55),
            ("anisotropic", 64),
            ("channels", 64),
            ("elasticity", 64),
            ("cube", 20),
            ("clustered", 64),
        ];
        Console.WriteLine(
            "| problem | method, basis | solves | values a site | whitened | true | operator, true | log-det a site | the paper's solves |"
        );
        foreach ((string name, int side) in problems.Where(problem => problem.Name != "bracket" || Checkout.Data is not null))
        {
            (Sites sites, IOperator covariance, Func<double> logDeterminant, int unknowns) = StandardProblems.Create(name, side);
            using Factor factor = Prior.FromSolver(sites, covariance, options: new() { UnknownsPerSite = unknowns });
            using Factor paper = Prior.Recover(sites.Repeat(unknowns), covariance);
            FactorReport report = factor.Report;
            Console.WriteLine(
                $"| {name} | {report.Method}, {report.Basis} | {report.TotalProbes} | {report.StoredValues / factor.Count} | {report.WhitenedError:0.0e0} | "
                    + $"{Truth.WhitenedError(factor, covariance):0.0e0} | {Truth.OperatorError(factor, covariance):0e0} | "
                    + $"{Math.Abs(factor.LogDeterminant - logDeterminant()) / factor.Count:0e0} | {paper.Report.TotalProbes} |"
            );
        }
    }

    /// <summary>Each size and method in a fresh process, and their plots.</summary>
    public static void Scaling()
    {
        Plot("scaling-2d.png", "smooth", regression: [64, 128, 256, 512, 1024, 2048], recovery: [64, 128, 256, 512, 1024]);
        Plot("scaling-3d.png", "cube", regression: [8, 16, 32, 64], recovery: [8, 16, 32]);
    }

    /// <summary>Prints the sites, solves, seconds and peak gigabytes of one job.</summary>
    public static void Job(string method, string name, int side)
    {
        StandardProblem problem = StandardProblems.Create(name, side);
        Factor? factor = null;
        double seconds = Measure.Best(1, () =>
            factor =
                method == "auto"
                    ? Prior.FromSolver(problem.Sites, problem.Covariance)
                    : Prior.Recover(problem.Sites, problem.Covariance)
        );
        FactorReport report = factor!.Report;
        Console.WriteLine(
            $"{factor.Count} {report.TotalProbes} {seconds - report.OracleSeconds:F2} {Measure.PeakBytes / 1e9:F2} {report.Method} {report.Error:G2}"
        );
    }

    /// <summary>(1 − Δ)⁻¹ on the periodic 1024² grid beside CHOLMOD. Samples come in batches of 16.</summary>
    public static void AgainstCholmod()
    {
        const int Side = 1024;
        const int Batch = 16;
        foreach (string name in (string[])["laplacian", "smooth"])
            Console.Write($"{name} (sites, solves, seconds, GB): {Child.Run("auto", name, $"{Side}")}");

        SparseMatrix precision = Problems.Laplacian(Side, 2, rough: false, potential: 0);
        double[] fields = new double[Batch * Side * Side];
        Cholmod? cholmod = null;
        double setUp = Measure.Best(1, () => cholmod = new Cholmod(precision));
        var covariance = SpectralOperator.Fractional(Side, 2, 1);
        using Factor factor = Prior.FromSolver(covariance.Sites, covariance);
        using Workspace workspace = factor.CreateWorkspace();
        double ours = Batch / Measure.Best(8, () => factor.Sample(1, 0, fields, workspace));
        using (cholmod)
            Console.WriteLine(
                $"CHOLMOD: exact, set-up {setUp:F1} s, {Batch / Measure.Best(5, () => cholmod!.Sample(fields)):F0} samples/s without noise"
            );
        Console.WriteLine(
            $"ours: errors {factor.Report.WhitenedError:G2} and {factor.Report.OperatorError:G2}, {(double)factor.Report.StoredValues / factor.Count:F1} values a site, {ours:F0} samples/s with noise"
        );
    }

    /// <summary>(200 − Δ)⁻² at 512²: a planned recovery, and the whole search.</summary>
    public static void Threads()
    {
        var covariance = SpectralOperator.Smooth(512);
        using var alone = new WorkerTeam(1);
        using var plan = RegressionPlan.Create(covariance.Sites, covariance);
        using Factor factor = plan.CreateFactor();
        var replay = new Replay(covariance);
        double Planned(WorkerTeam? team)
        {
            using Workspace workspace = plan.CreateWorkspace(team);
            return Enumerable
                .Range(0, 2)
                .Min(_ =>
                {
                    plan.Recover(replay.Rewound(), factor, workspace);
                    return factor.Report.RecoverySeconds;
                });
        }

        double Whole(WorkerTeam? team)
        {
            using Factor found = Prior.FromSolver(covariance.Sites, covariance, options: new() { Team = team });
            return found.Report.PlanSeconds + found.Report.RecoverySeconds + found.Report.CheckSeconds;
        }

        double shared = Planned(null);
        Console.WriteLine(
            $"planned recovery {shared:F2} s; all threads against one: planned {Planned(alone) / shared:F2}, whole job {Whole(alone) / Whole(null):F2}"
        );
    }

    private static void Plot(string file, string name, int[] regression, int[] recovery)
    {
        double[][] Rows(string method, int[] sides) => Array.ConvertAll(sides, side =>
            {
                string line = Child.Run(method, name, $"{side}");
                Console.Write($"{name}, {method} (sites, solves, seconds, GB): {line}");
                return Array.ConvertAll(line.Split(' ')[..4], text => double.Parse(text, CultureInfo.InvariantCulture));
            });
        (string Label, double[][] Rows)[] methods =
        [
            ("FromSolver", Rows("auto", regression)),
            ("Recover", Rows("recovery", recovery)),
        ];
        Chart Column(string title, string unit, int column) =>
            new(
                title,
                "sites",
                unit,
                [
                    .. methods.Select(method => new Series(
                        method.Label,
                        [.. method.Rows.Select(row => row[0])],
                        [.. method.Rows.Select(row => row[column])]
                    )),
                ],
                LogX: true,
                ScottPlot.Alignment.UpperLeft
            );
        Charts.Save(
            file,
            Column("All solves", "solves", 1),
            Column("Whole job, without the solver", "seconds", 2),
            Column("Peak memory", "GB", 3)
        );
    }
}
