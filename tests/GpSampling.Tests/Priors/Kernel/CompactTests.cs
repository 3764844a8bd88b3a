namespace GpSampling.Tests;

public class CompactTests
{
    public static IEnumerable<object[]> Sizes => Plans.AtEveryWidth([1, 1], [2, 2], [1, 30], [2, 45], [3, 64]);

    [SkippableTheory]
    [MemberData(nameof(Sizes))]
    public void WithAllNeighborsItIsExactAtEveryWidth(int dimension, int count, SimdWidth width)
    {
        Plans.SkipUnlessInHardware(width);
        Sites sites = Problems.RandomSites(count, dimension);
        DenseOperator covariance = DenseOperator.Matern(sites, 1.5, 0.3, nugget: 0.01);
        using var plan = CompactPlan.Create(sites, new() { Neighbors = 100 });
        using Factor factor = plan.CreateFactor();
        using Workspace workspace = plan.CreateWorkspace(simd: width);
        plan.Fill(Kernel.Matern(1.5, 0.3).WithNugget(0.01), factor, workspace);
        Near.Equal(covariance.Matrix, factor.Dense(FactorOperation.Covariance), 1e-11);
        plan.Fill(covariance, factor, workspace);
        Assert.Equal(covariance.LogDeterminant, factor.LogDeterminant, 1e-10);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void SixtyNeighborsCompressASmoothField()
    {
        var covariance = SpectralOperator.Smooth(128);
        using Factor recovered = Prior.Recover(covariance.Sites, covariance, 0.003);
        using Factor compact = Prior.Compress(recovered, options: new() { Neighbors = 60 });
        double whitened = Truth.WhitenedError(compact, covariance);
        Assert.InRange(Math.Max(whitened, Truth.OperatorError(compact, covariance)), 0, 0.01);
        Assert.InRange(compact.Report.WhitenedError.Value / whitened, 0.95, 2);
        Assert.InRange(compact.Report.StoredValues, 1, 61 * compact.Count);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ARoughFieldThatDoesNotCompressIsRefused()
    {
        var covariance = SpectralOperator.Fractional(64, 2, 0.5);
        using Factor recovered = Prior.Recover(covariance.Sites, covariance);
        Assert.InRange(
            Assert.Throws<ToleranceNotMetException>(() => Prior.Compress(recovered, options: new() { Neighbors = 20 })).BestError,
            0.01,
            double.MaxValue
        );
    }

    [Fact]
    [Trait("Size", "Large")]
    public void EstimatesAreLabelledAndWithinAFactorOfTwo()
    {
        Sites sites = Problems.RandomSites(10_500, 2);
        Kernel kernel = Kernel.Matern(1.5, 0.1).WithNugget(1e-3);
        using Factor large = Prior.FromKernel(sites, kernel, double.PositiveInfinity, new() { Neighbors = 30 });
        Assert.Equal((true, null), (large.Report.WhitenedErrorIsEstimate, large.Report.OperatorError));
        Assert.InRange(
            large.Report.WhitenedError.Value / Truth.WhitenedError(large, new KernelOperator(sites, kernel)),
            0.7,
            1.4
        );

        var covariance = SpectralOperator.Smooth(64);
        using Factor small = Prior.FromEntries(covariance.Sites, new OnlyEntries(covariance), 0.02);
        Assert.True(small.Report.WhitenedErrorIsEstimate);
        Assert.InRange(small.Report.WhitenedError.Value / Truth.WhitenedError(small, covariance), 0.5, 2);
    }

    [Fact]
    public void NeighborsFollowAStrongAnisotropy()
    {
        Sites sites = Problems.RandomSites(2000, 2);
        Kernel kernel = Kernel.Exponential().WithAxes([1, 0.01], [0.6]);
        using Factor factor = Prior.FromKernel(sites, kernel);
        Assert.InRange(factor.Report.Neighbors.Value, 1, 64);
        Assert.InRange(Truth.WhitenedError(factor, new KernelOperator(sites, kernel)), 0, 0.01);
    }

    [Fact]
    public void RepeatedSitesAreNamedWithoutANuggetAndWorkWithOne()
    {
        Sites sites = Problems.RandomSites(200, 2).Subset([.. Enumerable.Range(0, 200), 17]);
        Assert.Contains(
            "sites 17 and 200",
            Assert
                .Throws<NotPositiveDefiniteException>(() =>
                    Prior.FromKernel(sites, Kernel.Exponential(0.2), options: new() { Neighbors = 20 })
                )
                .Message
        );
        using Factor singular = Prior.FromKernel(sites, Kernel.Exponential(0.2));
        Assert.Contains("sites 17 and 200", singular.Report.Warning);
        double[] field = singular.Sample(seed: 1);
        Assert.Equal(field[17], field[200], 1e-12);
        using Factor factor = Prior.FromKernel(sites, Kernel.Exponential(0.2).WithNugget(0.01));
        Assert.Equal(DenseOperator.Matern(sites, 0.5, 0.2, 0.01).LogDeterminant, factor.LogDeterminant, 0.04);
    }

    private sealed class OnlyEntries(ICovarianceEntries inner) : ICovarianceEntries
    {
        public void Submatrix(ReadOnlySpan<int> sites, Span<double> matrix) => inner.Submatrix(sites, matrix);
    }
}
