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
