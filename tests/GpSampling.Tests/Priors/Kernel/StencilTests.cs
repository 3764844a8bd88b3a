namespace GpSampling.Tests;

public class StencilTests
{
    private static readonly Dictionary<string, (Sites Grid, Kernel Kernel)> s_cases = new()
    {
        ["line"] = (Sites.Grid(333), Kernel.Matern(1.5, 0.1)),
        ["odd ring"] = (Sites.PeriodicGrid(301), Kernel.Matern(2.5, 0.05)),
        ["thin"] = (Sites.Grid([130, 3], [], [4, 0.1]), Kernel.Exponential(0.3)),
        ["odd torus"] = (Sites.PeriodicGrid(21, 19), Kernel.Exponential(0.2, variance: 3)),
        ["cylinder"] = (Sites.Grid([11, 32], [false, true]), Kernel.Matern(1.5, 0.1).WithNugget(0.01)),
        ["turned"] = (Sites.Grid(19, 22), Kernel.Exponential().WithAxes([0.4, 0.08], [0.5])),
        ["sum"] = (Sites.Grid(18, 20), Kernel.Matern(1.5, 0.4) + (Kernel.Exponential(0.1) * Kernel.SquaredExponential(0.3))),
        ["solid"] = (Sites.Grid([4, 5, 19], [], [0.2, 0.25, 1]), Kernel.Exponential(0.1)),
    };

    public static TheoryData<string> Cases => [.. s_cases.Keys];

    public static IEnumerable<object[]> Widths => Plans.AtEveryWidth(["line"], ["turned"], ["solid"]);

    [Theory]
    [MemberData(nameof(Cases))]
    public void ItsErrorsAreThoseAgainstTheDenseCovariance(string name)
    {
        (Sites grid, Kernel kernel) = s_cases[name];
        using StencilFactor factor = Build(grid, kernel);

        // Scattered sites take the direct product, so no code of grids is shared.
        var scattered = Sites.FromPoints(grid.Coordinates, grid.Dimension, grid.Periods);
        DenseOperator truth = DenseOperator.From(new KernelOperator(scattered, kernel));
        double whitened = Truth.WhitenedError(factor, truth);
        Assert.InRange(whitened, 0, 0.01);
        Assert.InRange(factor.Report.WhitenedError.Value / whitened, 0.85, 1.15);
        Assert.InRange(factor.Report.OperatorError.Value / Truth.OperatorError(factor, truth), 0.85, 1.15);
        Assert.False(factor.Report.WhitenedErrorIsEstimate || factor.Report.OperatorErrorIsEstimate);
        Assert.Equal(truth.LogDeterminant, factor.LogDeterminant, 0.05);
    }

