using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>Boundary rows as solvers keep them, on a grid whose rim is held at zero.</summary>
public class BoundaryTests
{
    private const int Side = 24;
    private const int Size = Side * Side;

    private static readonly Sites s_grid = Sites.Grid(Side, Side);
    private static readonly int[] s_rim =
    [
        .. Enumerable.Range(0, Size).Where(i => i / Side % (Side - 1) == 0 || i % Side % (Side - 1) == 0),
    ];
    private static readonly int[] s_inside = [.. Enumerable.Range(0, Size).Except(s_rim)];

    // The inverse inside, and zero on the rim.
    private static readonly Matrix s_truth =
        Problems.Dirichlet([Side, Side], s_rim).Dense().Inverse()
        - Matrix.Build.DenseOfIndexed(Size, Size, s_rim.Select(i => (i, i, 1.0)));

    [Theory]
    [InlineData("penalty", "auto")]
    [InlineData("penalty", "matrix")]
    [InlineData("penalty", "regression")]
    [InlineData("identity rows", "auto")]
    [InlineData("identity rows", "matrix")]
    [InlineData("scaled identity rows", "auto")]
    [InlineData("identity rows", "recovery")]
    [InlineData("zeros", "auto")]
    [InlineData("zeros", "pairs")]
    [InlineData("zeros", "plan")]
    [InlineData("zeros", "recovery")]
    [InlineData("named", "auto")]
    [InlineData("named", "matrix")]
    [InlineData("named", "recovery")]
    public void TheBoundaryIsFixedInEveryMethod(string rows, string method)
    {
        using Factor factor = Build(rows, method);
        Assert.Equal(s_rim, factor.Fixed.ToArray());
        Assert.Null(factor.Report.Warning);
        Assert.InRange(factor.Report.TotalProbes, 0, method == "auto" ? 33 : 2 * Size);
        Near.Equal(s_truth, factor.Dense(FactorOperation.Covariance), 0.03);
        Assert.Equal(Truth.LogDeterminantOfInverse(Problems.Dirichlet([Side - 2, Side - 2])), factor.LogDeterminant, 4e-4 * Size);
        Assert.All(s_rim, i => Assert.Equal(0, factor.Sample(1)[i]));
    }

    [Theory]
    [InlineData("auto")]
    [InlineData("matrix")]
    public void RowsAndColumnsOfTheIdentityAreOnlyWarnedOf(string method)
    {
        using Factor factor = Build("as it stands", method);
        Assert.Contains("--fixed", factor.Report.Warning);
        Assert.Equal(1, factor.Variances()[0], 1e-3);
    }

    [Theory]
    [InlineData("auto")]
    [InlineData("recovery")]
    public void EveryOperationAndTheFileKeepTheBoundary(string method)
    {
        using Factor built = Build("zeros", method);
        using var file = new MemoryStream();
        built.Save(file);
        using Factor factor = FactorFile.Load(file.ToArray());
        Assert.Equal(built.Report, factor.Report);
        Assert.Equal(built.Sample(3), factor.Sample(3));

        Matrix covariance = factor.Dense(FactorOperation.Covariance);
        Near.Equal(covariance.Diagonal(), factor.Variances(), 1e-10);
        Assert.Equal((0, 0), (factor.Entry(0, 100), factor.Entry(1, 1)));
        Near.Equal(covariance[100, 101], factor.Entry(100, 101), 1e-10);
        double[] noise = new double[Size];
        Normals.Fill(3, 0, noise);
        double[] white = factor.Apply(FactorOperation.Whiten, factor.Sample(3));
        Near.Equal(s_inside.Select(i => noise[i]), s_inside.Select(i => white[i]), 1e-9);
        double density = -0.5 * (white.Sum(z => z * z) + factor.LogDeterminant + (s_inside.Length * Math.Log(2 * Math.PI)));
        Near.Equal(density, factor.LogDensity(factor.Sample(3)), 1e-12);

        using Factor single = factor.ToSinglePrecision();
        using Factor compact = Prior.Compress(factor, 0.05);
        Assert.All([single, compact], copy => Assert.Equal(s_rim, copy.Fixed.ToArray()));
        Assert.InRange(single.Check(new DenseOperator(s_truth)).Error, 0, 0.011);
    }

