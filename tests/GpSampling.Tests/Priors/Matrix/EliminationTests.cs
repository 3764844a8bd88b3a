using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>From a matrix to its factor.</summary>
public class EliminationTests
{
    public static IEnumerable<object[]> Shapes => Plans.AtEveryWidth([70, 1], [50, 3], [330, 1]);

    /// <summary>The matrix is full, so each patch waits for the one before it, and sees the diagonal as the twin does.</summary>
    [SkippableTheory]
    [MemberData(nameof(Shapes))]
    public void AnEliminationMatchesItsScalarTwin(int count, int unknowns, SimdWidth width)
    {
        Plans.SkipUnlessInHardware(width);
        Sites sites = Problems.RandomSites(count, 2);
        Matrix coupling = Matrix.Build.Dense(unknowns, unknowns, (i, j) => i == j ? 1 : 0.3);
        Matrix dense = DenseOperator.Matern(sites, 0.5, 0.1, nugget: 1).Matrix.KroneckerProduct(coupling);
        var sparse = SparseMatrix.FromEntries(dense.RowCount, dense.RowCount, [.. dense.EnumerateIndexed()]);
        WorkerTeam team = WorkerTeam.Shared;
        using var ordered = new OrderedMatrix(UnknownLayout.Of(sites, unknowns, null, team), sparse, team);
        using var columns = new RoundedCholesky(ordered, keepsGains: true, team);
        Matrix twin = ScalarElimination.Factor(dense, ordered.Order, tau: 1e-3);
        Matrix Ours()
        {
            using RaggedFactor factor = Thinning.Assemble(columns, threshold: 0, team);
            Matrix rows = Matrix.Build.Dense(factor.Count, factor.Count);
            for (int row = 0; row < factor.Count; row++)
            {
                for (int e = 0; e < factor.Pattern.Length(row); e++)
                    rows[row, factor.Pattern[row][e]] = factor.ValuesOf(row)[e];
            }

            return rows;
        }

        Assert.Equal(Outcome.Done, columns.Run(1e-3, null, team, width));
        Assert.InRange(columns.Entries, 0.1 * sparse.Values.Length, 0.45 * sparse.Values.Length);
        Near.Equal(twin, Ours(), 1e-11);
        Assert.Equal(Outcome.Done, columns.Repeat(team, width));
        Near.Equal(twin, Ours(), 1e-11);
    }

    [Theory]
    [InlineData(0.05)]
    [InlineData(1e-4)]
    [InlineData(1e-11)]
    public void AnyToleranceIsMetAndReportedTruly(double tolerance)
    {
        SparseMatrix matrix = Problems.Laplacian(9, 3, rough: true);
        using Factor factor = Prior.FromPrecision(Sites.PeriodicGrid(9, 9, 9), matrix, tolerance);
        var solver = new DirectSolver(matrix);
        double whitened = Truth.WhitenedError(factor, solver);
        double relative = Truth.OperatorError(factor, solver);
        Assert.InRange(Math.Max(whitened, relative), 0, tolerance);
        Assert.Equal(whitened, factor.Report.WhitenedError.Value, (0.15 * whitened) + 1e-12);
        Assert.Equal(relative, factor.Report.OperatorError.Value, (0.25 * relative) + 1e-12);
        Assert.Equal((FactorMethod.Elimination, 0), (factor.Report.Method, factor.Report.TotalProbes));
    }

    [Theory]
    [InlineData(1)]
    [InlineData(2)]
    [InlineData(17)]
    public void FewUnknownsWork(int count)
    {
        SparseMatrix matrix = Problems.Dirichlet([count]);
        using Factor factor = Prior.FromPrecision(Sites.Grid(count), matrix, 1e-9);
        Near.Equal(matrix.Dense().Inverse(), factor.Dense(FactorOperation.Covariance), 1e-9);
    }

    [Fact]
    public void RowsMayBeLongAndAnUnknownMayBeTiedToAll()
    {
        const int Hub = 1000;
        SparseMatrix field = Problems.Dirichlet([14, 14, 14]).Squared();
        IEnumerable<(int, int, double)> ties = Enumerable
            .Range(0, field.RowCount)
            .Where(i => i != Hub)
            .SelectMany(i => new[] { (i, Hub, -0.01), (Hub, i, -0.01), (i, i, 0.01), (Hub, Hub, 0.01) });
        var matrix = SparseMatrix.FromEntries(field.RowCount, field.RowCount, [.. field.Entries(), .. ties]);
        using Factor factor = Prior.FromPrecision(Sites.Grid(14, 14, 14), matrix, 1e-3);
        Assert.InRange(factor.Report.Neighbors.Value, 256, 2047);
        Assert.InRange(Truth.WhitenedError(factor, new DirectSolver(matrix)), 0, 1e-3);
    }

