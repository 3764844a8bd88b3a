using System.Numerics.Tensors;

namespace GpSampling.Tests;

public class LoopTests
{
    [Fact]
    public void AddingRowsEqualsConditioningOnAllAndARefitEqualsAFit()
    {
        Sites sites = Problems.RandomSites(120, 2);
        var all = new Observations(sites, new DenseKriging(sites, 1.5, 0.3, 0.05).Draw(seed: 1));
        Kernel kernel = Kernel.Matern(1.5).WithNugget();
        using var first = GpModel.Fit(all.Subset([.. Enumerable.Range(0, 100)]), kernel);
        using GpModel added = first.Add(all.Subset([.. Enumerable.Range(100, 20)]));
        using var held = GpModel.Fit(all, first.Kernel.Fix("variance").Fix("length").Fix("nugget"));
        Assert.Equal(0, added.Report.Evaluations);
        Near.Equal(held.Report.LogLikelihood, added.Report.LogLikelihood, 1e-12);
        Near.Equal(held.Predict(Sites.Grid(5, 5)).Mean, added.Predict(Sites.Grid(5, 5)).Mean, 1e-12);

        using GpModel refitted = added.Refit();
        using var fresh = GpModel.Fit(all, kernel);
        Assert.Equal(fresh.Report.LogLikelihood, refitted.Report.LogLikelihood, 1e-4);
        Assert.InRange(refitted.Report.Evaluations, 2, fresh.Report.Evaluations / 4);
    }