    [Fact]
    public void APosteriorAndAFitKeepTheBoundary()
    {
        using Factor prior = Build("zeros", "auto");
        Sites points = Problems.RandomSites(150, 2);
        SparseMatrix sensors = Sensors.AtPoints(s_grid, points);
        Matrix h = sensors.Dense();
        Matrix observed = (h * s_truth * h.Transpose()) + (0.05 * Matrix.Build.DenseIdentity(150));
        double[] values = Problems.Draw(observed);
        Matrix gain = s_truth * h.Transpose() * observed.Inverse();
        using var posterior = Posterior.Create(prior, sensors, values, [0.05]);
        Near.Equal((gain * Matrix.Build.Dense(150, 1, values)).Column(0), posterior.Mean.ToArray(), 0.01);
        Near.Equal((s_truth - (gain * h * s_truth)).Diagonal(), posterior.Variances(), 0.05);
        Assert.Equal((0, 0), (posterior.Variances()[5], posterior.Sample(1)[5]));

        var box = new BlackBox(s_grid, new Scaled(), [new("variance", 3)], new("nugget", 0.05) { IsFixed = true });
        using var model = GpModel.Fit(new Observations(points, values), box, new() { Trend = Trend.Constant });
        Matrix fitted =
            (model.Report.Parameters["variance"] * h * s_truth * h.Transpose()) + (0.05 * Matrix.Build.DenseIdentity(150));
        Assert.Equal(
            Truth.LogLikelihood(fitted, Matrix.Build.Dense(150, 1, 1), [values], reml: false).Value,
            model.Report.LogLikelihood,
            0.05
        );
        Assert.InRange(model.Report.Solves, 1, 100);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void ANullSpaceIsNamedEarly(bool weighted)
    {
        // The solver takes the sum out of each load, and the mean out of its answer, evenly or by a mass matrix.
        Matrix inverse = (Problems.Laplacian(Side, 2, rough: true, potential: 0).Shifted(-1).Dense() + 1).Inverse();
        Matrix mass = Matrix.Build.Dense(Size, 1, (i, _) => weighted ? 1 + (i % 3) : 1);
        Matrix projector = Matrix.Build.DenseIdentity(Size) - (mass * Matrix.Build.Dense(1, Size, 1 / mass.ColumnSums()[0]));
        int calls = 0;
        var solver = new Watched(new DenseOperator(projector.Transpose() * inverse * projector), count => calls += count);
        var error = Assert.Throws<NotPositiveDefiniteException>(() => Prior.FromSolver(Sites.PeriodicGrid(Side, Side), solver));
        Assert.Contains("null space", error.Message);
        Assert.InRange(calls, 1, 16);
    }

    [Fact]
    public void ASingularMatrixUnderAPlainSolverIsNamed()
    {
        var solver = new DenseOperator(Problems.Laplacian(Side, 2, rough: true, potential: 0).Shifted(-1).Dense().Inverse());
        var error = Assert.Throws<NotPositiveDefiniteException>(() => Prior.FromSolver(Sites.PeriodicGrid(Side, Side), solver));
        Assert.Contains("null space", error.Message);
    }

    [Fact]
    public void AStiffMaterialIsNoBoundaryAndOneThatTheSolverIgnoresIsWarnedOf()
    {
        SparseMatrix free = Problems.Dirichlet([Side, Side]);
        SparseMatrix stiff = free.Changed((i, j, value) => i < 100 && j < 100 ? 1e14 * value : value);
        using Factor factor = Prior.FromSolver(s_grid, new DirectSolver(stiff));
        Assert.Equal(Truth.LogDeterminantOfInverse(stiff), factor.LogDeterminant, 2e-4 * Size);

        using Factor named = Prior.FromSolver(s_grid, new DirectSolver(free), 0.1, new() { Fixed = [300, 301] });
        Assert.Contains("does not hold", named.Report.Warning);
    }

    private static Factor Build(string rows, string method)
    {
        SparseMatrix free = Problems.Dirichlet([Side, Side]);
        SparseMatrix matrix = rows switch
        {
            "penalty" => free.Changed((i, j, value) => i == j && s_rim.Contains(i) ? 1e30 : value),
            "identity rows" => free.Changed((i, j, value) => !s_rim.Contains(i) ? value : (i == j ? 1 : 0)),
            "scaled identity rows" => free.Changed((i, j, value) => !s_rim.Contains(i) ? value : (i == j ? 1e6 : 0)),
            _ => Problems.Dirichlet([Side, Side], s_rim),
        };
        IOperator solver = rows switch
        {
            "zeros" => new DenseOperator(s_truth),
            "identity rows" or "scaled identity rows" => new DenseOperator(matrix.Dense().Inverse()),
            _ => new DirectSolver(matrix),
        };
        var options = new SolverOptions { Fixed = rows == "named" ? s_rim : null };
        double[] loads = Problems.Gaussian(24 * Size);
        switch (method)
        {
            case "matrix":
                return Prior.FromPrecision(s_grid, matrix, options: options);
            case "pairs":
                return Prior.FromPairs(s_grid, loads, solver.Times(loads));
            case "recovery":
                return Prior.Recover(s_grid, solver, options: new() { Fixed = options.Fixed });
            case "plan":
                using (var plan = RegressionPlan.Create(s_grid, solver))
                using (Workspace workspace = plan.CreateWorkspace())
                    return plan.CreateFactor().DisposeOnFailure(factor => plan.Recover(solver, factor, workspace));
            default:
                return Prior.FromSolver(
                    s_grid,
                    solver,
                    options: options with
                    {
                        Method = Enum.Parse<SolverMethod>(method, true),
                    }
                );
        }
    }

    private sealed class Scaled : IOperatorFamily
    {
        private DenseOperator _covariance;

        public int Size => BoundaryTests.Size;

        public void SetParameters(ReadOnlySpan<double> values) => _covariance = new DenseOperator(values[0] * s_truth);

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count) => _covariance.Apply(input, output, count);
    }
}
