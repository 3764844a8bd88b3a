namespace GpSampling.Tests;

public class LowRankTests
{
    [Fact]
    public void Rank64IsNearTheBestAndCosts64Probes()
    {
        var covariance = SpectralOperator.Fractional(32, 2, 1);
        using Factor factor = Prior.Recover(covariance.Sites, covariance, options: new() { Rank = 64 });
        Assert.Equal((64, 64), (factor.Rank, factor.Report.Probes));
        Assert.InRange(Truth.OperatorError(factor, covariance) / covariance.Spectrum.OrderDescending().ElementAt(64), 0.99, 5);
        Assert.Contains("rank 64", Assert.Throws<InvalidOperationException>(() => factor.LogDeterminant).Message);
        Assert.Throws<InvalidOperationException>(() => factor.Apply(FactorOperation.Precision, new double[1024]));
        Assert.Throws<InvalidOperationException>(() => Prior.Compress(factor));
    }

    [Theory]
    [InlineData(1, Basis.Haar)]
    [InlineData(13, Basis.Points)]
    [InlineData(50, Basis.Haar)]
    [InlineData(89, Basis.Points)]
    public void AnyRankGivesTheLeadingColumnsOfTheExactFactor(int rank, Basis basis)
    {
        Sites sites = Problems.RandomSites(90, 2);
        DenseOperator covariance = DenseOperator.Matern(sites, 0.5, 0.3);
        var options = new RecoveryOptions { Rho = double.PositiveInfinity, Basis = basis };
        using RecoveryPlan whole = RecoveryPlan.Create(sites, options);
        using RecoveryPlan part = RecoveryPlan.Create(sites, options with { Rank = rank });
        using Factor exact = whole.Recover(covariance);
        using Factor low = part.Recover(covariance);
        Matrix expected = exact.Dense(FactorOperation.Sqrt);
        expected.ClearColumns([.. whole.Transform.SiteOfRow.Where(site => site >= 0).Skip(rank)]);
        Assert.Equal(rank, part.Probes);
        Near.Equal(expected, low.Dense(FactorOperation.Sqrt), 1e-12);
        Near.Equal(expected.TransposeAndMultiply(expected).Diagonal(), low.Variances(), 1e-12);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(1.5)]
    public void TheErrorFallsAsRankToTheMinusTwoSOverD(double order)
    {
        var covariance = SpectralOperator.Fractional(128, 2, order);
        using var plan = RecoveryPlan.Create(covariance.Sites, new() { Rho = 8, Basis = Basis.Haar });
        double Error(int level)
        {
            using Factor factor = Prior.Recover(
                covariance.Sites,
                covariance,
                options: plan.Options with
                {
                    Rank = plan.LevelRanks[level],
                }
            );
            return factor.Report.OperatorError.Value;
        }

        Assert.Equal(-order, Math.Log(Error(4) / Error(0)) / Math.Log(plan.LevelRanks[4] / plan.LevelRanks[0]), 0.1);
    }
}
