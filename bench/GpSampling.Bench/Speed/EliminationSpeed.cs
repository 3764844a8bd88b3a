namespace GpSampling.Bench;

/// <summary>What a user pays when the solver inverts a sparse matrix.</summary>
internal static class EliminationSpeed
{
    private const int Batch = 16;

    /// <summary>Solves, values and true errors.</summary>
    public static void Solves()
    {
        (string Name, int Side)[] problems =
        [
            ("rough", 256),
            ("laplacian", 1024),
            ("box", 64),
            ("box", 100),
            ("smooth", 512),
            ("smooth-cube", 32),
            ("anisotropic", 128),
            ("channels", 128),
            ("graded", 48),
            ("elasticity", 64),
            ("beam", 8),
            ("bracket", 0),
        ];
        Console.WriteLine("| problem | unknowns | method | solves | values | whitened | true | operator | true | log-det each |");
        foreach ((string name, int side) in problems.Where(problem => problem.Name != "bracket" || Checkout.Data is not null))
        {
            (Sites sites, IOperator covariance, Func<double> logDeterminant, int unknowns) = StandardProblems.Create(name, side);
            using Factor factor = Prior.FromSolver(sites, covariance, options: new() { UnknownsPerSite = unknowns });
            FactorReport report = factor.Report;
            Console.WriteLine(
                $"| {name} | {factor.Count} | {report.Method} | {report.TotalProbes} | {(double)report.StoredValues / factor.Count:F0} | "
                    + $"{report.WhitenedError:0.0e0} | {Truth.WhitenedError(factor, covariance):0.0e0} | "
                    + $"{report.OperatorError:0.0e0} | {Truth.OperatorError(factor, covariance):0.0e0} | "
                    + $"{Math.Abs(factor.LogDeterminant - logDeterminant()) / factor.Count:0e0} |"
            );
        }
    }

    /// <summary>Whole jobs in fresh processes, beside CHOLMOD's set-up and beside regression.</summary>
    public static void AgainstPeers()
    {
        Console.WriteLine("job: unknowns, solves, seconds, GB");
        foreach (
            (string method, string name, int side) in new[]
            {
                ("auto", "laplacian", 1024),
                ("cholmod", "laplacian", 1024),
                ("auto", "box", 100),
                ("cholmod", "box", 100),
                ("auto", "smooth", 1024),
                ("regression", "smooth", 1024),
            }
        )
            Console.Write($"{name}, {method}: {Child.Run(method, name, $"{side}")}");

        var covariance = SpectralOperator.Fractional(1024, 2, 1);
        double[] fields = new double[Batch * covariance.Size];
        using Factor factor = Prior.FromSolver(covariance.Sites, covariance);
        using Workspace workspace = factor.CreateWorkspace();
        double ours = Batch / Measure.Best(8, () => factor.Sample(1, 0, fields, workspace));
        using var cholmod = new Cholmod(MatrixOf("laplacian", 1024));
        double theirs = Batch / Measure.Best(5, () => cholmod.Sample(fields));
        Console.WriteLine($"samples a second at 1024²: ours {ours:F0} with noise, CHOLMOD {theirs:F0} without");
    }

    /// <summary>Prints the unknowns, no solves, and the seconds and peak gigabytes of CHOLMOD's set-up.</summary>
    public static void CholmodJob(string name, int side)
    {
        SparseMatrix matrix = MatrixOf(name, side);
        double seconds = Measure.Best(1, () => new Cholmod(matrix).Dispose());
        Console.WriteLine($"{matrix.RowCount} 0 {seconds:F2} {Measure.PeakBytes / 1e9:F2}");
    }

    /// <summary>Whole jobs on all threads against one, and a plan's refill.</summary>
    public static void Threads()
    {
        using var alone = new WorkerTeam(1);
        foreach ((string name, int side) in new[] { ("laplacian", 1024), ("box", 100), ("smooth", 512) })
        {
            StandardProblem problem = StandardProblems.Create(name, side);
            double Whole(WorkerTeam? team) =>
                Enumerable
                    .Range(0, 2)
                    .Min(_ =>
                    {
                        using Factor found = Prior.FromSolver(problem.Sites, problem.Covariance, options: new() { Team = team });
                        return found.Report.PlanSeconds + found.Report.RecoverySeconds + found.Report.CheckSeconds;
                    });
            double shared = Whole(null);
            Console.WriteLine($"{name}: {shared:F2} s, and {Whole(alone) / shared:F2} times that on one thread");
        }
    }

    /// <summary>Set-up from a solver without the solver's own time, beside CHOLMOD's and an older release's. Each is the best of two fresh processes.</summary>
    public static void SetUp(int side)
    {
        static double Seconds(Func<string?> job) =>
            Enumerable.Range(0, 2).Min(_ => job() is { } line ? double.Parse(line.Split(' ')[2], null) : double.NaN);
        double ours = Seconds(() => Child.Run("auto", "laplacian", $"{side}"));
        double theirs = Seconds(() => Child.Run("cholmod", "laplacian", $"{side}"));
        double older = Seconds(() => Child.RunOnBaseline("auto", "laplacian", $"{side}"));
        Console.WriteLine(
            $"{side}²: {ours:F2} s, which is {ours / theirs:F2} of CHOLMOD's {theirs:F2} s, and {ours / older:F2} of the baseline's {older:F2} s"
        );
    }

    public static void Largest() =>
        Console.Write($"4096²: {Child.Run("auto", "laplacian", "4096")}200³: {Child.Run("auto", "box", "200")}");

    private static SparseMatrix MatrixOf(string name, int side) =>
        name == "box" ? Problems.Dirichlet([side, side, side]) : Problems.Laplacian(side, 2, rough: false, potential: 0);
}
