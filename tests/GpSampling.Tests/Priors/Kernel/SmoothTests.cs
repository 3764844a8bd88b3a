using System.Numerics;

namespace GpSampling.Tests;

public class SmoothTests
{
    [Theory]
    [InlineData(0, 30, 250)]
    public void AnyKernelOnAnySitesHasItsCovariances(int firstSeed, int draws, int mostSites) =>
        Assert.All(Enumerable.Range(firstSeed, draws).Select(seed => new KernelDraw(seed, mostSites)), draw =>
        {
            using Factor factor = Prior.FromKernel(draw.Sites, draw.Kernel);
            (double covariance, double difference) = draw.Errors(factor);
            Assert.InRange(covariance, 0, 0.01);
            Assert.InRange(difference, 0, 0.05);
        });

    [Fact]
    [Trait("Size", "Large")]
    public void SoDoThoseOnThousandsOfSites() =>
        AnyKernelOnAnySitesHasItsCovariances(firstSeed: 1000, draws: 50, mostSites: 3000);

    /// <summary>At these lengths rounding swamps the check of a compact factor before it breaks the factor itself.</summary>
    [Theory]
    [InlineData(150, 3.5, 1)]
    [InlineData(300, 2.5, 3)]
    public void ALongSmoothMaternOnALineIsSampled(int count, double nu, double length)
    {
        using Factor factor = Prior.FromKernel(Sites.Grid(count), Kernel.Matern(nu, length));
        Matrix root = factor.Dense(FactorOperation.Sqrt);
        Near.Equal(DenseOperator.Matern(factor.Sites, nu, length).Matrix, root.TransposeAndMultiply(root), 0.01);
    }

    [Theory]
    [InlineData("line", FactorMethod.Pivoted)]
    [InlineData("scattered", FactorMethod.Pivoted)]
    [InlineData("grid", FactorMethod.Kronecker)]
    [InlineData("ring", FactorMethod.Kronecker)]
    [InlineData("cube", FactorMethod.Kronecker)]
    public void ASingularCovarianceIsSampledAndHasNoInverse(string layout, FactorMethod method)
    {
        Sites sites = layout switch
        {
            "line" => Sites.Grid(400),
            "grid" => Sites.Grid(23, 17),
            "ring" => Sites.Grid([23, 17], [true, false]),
            "cube" => Sites.Grid(3, 25, 5),
            _ => Problems.RandomSites(400, 2),
        };
        Kernel kernel = Kernel.SquaredExponential(0.3, variance: 2);
        using Factor built = Prior.FromKernel(sites, kernel);
        using var file = new MemoryStream();
        built.Save(file);
        using Factor factor = FactorFile.Load(file.ToArray());
        Matrix root = factor.Dense(FactorOperation.Sqrt);
        Near.Equal(Gaussian(sites, 0.3, nugget: 0) * 2, root.TransposeAndMultiply(root), 1e-12);
        Assert.Equal((method, null), (factor.Report.Method, factor.Report.WhitenedError));
        Assert.InRange(factor.Report.OperatorError.Value, 0, 1e-12);
        Assert.Contains("singular to rounding", factor.Report.Warning);
        double[] field = factor.Sample(1);
        Assert.All<Func<object>>(
            [() => factor.LogDeterminant, () => factor.LogDensity(field), () => factor.Apply(FactorOperation.Whiten, field)],
            call => Assert.Contains("singular to rounding", Assert.Throws<InvalidOperationException>(call).Message)
        );
    }

    [Theory]
    [InlineData(1e-10, false)]
    [InlineData(1e-6, false)]
    [InlineData(1e-2, false)]
    [InlineData(1e-10, true)]
    [InlineData(1e-2, true)]
    public void AnyNuggetGivesTheDenseLogDeterminant(double nugget, bool onGrid)
    {
        Sites sites = onGrid ? Sites.Grid(25, 20) : Problems.RandomSites(500, 1);
        using Factor factor = Prior.FromKernel(sites, Kernel.SquaredExponential(0.15).WithNugget(nugget));
        Assert.Equal(Gaussian(sites, 0.15, nugget).Cholesky().DeterminantLn, factor.LogDeterminant, 0.25);
        Assert.Null(factor.Report.Warning);
    }

