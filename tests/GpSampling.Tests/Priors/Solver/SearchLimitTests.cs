using GpSampling.Fem;

namespace GpSampling.Tests;

/// <summary>Searches end early, and what they did not measure stays unknown.</summary>
public class SearchLimitTests
{
    [Fact]
    public void CompressionKeepsAnUnmeasuredErrorUnknown()
    {
        var covariance = SpectralOperator.Smooth(32);
        using var plan = RecoveryPlan.Create(covariance.Sites, new() { Rho = 4.5 });
        using Factor source = plan.Recover(covariance);
        using Factor unknown = Prior.Compress(source, 0.1);
        Assert.Null(unknown.Report.WhitenedError);
        Assert.Null(unknown.Report.OperatorError);

        source.Check(covariance);
        using Factor known = Prior.Compress(source, 0.1);
        Assert.InRange(known.Report.WhitenedError.Value / Truth.WhitenedError(known, covariance), 0.9, 2);
    }

    [Theory]
    [InlineData(3)]
    [InlineData(5)]
    [InlineData(12)]
    [InlineData(32)]
    public void AStiffnessMatrixCostsAtMostTwiceItsSizeAndIsNamed(int side)
    {
        int calls = 0;
        var stiffness = new Watched(Problems.Laplacian(side, 2, rough: false), count => calls += count);
        using Factor factor = Prior.Recover(Sites.PeriodicGrid(side, side), stiffness);
        Assert.InRange(calls, 1, 2 * side * side);
        Assert.Equal(calls, factor.Report.TotalProbes);
        if (side == 32)
            Assert.Contains("stiffness", factor.Report.Warning);
    }

    [Fact]
    public void SitesInAnotherOrderAreNamed()
    {
        var solver = new DirectSolver(Problems.Laplacian(32, 2, rough: false));
        using Factor factor = Prior.Recover(Problems.RandomSites(1024, 2), solver);
        Assert.InRange(factor.Report.TotalProbes, 1, 2048);
        Assert.Contains("order of its unknowns", factor.Report.Warning);
    }
}
