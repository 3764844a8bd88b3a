using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>Each test meets a refusal, and then does what its message says.</summary>
public class AdviceTests
{
    private static readonly Sites s_grid = Sites.Grid(20, 20);
    private static readonly Sites s_sites = Problems.RandomSites(60, 2);
    private static readonly Kernel s_spaceTime = Kernel.Exponential(0.3).On(0, 1) * Kernel.Exponential(5).On(2);

    private static readonly double[] s_values = Problems.Draw(DenseOperator.Matern(s_sites, 1.5, 0.3, nugget: 0.05).Matrix);

    [Fact]
    public void TooFewNeighbors()
    {
        Sites sites = Problems.RandomSites(400, 2);
        Factor Build(int neighbors, double tolerance) =>
            Prior.FromKernel(sites, Kernel.Matern(1.5, 0.2), tolerance, new() { Neighbors = neighbors });
        var refusal = Assert.Throws<ToleranceNotMetException>(() => Build(5, 0.01));
        Assert.Contains("Allow more, or a larger tolerance", refusal.Message);
        using Factor wider = Build(100, 0.01);
        using Factor looser = Build(5, 1.1 * refusal.BestError);
        Assert.InRange(Truth.WhitenedError(wider, DenseOperator.Matern(sites, 1.5, 0.2)), 0, 0.01);
        Assert.Equal(5, looser.Report.Neighbors);
    }

    [Fact]
    public void SitesTooCloseForRounding()
    {
        static Factor Build(int count, Kernel kernel) =>
            Prior.FromKernel(
                Sites.FromPoints(Sites.Grid(count).Coordinates, 1),
                kernel,
                options: new() { MaxBytes = 50_000_000 }
            );
        Kernel smooth = Kernel.Matern(1.5, 1);
        var refusal = Assert.Throws<ToleranceNotMetException>(() => Build(10_000, smooth));
        Assert.Matches("Rounding.*Add a nugget, or use fewer sites", refusal.Message);
        using Factor noisy = Build(10_000, smooth.WithNugget(1e-9));
        using Factor fewer = Build(1000, smooth);
        Assert.All([noisy, fewer], factor => Assert.InRange(factor.Report.Error, 0, 0.01));
    }

    [Fact]
    public void APlanOverItsMemory()
    {
        var covariance = DenseOperator.Matern(s_grid, 0.5, 0.2);
        Factor Build(long limit, double rho) =>
            Prior.Recover(s_grid, covariance, double.PositiveInfinity, new() { Rho = rho, MaxBytes = limit });
        var refusal = Assert.Throws<MemoryLimitException>(() => Build(limit: 1000, rho: 8));
        Assert.Matches("needs at least.*Raise the limit, or ask for less accuracy", refusal.Message);
        long whole = Assert.Throws<MemoryLimitException>(() => Build(refusal.RequiredBytes, rho: 8)).RequiredBytes;
        using Factor raised = Build(whole, rho: 8);
        using Factor rougher = Build(whole - 1, rho: 4);
        Assert.True(raised.Report.Error < rougher.Report.Error);
    }

    [Fact]
    public void AnEntryOutsideAPlan()
    {
        SparseMatrix typical = Problems.Dirichlet([20, 20]);
        SparseMatrix wider = typical.Squared();
        Advises("Plan with a matrix that has it", () => Plans.Filled(s_grid, typical, wider));
        using Factor factor = Plans.Filled(s_grid, wider, wider);
        Assert.Equal(Truth.LogDeterminantOfInverse(wider), factor.LogDeterminant, 0.5);
    }

    [Fact]
    public void APivotOfAPlanThatIsNotPositive()
    {
        SparseMatrix typical = Problems.Dirichlet([20, 20]);
        SparseMatrix indefinite = typical.Shifted(-1);
        Advises("Plan again with these values, which also tells", () => Plans.Filled(s_grid, typical, indefinite));
        Assert.Throws<NotPositiveDefiniteException>(() => Plans.Filled(s_grid, indefinite, indefinite));
    }

    [Fact]
    public void ASolverOutsideAPlan()
    {
        SparseMatrix typical = Problems.Dirichlet([20, 20]);
        SparseMatrix wider = typical.Shifted(0.5).Squared();
        double Recovered(SparseMatrix planned)
        {
            using var plan = EliminationPlan.FromSolver(s_grid, new DirectSolver(planned));
            using Factor factor = plan.CreateFactor();
            using Workspace workspace = plan.CreateWorkspace();
            plan.Recover(new DirectSolver(wider), factor, workspace);
            return factor.LogDeterminant;
        }

        Advises("Plan again with it", () => Recovered(typical));
        Assert.Equal(Truth.LogDeterminantOfInverse(wider), Recovered(wider), 0.5);
    }

    [Fact]
    public void ReadingsTooPreciseForAPosterior()
    {
        using Factor prior = Prior.FromPrecision(s_grid, Problems.Dirichlet([20, 20]));
        Posterior Twice(double noise) => Posterior.Create(prior, Sensors.AtSites(s_grid, [1, 1]), [1, 2], [noise]);
        Advises("more noise", () => Twice(1e-30));
        using Posterior posterior = Twice(1e-6);
        Assert.Equal(1.5, posterior.Mean[1], 1e-4);
    }

