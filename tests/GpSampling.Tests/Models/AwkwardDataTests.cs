using System.Numerics.Tensors;

namespace GpSampling.Tests;

/// <summary>Models on both sides of 2,000 rows against dense kriging, on data where the nearest rows alone mislead.</summary>
public class AwkwardDataTests
{
    // On a line a filter would be exact, and these are tests of the approximations.
    private static readonly FitOptions s_noFilter = new() { Thresholds = new() { FilterRow = 0 } };

    [Theory]
    [InlineData("square", 2001, 0.5, 0.1, 0.01)]
    [InlineData("stations", 2400, 1.5, 0.2, 1)]
    [InlineData("gap", 2200, 0.5, 0.3, 0)]
    [InlineData("tracks", 900, 1.5, 0.3, 0.01)]
    public void TheUsualKindsMatchDenseKriging(string shape, int count, double nu, double length, double nugget) =>
        PredictionsAndSamplesMatchDenseKriging(shape, count, nu, length, nugget);

    [Theory]
    [InlineData("line", 2001, 0.5, 0.3, 1)]
    [InlineData("square", 2600, 1.5, 0.3, 1)]
    [InlineData("line", 3000, 1.5, 0.3, 1)]
    [InlineData("tracks", 2500, 1.5, 0.3, 0.01)]
    [InlineData("tracks", 2500, 2.5, 0.3, 1e-4)]
    [InlineData("clusters", 2200, 1.5, 0.2, 0.1)]
    [InlineData("cube", 2200, 1.5, 0.4, 0.3)]
    [InlineData("stations", 600, 1.5, 0.2, 1)]
    [InlineData("tracks", 900, 2.5, 0.3, 1e-4)]
    [InlineData("gap", 700, 1.5, 0.3, 0)]
    [Trait("Size", "Large")]
    public void PredictionsAndSamplesMatchDenseKriging(string shape, int count, double nu, double length, double nugget)
    {
        Sites sites = Problems.Shaped(shape, count);
        var dense = new DenseKriging(sites, nu, length, nugget);
        double[] values = dense.Draw(seed: 1);
        var targets = Sites.Grid([.. Enumerable.Repeat((int)Math.Pow(100, 1.0 / sites.Dimension), sites.Dimension)]);
        (double[] means, Func<int, int, double> covariance) = dense.Predict(values, targets);
        double[] sd = [.. means.Select((_, i) => Math.Sqrt(covariance(i, i)))];

        using var model = GpModel.Fit(new Observations(sites, values), Known(nu, length, nugget), s_noFilter);
        Prediction prediction = model.Predict(targets);
        Assert.Null(prediction.Warning);
        Assert.InRange(prediction.Error.Value, 0, 0.1);
        for (int i = 0; i < targets.Count; i++)
        {
            Assert.Equal(means[i], prediction.Mean[i], 0.15 * sd[i]);
            Assert.Equal(sd[i], prediction.Sd[i], 0.05 * sd[i]);
        }

        Prediction alone = model.Predict(targets.Subset([47]));
        Assert.Equal(prediction.Mean[47], alone.Mean[0]);
        Assert.Equal(prediction.Sd[47], alone.Sd[0], 1e-6 * sd[47]);

        const int Draws = 12_000;
        double[] samples = model.Sample(targets, Draws, seed: 1);
        double[][] scaled =
        [
            .. sd.Select(
                (unit, i) =>
                    Enumerable
                        .Range(0, Draws)
                        .Select(j => (samples[(j * targets.Count) + i] - prediction.Mean[i]) / unit)
                        .ToArray()
            ),
        ];
        for (int i = 0; i < targets.Count; i++)
        {
            Assert.Equal(1, TensorPrimitives.Norm<double>(scaled[i]) / Math.Sqrt(Draws), 0.05);
            for (int j = 0; j < i; j += 3)
                Assert.Equal(
                    covariance(i, j) / sd[i] / sd[j],
                    TensorPrimitives.CosineSimilarity<double>(scaled[i], scaled[j]),
                    0.06
                );
        }
    }

