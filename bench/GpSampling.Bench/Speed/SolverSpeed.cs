using System.Globalization;

namespace GpSampling.Bench;

/// <summary>What a user pays to turn a solver into a factor: all solves, and the whole job's time apart from the solver's own.</summary>
internal static class SolverSpeed
{
    /// <summary>Regression and the paper's method on the standard problems, with their true errors.</summary>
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
            using Factor factor = Prior.FromSolver(
                sites,
                covariance,
                options: new() { UnknownsPerSite = unknowns, Method = SolverMethod.Regression }
            );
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
        Plot(
            "scaling-2d.png",
            "smooth",
            ("auto", [64, 128, 256, 512, 1024]),
            ("regression", [64, 128, 256, 512, 1024]),
            ("recovery", [64, 128, 256, 512])
        );
        Plot("scaling-3d.png", "cube", ("auto", [8, 16, 32, 64, 128]), ("regression", [8, 16, 32]), ("recovery", [8, 16, 32]));
    }

    /// <summary>Prints the sites, solves, seconds and peak gigabytes of one job.</summary>
    public static void Job(string method, string name, int side)
    {
        StandardProblem problem = StandardProblems.Create(name, side);
        Factor? factor = null;
        double seconds = Measure.Best(1, () =>
            factor =
                method == "recovery"
                    ? Prior.Recover(problem.Sites, problem.Covariance)
                    : Prior.FromSolver(
                        problem.Sites,
                        problem.Covariance,
                        options: new() { Method = Enum.Parse<SolverMethod>(method, ignoreCase: true) }
                    )
        );
        FactorReport report = factor!.Report;
        Console.WriteLine(
            $"{factor.Count} {report.TotalProbes} {seconds - report.OracleSeconds:F2} {Measure.PeakBytes / 1e9:F2} {report.Method} {report.Error:G2} {(double)report.StoredValues / factor.Count:F1}"
        );
    }

    /// <summary>(200 − Δ)⁻² at 512²: a planned regression, and the whole search.</summary>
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
            using Factor found = Prior.FromSolver(
                covariance.Sites,
                covariance,
                options: new() { Team = team, Method = SolverMethod.Regression }
            );
            return found.Report.PlanSeconds + found.Report.RecoverySeconds + found.Report.CheckSeconds;
        }

        double shared = Planned(null);
        Console.WriteLine(
            $"planned recovery {shared:F2} s; all threads against one: planned {Planned(alone) / shared:F2}, whole job {Whole(alone) / Whole(null):F2}"
        );
    }

    private static void Plot(string file, string name, params (string Method, int[] Sides)[] runs)
    {
        double[][] Rows(string method, int[] sides) => Array.ConvertAll(sides, side =>
            {
                string line = Child.Run(method, name, $"{side}");
                Console.Write($"{name}, {method} (sites, solves, seconds, GB): {line}");
                return Array.ConvertAll(line.Split(' ')[..4], text => double.Parse(text, CultureInfo.InvariantCulture));
            });
        (string Label, double[][] Rows)[] methods = Array.ConvertAll(runs, run =>
            (run.Method == "auto" ? "elimination" : run.Method, Rows(run.Method, run.Sides))
        );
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
