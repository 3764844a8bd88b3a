namespace GpSampling.Tests;

public class TweedieTests
{
    [Theory]
    [InlineData(0, 2, 1.3, 1.5)]
    [InlineData(1e-6, 2, 1.3, 1.8)]
    [InlineData(3.7, 2, 1.3, 1.02)]
    [InlineData(3.7, 5, 0.4, 1.98)]
    [InlineData(900, 850, 0.05, 1.3)]
    [InlineData(4000, 30, 9.6, 1.41)]
    public void TheDensityIsThatOfAPoissonNumberOfGammaAmounts(double value, double mean, double dispersion, double power)
    {
        double Expected(double shift) => CompoundPoisson.LogDensity(value, mean * Math.Exp(shift), dispersion, power);
        ResponseTerms terms = default(TweedieResponse).At(value, 2, Math.Log(mean / 2), [dispersion, power]);
        Assert.Equal(Expected(0), terms.LogDensity, 1e-8);
        Assert.Equal((Expected(1e-4) - Expected(-1e-4)) / 2e-4, terms.Slope, 1e-5 * (1 + terms.Curvature));
        Assert.Equal(((2 * Expected(0)) - Expected(1e-2) - Expected(-1e-2)) / 1e-4, terms.Curvature, 1e-3 * terms.Curvature);
    }

    [Theory]
    [InlineData(1e6)]
    [InlineData(1e-5)]
    [Trait("Size", "Large")]
    public void TheFitDoesNotDependOnTheUnit(double unit)
    {
        Sites sites = Problems.RandomSites(200, 2);
        var random = new Random(3);
        double[] amounts =
        [
            .. Problems
                .Draw(DenseOperator.Matern(sites, 0.5, 0.3).Matrix, 5)
                .Select(field => CompoundPoisson.Sample(random, Math.Exp(field), 2, 1.4)),
        ];
        FitReport Fit(double factor)
        {
            using var model = GpModel.Fit(
                new Observations(sites, Array.ConvertAll(amounts, amount => amount * factor)),
                Kernel.Exponential(),
                new() { Family = ResponseFamily.Tweedie() }
            );
            return model.Report;
        }

        (FitReport plain, FitReport scaled) = (Fit(1), Fit(unit));
        Assert.True(plain.Converged && scaled.Converged);
        Assert.InRange(1.4, plain.Intervals["power"].Low, plain.Intervals["power"].High);
        Assert.Equal(plain.LogLikelihood, scaled.LogLikelihood + (amounts.Count(amount => amount > 0) * Math.Log(unit)), 0.005);
        Assert.Equal(plain.Parameters["power"], scaled.Parameters["power"], 0.005);
    }

    [Fact]
    public void BadInputIsNamed()
    {
        static string Refusal(params double[] amounts) =>
            Assert
                .ThrowsAny<ArgumentException>(() =>
                    GpModel.Fit(
                        new Observations(Sites.Grid(2, 2), amounts),
                        Kernel.Exponential(),
                        new() { Family = ResponseFamily.Tweedie() }
                    )
                )
                .Message;
        Assert.Contains("Row 3 (counting from 1) has -0.5, which is a negative amount", Refusal(0, 1, -0.5, 2));
        Assert.Contains("Every value is 0", Refusal(0, 0, 0, 0));
        Assert.Contains(
            "power must be above 1 and below 2",
            Assert.ThrowsAny<ArgumentException>(() => ResponseFamily.Tweedie(power: 2)).Message
        );
    }
}