    [Fact]
    public void ThreadsChangeNoBit()
    {
        var solver = new BoxLaplacian(22);
        double[][] samples =
        [
            .. ((int[])[1, 2, 7]).Select(threads =>
            {
                using var team = new WorkerTeam(threads);
                using Factor factor = Prior.FromSolver(solver.Sites, solver, options: new() { Team = team });
                return factor.Sample(1).Append(factor.Report.OperatorError.Value).ToArray();
            }),
        ];
        Assert.All(samples, sample => Assert.Equal(samples[0], sample));
    }

    [Fact]
    public void APlanRefillsSmoothlyFromMatricesAndSolvers()
    {
        var grid = Sites.PeriodicGrid(48, 48);
        SparseMatrix laplacian = Problems.Laplacian(48, 2, rough: false, potential: 0).Shifted(-1);
        SparseMatrix At(double length) => laplacian.Shifted(2 / (length * length)).Squared();
        using var plan = EliminationPlan.FromSolver(grid, new DirectSolver(At(0.1)));
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        double LogDeterminant(double length)
        {
            plan.Fill(At(length), factor, workspace);
            return factor.LogDeterminant;
        }

        double slope = Truth.LogDeterminantOfInverse(At(0.06001)) - Truth.LogDeterminantOfInverse(At(0.06));
        Assert.Equal(slope, LogDeterminant(0.06001) - LogDeterminant(0.06), 0.01 * slope);
        double[] filled = factor.Sample(1);

        int calls = 0;
        var solver = new DirectSolver(At(0.06));
        plan.Recover(new Watched(solver, count => calls += count), factor, workspace);
        Assert.Equal((15, 15), (plan.Probes, calls));
        Near.Equal(filled, factor.Sample(1), 1e-7);
        Assert.Equal(Truth.WhitenedError(factor, solver), factor.Report.WhitenedError.Value, 1e-3);
        Assert.InRange(factor.Check(solver).Error, 0, 0.015);

        Assert.Throws<ToleranceNotMetException>(() => plan.Recover(new MaternSpde(grid, 1.5, 0.1), factor, workspace));
        Assert.False(factor.IsUsable);
        Assert.Throws<BreakdownException>(() => plan.Fill(At(0.1).Shifted(-1e6), factor, workspace));
        Assert.Contains(
            "outside",
            Assert.Throws<ArgumentException>(() => plan.Fill(At(0.1).Squared(), factor, workspace)).Message
        );
        LogDeterminant(0.06);
        Assert.Equal(filled, factor.Sample(1));
    }

    [Fact]
    public void BadMatricesAreNamed()
    {
        var grid = Sites.PeriodicGrid(40, 40);
        SparseMatrix neumann = Problems.Laplacian(40, 2, rough: true, potential: 0).Shifted(-1);
        string Refusal<T>(SparseMatrix matrix)
            where T : Exception => Assert.Throws<T>(() => Prior.FromPrecision(grid, matrix)).Message;

        Assert.Contains("(5, 6)", Refusal<NotSymmetricException>(neumann.Changed((i, j, a) => (i, j) == (5, 6) ? 2 * a : a)));
        Assert.Contains("null space", Refusal<NotPositiveDefiniteException>(neumann));
        Assert.Contains("indefinite", Refusal<NotPositiveDefiniteException>(neumann.Shifted(-1)));
        Assert.Contains(
            "diagonal entry 7",
            Refusal<NotPositiveDefiniteException>(neumann.Changed((i, j, a) => i == 7 && j == 7 ? -a : a))
        );
        Assert.Contains("1600 sites", Refusal<ArgumentException>(Problems.Dirichlet([5])));

        // Here a constant has positive energy, so only the elimination can tell.
        double lowest = 8 * Math.Pow(double.SinPi(1 / 82.0), 2);
        Assert.Contains("indefinite", Refusal<NotPositiveDefiniteException>(Problems.Dirichlet([40, 40]).Shifted(-1.5 * lowest)));
        Assert.Contains("null space", Refusal<NotPositiveDefiniteException>(Problems.Dirichlet([40, 40]).Shifted(-lowest)));

        SparseMatrix smooth = Problems.Laplacian(20, 3, rough: false).Shifted(200).Squared();
        var fill = Assert.Throws<MemoryLimitException>(() =>
            Prior.FromPrecision(Sites.PeriodicGrid(20, 20, 20), smooth, options: new() { MaxBytes = 15_000_000 })
        );
        Assert.Contains("fill", fill.Message);
    }
}
