namespace GpSampling.Tests;

internal static class Plans
{
    public static readonly SimdWidth[] Widths = [SimdWidth.Scalar, SimdWidth.Vector128, SimdWidth.Vector256, SimdWidth.Vector512];

    /// <summary>Each row of arguments with each width after it.</summary>
    public static IEnumerable<object[]> AtEveryWidth(params object[][] rows) =>
        from row in rows
        from width in Widths
        select (object[])[.. row, width];

    /// <summary>A narrower width would run in place of a missing one, and pass for it.</summary>
    public static void SkipUnlessInHardware(SimdWidth width) =>
        Skip.If(width.Available() != width, $"This processor has no {width}.");

    /// <summary>Block sizes other than 8 are declared for two dimensions.</summary>
    public static RecoveryPlan Create(Sites sites, RecoveryOptions options, int blockSize = 8) =>
        (sites.Dimension, blockSize) switch
        {
            (2, 1) => RecoveryPlan.Create<Plane1>(sites, options),
            (2, 2) => RecoveryPlan.Create<Plane2>(sites, options),
            (2, 4) => RecoveryPlan.Create<Plane4>(sites, options),
            (2, 16) => RecoveryPlan.Create<Plane16>(sites, options),
            _ => RecoveryPlan.Create(sites, options),
        };

    public static Factor Recover(
        this RecoveryPlan plan,
        IOperator covariance,
        SimdWidth width = SimdWidth.Widest,
        WorkerTeam team = null
    )
    {
        Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace(team, width);
        plan.Recover(covariance, factor, workspace);
        return factor;
    }

    /// <summary>The factor of a matrix, from a plan for a typical one.</summary>
    public static Factor Filled(Sites sites, SparseMatrix typical, SparseMatrix matrix, double tolerance = 0.01)
    {
        using var plan = EliminationPlan.FromPrecision(sites, typical, tolerance);
        using Workspace workspace = plan.CreateWorkspace();
        return plan.CreateFactor().DisposeOnFailure(factor => plan.Fill(matrix, factor, workspace));
    }

    /// <summary>One small factor of each kind, on the same sites.</summary>
    public static Factor Example(string kind, int count = 333)
    {
        Sites sites = Problems.RandomSites(count, 2);
        if (kind.EndsWith("-single", StringComparison.Ordinal))
        {
            using Factor wide = Example(kind[..^7], count);
            return wide.ToSinglePrecision();
        }

        if (kind == "elimination")
            return Prior.FromPrecision(Sites.Grid(count / 9, 9), Problems.Dirichlet([count / 9, 9]).Squared());
        if (kind == "kronecker")
            return KroneckerPlan.Build(
                Sites.Grid(count / 21, 3, 7),
                Kernel.SquaredExponential().WithAxes([0.6, 0.5, 0.3]).WithNugget(0.1),
                0.01,
                null,
                WorkerTeam.Shared
            );
        if (kind is "pivoted" or "dense")
        {
            // The first has a low rank beside its nugget.
            Kernel kernel = Kernel.SquaredExponential(kind == "dense" ? 0.05 : 0.3).WithNugget(0.1);
            return new PivotedPlan(sites, kernel, 0.01, null, WorkerTeam.Shared).Build();
        }

        if (kind is "regression" or "averages")
        {
            // The second has two unknowns at a site.
            Sites places = kind == "averages" ? Problems.RandomSites((count + 1) / 2, 2) : sites;
            int unknowns = kind == "averages" ? 2 : 1;
            DenseOperator covariance = DenseOperator.Matern(
                places.Repeat(unknowns),
                0.5,
                0.3,
                nugget: kind == "averages" ? 1 : 0
            );
            var options = new SolverOptions
            {
                Method = SolverMethod.Regression,
                UnknownsPerSite = unknowns,
                Basis = kind == "averages" ? Basis.Averages : Basis.Points,
            };
            return Prior.FromSolver(places, covariance, 0.05, options);
        }

        return kind == "compact"
            ? Prior.FromKernel(sites, Kernel.Exponential(0.3), double.PositiveInfinity, new() { Neighbors = 9 })
            : Prior.Recover(
                sites,
                DenseOperator.Matern(sites, 0.5, 0.3),
                double.PositiveInfinity,
                new() { Rho = 4.5, Basis = kind == "haar" ? Basis.Haar : Basis.Points }
            );
    }
}