    [SkippableTheory]
    [MemberData(nameof(Widths))]
    public void EveryOperationAgreesWithExplicitRows(string name, SimdWidth width)
    {
        Plans.SkipUnlessInHardware(width);
        using StencilFactor factor = Build(s_cases[name].Grid, s_cases[name].Kernel);
        using RaggedFactor rows = factor.Expand();
        using Workspace workspace = factor.CreateWorkspace(simd: width);
        foreach (int count in (int[])[1, 11])
        {
            double[] input = Problems.Gaussian(count * factor.Count);
            double[] output = new double[input.Length];
            foreach (FactorOperation operation in Enum.GetValues<FactorOperation>())
            {
                factor.Apply(operation, input, output, workspace);
                Near.Equal(rows.Apply(operation, input), output, 1e-9);
            }

            factor.Sample(3, 0, output, workspace);
            Assert.Equal(factor.Sample(3, count - 1), output[^factor.Count..]);
            Near.Equal(rows.LogDensity(output.AsSpan(..factor.Count)), factor.LogDensity(output.AsSpan(..factor.Count)), 1e-9);
        }

        Matrix covariance = factor.Dense(FactorOperation.Covariance);
        Near.Equal(covariance.Diagonal(), factor.Variances(), 1e-8);
        Near.Equal(covariance[5, 17], factor.Entry(5, 17), 1e-8);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ALargeGridHasHonestEstimatesASmallFileAndTheSameBitsOnAnyTeam()
    {
        var grid = Sites.Grid(420, 391);
        Kernel kernel = Kernel.Exponential(0.05);
        using Factor factor = Prior.FromKernel(grid, kernel);
        FactorReport estimated = factor.Report;
        FactorReport measured = factor.Check(new KernelOperator(grid, kernel));
        Assert.True(estimated.WhitenedErrorIsEstimate && estimated.OperatorErrorIsEstimate);
        Assert.InRange(estimated.WhitenedError.Value / measured.WhitenedError.Value, 0.85, 1.2);
        Assert.InRange(estimated.OperatorError.Value / measured.OperatorError.Value, 0.85, 1.2);
        Assert.Equal(kernel.Covariance(grid[900], grid[1300]), factor.Entry(900, 1300), 0.01);
        using var file = new MemoryStream();
        factor.Save(file);
        Assert.InRange(file.Length, 0, grid.Count * sizeof(double));
        foreach (int threads in (int[])[1, 3])
        {
            using var team = new WorkerTeam(threads);
            using Workspace workspace = factor.CreateWorkspace(team);
            double[] field = new double[grid.Count];
            factor.Sample(1, 2, field, workspace);
            Assert.Equal(factor.Sample(1, 2), field);
        }
    }

    [Fact]
    public void AGridListsNoCoordinatesForItsFactor()
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        Assert.Equal(1.0 / 8192, Sites.Grid(8192, 8192).Spacing(1));
        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 10_000);
    }

    [Fact]
    public void ItIsSavedWholeInEitherPrecision()
    {
        using Factor factor = Prior.FromKernel(s_cases["cylinder"].Grid, s_cases["cylinder"].Kernel);
        using Factor single = Assert.IsType<StencilFactor>(factor).ToSinglePrecision();
        Near.Equal(factor.Sample(1), single.Sample(1), 1e-4);
        foreach (Factor saved in (Factor[])[factor, single])
        {
            using var file = new MemoryStream();
            saved.Save(file);
            using Factor opened = FactorFile.Load(file.ToArray());
            Assert.Equal(saved.Report, opened.Report);
            Assert.Equal(saved.Sample(1), opened.Sample(1));
            Assert.Equal(saved.Sites.Coordinates, opened.Sites.Coordinates);
        }
    }

    [Fact]
    public void ARefillFollowsTheValuesAndAllocatesNothing()
    {
        var grid = Sites.Grid(17, 20);
        Kernel kernel = Kernel.Exponential(0.2);
        using var team = new WorkerTeam(1);
        using var plan = CompactPlan.ForGrid(grid, kernel, team: team);
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace();
        double[] fields = new double[9 * grid.Count];
        long Refill(double variance, double length)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            plan.Fill(kernel, [variance, length, 0.5], factor, workspace);
            factor.Sample(1, 0, fields, workspace);
            factor.Sample(1, 0, fields.AsSpan(..grid.Count), workspace);
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        Refill(1, 0.2);
        Assert.Equal(1, factor.Entry(7, 7), 0.01);
        Assert.Equal(0, Refill(2, 0.15));
        Assert.Equal(2, factor.Entry(7, 7), 0.02);
        Assert.Equal(DenseOperator.Matern(grid, 0.5, 0.15, variance: 2).LogDeterminant, factor.LogDeterminant, 0.05);
        Assert.Throws<ArgumentException>(() => plan.Fill(kernel + Kernel.Linear(), factor, workspace));
        Assert.Throws<NotPositiveDefiniteException>(() => plan.Fill(Kernel.SquaredExponential(1), factor, workspace));
        Assert.False(factor.IsUsable);
    }

    [Fact]
    public void ItGivesUpWhereNeighborsScreenNothing() =>
        Assert.Throws<ToleranceNotMetException>(() =>
            CompactPlan.ForGrid(Sites.Grid(2000, 2000), Kernel.SquaredExponential(0.1))
        );

    [Fact]
    public void ItCanBeCancelled() =>
        Assert.Throws<OperationCanceledException>(() =>
            Prior.FromKernel(Sites.Grid(1024, 1024), Kernel.Exponential(0.1), cancellation: new CancellationToken(canceled: true))
        );

    private static StencilFactor Build(Sites grid, Kernel kernel) =>
        Assert.IsType<StencilFactor>(StencilSearch.Run(grid, kernel, 0.01, new(), default));
}