    [Theory]
    [InlineData("stations", 2400)]
    [InlineData("line", 2400)]
    [InlineData("square", 2400)]
    [Trait("Size", "Large")]
    public void NoisyDataAreTunedToTheExactOptimum(string shape, int count)
    {
        Sites sites = Problems.Shaped(shape, count);
        var data = new Observations(sites, new DenseKriging(sites, 1.5, 0.2, 1).Draw(seed: 2));
        Kernel kernel = Kernel.Matern(1.5).WithNugget();
        using var model = GpModel.Fit(data, kernel, s_noFilter);
        using var exact = GpModel.Fit(data, model.Kernel, new() { Method = FitMethod.Exact });
        using var likelihood = Likelihood.Create(data, kernel, new() { Method = FitMethod.Exact });
        double reached = likelihood.Evaluate([
            .. likelihood.Parameters.Select(parameter => model.Report.Parameters[parameter.Name]),
        ]);
        Assert.Equal((FitMethod.Posterior, true), (model.Report.Method, model.Report.Converged));
        Assert.Equal(reached, model.Report.LogLikelihood, 0.3);
        Assert.Equal(exact.Report.LogLikelihood, reached, 0.05);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ALargeMapBetweenPreciseTracksIsSampled()
    {
        Sites sites = Problems.Shaped("tracks", 2500);
        using var model = GpModel.Fit(
            new Observations(sites, new DenseKriging(sites, 2.5, 0.3, 1e-4).Draw(seed: 1)),
            Known(2.5, 0.3, 1e-4)
        );
        var map = Sites.Grid(70, 70);
        Prediction prediction = model.Predict(map);
        double[] samples = model.Sample(map, 2000, seed: 1);
        for (int i = 0; i < map.Count; i += 7)
            Assert.Equal(
                1,
                Math.Sqrt(
                    Enumerable
                        .Range(0, 2000)
                        .Average(j => Math.Pow((samples[(j * map.Count) + i] - prediction.Mean[i]) / prediction.Sd[i], 2))
                ),
                0.08
            );
    }

    [Theory]
    [InlineData(1500)]
    [InlineData(2500)]
    public void WithoutNoiseSdIsThatOfAPlainCholesky(int count)
    {
        Sites sites = Problems.RandomSites(count, 2);
        double[] values =
        [
            .. sites.Coordinates.ToArray().Chunk(2).Select(x => (Math.Sin(5 * x[0]) * Math.Cos(3 * x[1])) + (x[0] * x[0])),
        ];
        using var model = GpModel.Fit(new Observations(sites, values), Known(2.5, 1, 0));
        var targets = Sites.Grid(12, 12);
        Func<int, int, double> covariance = new DenseKriging(sites, 2.5, 1, 0).Predict(values, targets).Covariance;
        Prediction prediction = model.Predict(targets);
        Assert.All(Enumerable.Range(0, targets.Count).Where(i => covariance(i, i) > 1e-12), i =>
            Assert.Equal(1, prediction.Sd[i] / Math.Sqrt(covariance(i, i)), 0.05)
        );

        // At an observed site the variance is zero, and rounding decides.
        Prediction atData = model.Predict(sites.Subset([5]));
        Assert.Equal(1, atData.LimitedByRounding);
        Assert.InRange(atData.Sd[0], 1e-9, 1e-6);
        Assert.Contains("rounding", atData.Warning);
    }

    [Fact]
    public void AnErrorAboveTheToleranceIsSaid()
    {
        Sites sites = Problems.Shaped("tracks", 3000);
        var data = new Observations(sites, Problems.Gaussian(3000));
        using var model = GpModel.Fit(data, Known(1.5, 0.3, 0.01), new() { PredictionTolerance = 1e-4, MaxBytes = 10_000_000 });
        Assert.True(model.Report.PredictionError > 1e-4);
        Assert.Contains("above the tolerance", model.Report.Warning);
        Assert.Contains("above the tolerance", model.Predict(Sites.Grid(2, 2)).Warning);
    }

    private static Kernel Known(double nu, double length, double nugget) =>
        Kernel.Matern(nu).Fix("variance", 1).Fix("length", length).WithNugget(nugget).Fix("nugget");
}