    [Theory]
    [InlineData(2)]
    [InlineData(17)]
    public void GradientsMatchTheClosedFormOfOneObservation(int dimension)
    {
        // With k = exp(−‖x‖²/2ℓ²), one noiseless value 3 at the origin gives the mean 3k and the variance 1 − k².
        Kernel kernel = Kernel.SquaredExponential().Fix("variance", 1).Fix("length", 2);
        using var model = GpModel.Fit(
            new Observations(Sites.FromPoints(new double[dimension], dimension), [3]),
            kernel,
            new() { Trend = Trend.None }
        );
        using PredictionWorkspace workspace = model.CreateWorkspace();
        double[] x = [.. Problems.Gaussian(dimension).Select(z => z / 2)];
        double[] byMean = new double[dimension];
        double[] bySd = new double[dimension];
        (double mean, double sd) = model.Gradient(x, byMean, bySd, workspace);
        double k = Math.Exp(-TensorPrimitives.SumOfSquares<double>(x) / 8);
        Near.Equal([3 * k, Math.Sqrt(1 - (k * k))], [mean, sd], 1e-13);
        Near.Equal(x.Select(value => -3 * k * value / 4), byMean, 1e-7);
        Near.Equal(x.Select(value => k * k * value / 4 / sd), bySd, 1e-7);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void GradientsOfALargeModelAreThoseOfTheExactOne()
    {
        Sites sites = Problems.RandomSites(2400, 2);
        var data = new Observations(sites, new DenseKriging(sites, 2.5, 0.3, 0.5).Draw(seed: 1));
        double[] Gradient(FitMethod method)
        {
            using var model = GpModel.Fit(
                data,
                Kernel.Matern(2.5).Fix("variance", 1).Fix("length", 0.3).WithNugget(0.5).Fix("nugget"),
                new() { Method = method }
            );
            using PredictionWorkspace workspace = model.CreateWorkspace();
            double[] both = new double[4];
            model.Gradient([0.5, 0.25], both.AsSpan(0, 2), both.AsSpan(2), workspace);
            return both;
        }

        Near.Equal(Gradient(FitMethod.Exact), Gradient(FitMethod.Posterior), 0.02);
    }

    [Theory]
    [InlineData(0.3)]
    [InlineData(-1.5)]
    [InlineData(-9)]
    public void ExpectedImprovementIsItsIntegral(double best)
    {
        double Integral(double mean, double sd) =>
            MathNet.Numerics.Integration.SimpsonRule.IntegrateComposite(
                f => (best - f) * MathNet.Numerics.Distributions.Normal.PDF(mean, sd, f),
                best - 9,
                best,
                40_000
            );
        (double value, double byMean, double bySd) = Acquisition.ExpectedImprovement(0, 0.8, best);
        Near.Equal(
            [
                Integral(0, 0.8),
                (Integral(1e-6, 0.8) - Integral(-1e-6, 0.8)) / 2e-6,
                (Integral(0, 0.800001) - Integral(0, 0.799999)) / 2e-6,
            ],
            [value, byMean, bySd],
            1e-7
        );
    }

    [Theory]
    [InlineData(3)]
    [InlineData(-1.9)]
    [InlineData(-2.01)]
    [InlineData(-3)]
    [InlineData(-7)]
    [InlineData(-45)]
    [InlineData(-1e3)]
    [InlineData(-1e9)]
    public void LogarithmsOfImprovementAndChanceAreRightFarIntoTheTail(double z)
    {
        // ∫ tᵏ exp(zt − t²/2) dt over t > 0 is Φ(z)/φ(z) for k = 0, and the improvement over sd·φ(z) for k = 1.
        const double Sd = 0.25;
        double Moment(int k) =>
            MathNet.Numerics.Integration.GaussLegendreRule.Integrate(
                t => Math.Pow(t, k) * Math.Exp((z * t) - (t * t / 2)),
                0,
                Math.Min(15, 45 / Math.Abs(z)),
                128
            );
        double logDensity = -((z * z) + Math.Log(Math.Tau)) / 2;
        (double value, double byMean, double bySd) = Acquisition.LogExpectedImprovement(-z * Sd, Sd, best: 0);
        (double chance, double chanceByMean, double chanceBySd) = Acquisition.LogProbabilityBelow(-z * Sd, Sd, limit: 0);
        Assert.Equal(Math.Log(Sd * Moment(1)) + logDensity, value, 1e-13 * (1 + (z * z)));
        Assert.Equal(Math.Log(Moment(0)) + logDensity, chance, 1e-13 * (1 + (z * z)));
        Near.Equal(
            [1, 1, 1, 1],
            [
                -byMean * Sd * Moment(1) / Moment(0),
                bySd * Sd * Moment(1),
                -chanceByMean * Sd * Moment(0),
                -chanceBySd * Sd * Moment(0) / z,
            ],
            1e-12
        );
    }

    [Fact]
    public void WithoutDoubtTheLogarithmsAreThoseOfCertainty()
    {
        double[] logarithms = [1, 3, 4];
        Acquisition.LogExpectedImprovement(logarithms, [0, 0, 0], best: 3, logarithms);
        Assert.Equal([Math.Log(2), double.NegativeInfinity, double.NegativeInfinity], logarithms);
        Assert.Equal((0, 0, 0), Acquisition.LogProbabilityBelow(3, 0, limit: 3));
        Assert.Equal((double.NegativeInfinity, 0, 0), Acquisition.LogProbabilityBelow(4, 0, limit: 3));
    }

    [Theory]
    [InlineData(3)]
    [InlineData(19)]
    public void GradientsOfADenseModelAreTheDifferencesOfItsPredictions(int dimension)
    {
        // The kernel skips the second input, which only the trend sees.
        Sites sites = Problems.RandomSites(300, dimension);
        Kernel kernel = Kernel
            .Matern(2.5, 0.7, 2)
            .OnGroups([0], [.. Enumerable.Range(2, dimension - 2)])
            .With("length_0", 0.4)
            .WithNugget(1e-3);
        using var model = GpModel.Fit(
            new Observations(sites, Problems.Gaussian(300)),
            kernel.With(kernel.Parameters.AllFixed()),
            new() { Trend = Trend.Linear }
        );
        using PredictionWorkspace workspace = model.CreateWorkspace();
        foreach (double[] x in new[] { sites[5].ToArray(), [.. Enumerable.Repeat(0.4, dimension)] })
        {
            double[] byMean = new double[dimension];
            double[] bySd = new double[dimension];
            model.Gradient(x, byMean, bySd, workspace);
            Prediction Shifted(double step) =>
                model.Predict(
                    Sites.FromPoints([.. x.SelectMany((_, axis) => x.Select((t, i) => i == axis ? t + step : t))], dimension)
                );
            (Prediction up, Prediction down) = (Shifted(1e-5), Shifted(-1e-5));
            Near.Equal(up.Mean.Zip(down.Mean, (a, b) => (a - b) / 2e-5), byMean, 1e-5);
            Near.Equal(up.Sd.Zip(down.Sd, (a, b) => (a - b) / 2e-5), bySd, 1e-5);
        }
    }

    [Fact]
    public void AQuickFitEndsNearTheOptimumInAFewSteps()
    {
        Sites sites = Problems.RandomSites(80, 3);
        var data = new Observations(sites, new DenseKriging(sites, 2.5, 0.4, 0.05).Draw(seed: 1));
        Kernel kernel = Kernel.Matern(2.5, 0.5).WithAnisotropy(3).WithNugget();
        using var thorough = GpModel.Fit(data, kernel);
        using var quick = GpModel.Fit(data, kernel, new() { Quick = true });
        Assert.Equal(thorough.Report.LogLikelihood, quick.Report.LogLikelihood, 0.1);
        Assert.InRange(quick.Report.Evaluations, 2, thorough.Report.Evaluations / 2);
    }

    [Fact]
    public void ThompsonSamplesPickEachCandidateAsOftenAsItIsLeast()
    {
        using var model = GpModel.Fit(
            new Observations(Sites.FromPoints([0, 100], 1), [0, 1]),
            Kernel.Exponential().Fix("variance", 1).Fix("length", 1).WithNugget(1).Fix("nugget"),
            new() { Trend = Trend.None }
        );

        // The candidates are independent, with the means 0 and 1/2 and the variance 1/2 each.
        Assert.Equal(
            MathNet.Numerics.Distributions.Normal.CDF(0, 1, -0.5),
            model.Thompson(model.Observations.Sites, 10_000, seed: 1).Average(),
            0.015
        );
    }

    [Theory]
    [InlineData(0, 40)]
    [InlineData(30, 20)]
    [InlineData(30, 50)]
    public void OneSeedGivesNearbyFieldsWhenTheAnisotropyChanges(int rows, int side)
    {
        var grid = Sites.Grid(side, side);
        static Kernel At(double lengthY) => Kernel.Exponential(variance: 1).WithAxes([0.2, lengthY]).WithNugget(0.01);
        double[] Field(double lengthY)
        {
            if (rows == 0)
            {
                using Factor prior = Prior.FromKernel(grid, At(lengthY), 0.05, new() { Ordering = At(0.1) });
                return prior.Sample(seed: 1);
            }

            using var model = GpModel.Fit(
                new Observations(Problems.RandomSites(rows, 2), new double[rows]),
                At(lengthY).With(At(lengthY).Parameters.AllFixed()),
                new() { Ordering = At(0.1) }
            );
            return model.Sample(grid, 1, seed: 1);
        }

        Assert.InRange(TensorPrimitives.CosineSimilarity<double>(Field(0.1), Field(0.105)), 0.998, 1);
    }
}