    [Theory]
    [InlineData("v4-pivoted.gpf", -235.49157282713753, 0.9078005210518374, -0.5215842433594655)]
    [InlineData("v4-dense.gpf", -47.73282669724693, 0.5103153486703454, -0.006938721250462621)]
    [InlineData("v4-kronecker.gpf", -400.06010583624095, 1.7200560700212646, -0.7633344367311923)]
    public void SavedFactorsKeepTheirFields(string name, double logDeterminant, double first, double last)
    {
        using Factor factor = FactorFile.Open(StorageTests.Fixture(name));
        double[] field = factor.Sample(7, 3);
        Near.Equal([logDeterminant, first, last], [factor.LogDeterminant, field[0], field[^1]], 1e-13);
    }

    [Fact]
    public void AFactorDoesNotDependOnTheThreadsThatBuildIt()
    {
        double[] Field(int threads)
        {
            using var team = new WorkerTeam(threads);
            Kernel kernel = Kernel.SquaredExponential(0.3).WithNugget(1e-6);
            using Factor factor = Prior.FromKernel(Problems.RandomSites(1000, 2), kernel, options: new() { Team = team });
            return factor.Sample(1);
        }

        Assert.Equal(Field(1), Field(3));
    }

    [Theory]
    [InlineData(0, false)]
    [InlineData(0, true)]
    [InlineData(1e-4, false)]
    public void ASmoothPriorTakesData(double nugget, bool onGrid)
    {
        Sites sites = onGrid ? Sites.Grid(20, 15) : Problems.RandomSites(120, 1);
        using Factor prior = Prior.FromKernel(sites, Kernel.SquaredExponential(0.3).WithNugget(nugget));
        using var posterior = Posterior.Create(prior, Sensors.AtSites(sites, [3]), [1.0], [0.1]);
        double[] column = Gaussian(sites, 0.3, nugget).Column(3).ToArray();
        Near.Equal(column.Select(k => k / (1.1 + nugget)), posterior.Mean.ToArray(), 1e-6);
        Near.Equal(column.Select(k => 1 + nugget - (k * k / (1.1 + nugget))), posterior.Variances(), 1e-6);
    }

    [Fact]
    public void ARankPastTheLimitsIsRefusedWithItsCure()
    {
        Kernel kernel = Kernel.SquaredExponential().WithAxes([0.02, 0.01], [0.5]);
        MemoryLimitException error = Assert.Throws<MemoryLimitException>(() =>
            Prior.FromKernel(Sites.Grid(1024, 1024), kernel, options: new() { MaxBytes = 1L << 30 })
        );
        Assert.Contains("RandomField", error.Message);
    }

    [Fact]
    public void AKernelThatIsNotPositiveDefiniteIsCaught() =>
        Assert.Throws<NotPositiveDefiniteException>(() =>
            Prior.FromKernel(Problems.RandomSites(300, 2), Kernel.Custom(default(Flat), length: 0.3))
        );

    private static Matrix Gaussian(Sites sites, double length, double nugget) =>
        Matrix.Build.Dense(sites.Count, sites.Count, (i, j) =>
        {
            double Gap(int axis) =>
                sites.Periods[axis] > 0
                    ? double.SinPi(sites[i][axis] - sites[j][axis]) / Math.PI
                    : sites[i][axis] - sites[j][axis];
            double squared = Enumerable.Range(0, sites.Dimension).Sum(axis => Math.Pow(Gap(axis) / length, 2));
            return Math.Exp(-squared / 2) + (i == j ? nugget : 0);
        });

    /// <summary>exp(−r⁴) is too flat at the origin to be a correlation.</summary>
    private readonly struct Flat : ICorrelation
    {
        public void Evaluate(Vector<double> distance, out Vector<double> value, out Vector<double> derivative)
        {
            Vector<double> cube = distance * distance * distance;
            value = Vector.Exp(-cube * distance);
            derivative = cube * value * -4;
        }
    }
}
