using MathNet.Numerics;
using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

/// <summary>Laplace's error where rows share latent values, against integrals of the true likelihood.</summary>
public class LaplaceErrorTests
{
    /// <summary>Rows share an effect as the level of a group, or as the field at sites that are all but one place.</summary>
    [Theory]
    [InlineData(false, 50, 7, 16, 0, true, FitMethod.Posterior)]
    [InlineData(false, 30, 3, 4, -1, true, FitMethod.Exact)]
    [InlineData(false, 40, 6, 9, 0, false, FitMethod.Exact)]
    [InlineData(true, 30, 5, 1, 0, true, FitMethod.Exact)]
    public void SharedEffectsMatchQuadrature(
        bool counts,
        int levels,
        int size,
        double variance,
        double mean,
        bool isGroup,
        FitMethod method
    )
    {
        var random = new Random(levels);
        double Draw(double eta) =>
            counts ? Poisson.Sample(random, Math.Exp(eta)) : Bernoulli.Sample(random, SpecialFunctions.Logistic(eta));
        double[][] seen =
        [
            .. from effect in Normal.Samples(random, mean, Math.Sqrt(variance)).Take(levels).ToArray()
            select Generate.Map(new double[size], _ => Draw(effect)),
        ];
        double[] places =
        [
            .. Enumerable
                .Range(0, levels * size)
                .Select(row => isGroup ? random.NextDouble() : (row / size) + (1e-6 * (row % size))),
        ];
        var data = new Observations(Sites.FromPoints(places, 1), [.. seen.SelectMany(rows => rows)]);
        using var model = GpModel.Fit(
            isGroup ? data.WithGroups("boat", [.. places.Select((_, row) => $"{row / size}")]) : data,
            Kernel.Exponential().Fix("length", 0.05).Fix("variance", isGroup ? 1e-8 : variance),
            new()
            {
                Family = counts ? ResponseFamily.Poisson : ResponseFamily.Binomial,
                Method = method,
                GroupVariances = isGroup ? [new("variance_boat", variance) { IsFixed = true }] : [],
            }
        );

        double Density(double[] rows, double eta) =>
            Normal.PDF(model.Report.Trend[0], Math.Sqrt(variance), eta)
            * Math.Exp(
                rows.Sum(y =>
                    counts ? Poisson.PMFLn(Math.Exp(eta), (int)y) : Bernoulli.PMFLn(SpecialFunctions.Logistic(eta), (int)y)
                )
            );
        double exact = seen.Sum(rows =>
            Math.Log(
                Integrate.GaussLegendre(
                    eta => Density(rows, eta),
                    mean - (6 * Math.Sqrt(variance)),
                    mean + (6 * Math.Sqrt(variance)),
                    256
                )
            )
        );
        Assert.InRange(model.Report.LaplaceError.Value / (exact - model.Report.LogLikelihood), 0.8, 1.25);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void SoManyValuesThatASampleGivesTheirVariancesMatchToo() =>
        SharedEffectsMatchQuadrature(false, 1100, 5, 4, -1, false, FitMethod.Posterior);

    [Theory]
    [InlineData(FitMethod.Exact, 0)]
    [InlineData(FitMethod.Posterior, 0.5)]
    public void ASmoothFieldMatchesAMonteCarloIntegral(FitMethod method, double nugget)
    {
        // So few 0/1 rows say little, and draws from the prior integrate their likelihood to about 0.02.
        const int Rows = 14;
        const int Draws = 100_000;
        Sites sites = Problems.RandomSites(Rows, 1);
        double[] present = [.. Enumerable.Range(0, Rows).Select(row => sites[row][0] < 0.4 ^ row == 3 ? 1.0 : 0)];
        Kernel kernel = Kernel.Matern(2.5).Fix("length", 0.3).Fix("variance", 12).WithNugget(nugget).Fix("nugget");
        using var model = GpModel.Fit(
            new(sites, present),
            kernel,
            new()
            {
                Family = ResponseFamily.Binomial,
                Trend = Trend.None,
                Method = method,
            }
        );

        Matrix root = DenseOperator.Matern(sites, 2.5, 0.3, nugget + 1e-10, 12).Matrix.Cholesky().Factor;
        double[] fields = (root * Matrix.Build.Dense(Rows, Draws, Problems.Gaussian(Rows * Draws))).ToColumnMajorArray();
        double exact = Math.Log(
            fields.Chunk(Rows).Average(eta => Math.Exp(-eta.Zip(present, (e, y) => Math.Log(1 + Math.Exp(y > 0 ? -e : e))).Sum()))
        );
        Assert.InRange(exact - model.Report.LogLikelihood, 0.08, 1);
        Assert.Equal(exact - model.Report.LogLikelihood, model.Report.LaplaceError.Value, 0.04);
    }
}