    [Fact]
    public void TwoRowsAtOneSite()
    {
        var twice = new Observations(Sites.FromPoints([0, 1, 1, 2.5], 1), [0, 1, 2, 1]);
        var once = new Observations(Sites.FromPoints([0, 1, 2.5], 1), [0, 1.5, 1]);
        Kernel kernel = Kernel.Exponential(1, 1).Fix("length").Fix("variance");
        Advises("Add a nugget, or average them", () => GpModel.Fit(twice, kernel));
        using var noisy = GpModel.Fit(twice, kernel.WithNugget(1e-8).Fix("nugget"));
        using var averaged = GpModel.Fit(once, kernel);
        Near.Equal(averaged.Predict(Sites.Grid(5)).Mean, noisy.Predict(Sites.Grid(5)).Mean, 1e-5);
    }

    [Fact]
    public void ConstantValues()
    {
        var data = new Observations(s_sites, [.. s_values.Select(_ => 3.0)]);
        Kernel kernel = Kernel.Exponential(0.3, 1);
        Advises("fix all parameters", () => GpModel.Fit(data, kernel));
        using var model = GpModel.Fit(data, kernel.Fix("length").Fix("variance"));
        Assert.All(model.Predict(Sites.Grid(3, 3)).Mean, mean => Assert.Equal(3, mean, 1e-9));
    }

    [Fact]
    public void AGroupThatIsTheNugget()
    {
        var plain = new Observations(s_sites, s_values);
        Observations grouped = plain.WithGroups("row", [.. s_values.Select((_, row) => $"{row}")]);
        Kernel kernel = Kernel.Matern(1.5);
        Advises("Leave one of them out", () => GpModel.Fit(grouped, kernel.WithNugget()));
        using var withNugget = GpModel.Fit(plain, kernel.WithNugget());
        using var withGroup = GpModel.Fit(grouped, kernel);
        Assert.Equal(withNugget.Report.LogLikelihood, withGroup.Report.LogLikelihood, 0.01);
    }

    [Fact]
    public void ALevelThatSeparatesTheOutcomes()
    {
        double[] outcomes = [.. s_values.Select((_, row) => row < 6 || row % 3 == 0 ? 1.0 : 0)];
        GpModel Fit(string ofFirstSix) =>
            GpModel.Fit(
                new Observations(s_sites, outcomes).WithCategories(
                    "soil",
                    [.. outcomes.Select((_, row) => row < 6 ? ofFirstSix : (row < 30 ? "clay" : "sand"))]
                ),
                Kernel.Exponential(0.3, 0.5).Fix("length").Fix("variance"),
                new() { Family = ResponseFamily.Binomial }
            );
        Advises("merge its levels", () => Fit("peat"));
        using GpModel merged = Fit("clay");
        Assert.True(merged.Report.Converged);
    }

    [Fact]
    public void APeriodicKernelOnTwoInputs()
    {
        Kernel periodic = Kernel.Periodic(period: 0.5, length: 1, variance: 1);
        Advises("Put it on fewer, and multiply", () => Prior.FromKernel(s_grid, periodic));
        using Factor factor = Prior.FromKernel(s_grid, periodic.On(0) * periodic.On(1));
        Assert.All(factor.Variances(), variance => Assert.Equal(1, variance, 0.01));
    }

    [Fact]
    public void MoreSensorsThanATrackerHolds()
    {
        Sites map = Sites.Grid(4, 4);
        double[] points = map.Coordinates[..12].ToArray();
        using var small = Tracker.Create(map, s_spaceTime, capacity: 3);
        Advises("in several steps at the same time", () => small.Observe(1, points, s_values.AsSpan(0, 6), [0.1]));
        small.Observe(1, points.AsSpan(0, 6), s_values.AsSpan(0, 3), [0.1]);
        small.Observe(1, points.AsSpan(6), s_values.AsSpan(3, 3), [0.1]);
        using var large = Tracker.Create(map, s_spaceTime, capacity: 6);
        large.Observe(1, points, s_values.AsSpan(0, 6), [0.1]);
        Assert.Equal(large.LogLikelihood, small.LogLikelihood, 1e-10);
    }

    [Fact]
    public void ACycleTooSharpToTrack()
    {
        static Tracker Create(double length) =>
            Tracker.Create(Sites.Grid(2, 2), s_spaceTime * Kernel.Periodic(24, length, 1).On(2), capacity: 1);
        Advises("Give it a longer length", () => Create(0.001));
        using Tracker tracker = Create(1);
        double[] sd = new double[4];
        tracker.Map(0, new double[4], sd);
        Assert.All(sd, own => Assert.Equal(1, own, 1e-4));
    }

    private static void Advises(string advice, Action work) => Assert.Contains(advice, Assert.ThrowsAny<Exception>(work).Message);
}
