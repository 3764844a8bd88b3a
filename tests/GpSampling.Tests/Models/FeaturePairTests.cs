using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

/// <summary>Pairs of features at their real sizes, and those that no dense reference covers.</summary>
public class FeaturePairTests
{
    [Fact]
    [Trait("Size", "Large")]
    public void AFewValuesOfOneOutputBesideManyOfAnotherNeedNoDenseFactor()
    {
        Sites sites = Problems.RandomSites(2100, 2);
        var field = new DenseKriging(sites, 0.5, 0.2, 0);
        double[] own = field.Draw(seed: 2);
        double[][] table =
        [
            .. field.Draw(seed: 1).Select((common, row) => new[] { common, row < 15 ? common + own[row] : double.NaN }),
        ];
        Kernel kernel = Kernel.Exponential().Fix("length", 0.2);
        using var model = CokrigingModel.Fit(
            sites,
            table,
            kernel,
            new()
            {
                Thresholds = new()
                {
                    Small = 0,
                    CheapDense = 0,
                    MostDense = 0,
                },
            }
        );
        Assert.Equal(PredictionMethod.Local, model.Report.PredictionMethod);

        // Where the first output is seen at every site, the second is its regression on that plus the kriged residual.
        double[][] b = model.FieldCovariance;
        double slope = b[0][1] / b[0][0];
        var targets = Sites.Grid(9, 9);
        (double[] first, Func<int, int, double> left) = field.Predict([.. table.Select(row => row[0])], targets);
        (double[] residual, Func<int, int, double> rest) = new DenseKriging(
            sites.Subset([.. Enumerable.Range(0, 15)]),
            0.5,
            0.2,
            0
        ).Predict([.. table[..15].Select(row => row[1] - (slope * row[0]))], targets);
        Prediction found = model.Predict(targets, output: 1);
        for (int i = 0; i < targets.Count; i++)
        {
            double sd = Math.Sqrt((slope * b[0][1] * left(i, i)) + ((b[1][1] - (slope * b[0][1])) * rest(i, i)));
            Assert.Equal((slope * first[i]) + residual[i], found.Mean[i], 0.15 * sd);
            Assert.Equal(sd, found.Sd[i], 0.05 * sd);
        }
    }

    [Fact]
    public void CokrigingAtRepeatedSitesIgnoresTheOrderOfTheRows()
    {
        Sites sites = Problems.RandomSites(20, 2).Repeat(2);
        double[] z = Problems.Gaussian(80);
        double[][] rows =
        [
            .. Enumerable.Range(0, 40).Select(i => new[] { i < 2 ? double.NaN : z[i] + (0.3 * z[40 + i]), z[i] + sites[i][0] }),
        ];
        Kernel kernel = Kernel.Exponential(0.3).Fix("length").WithNugget();
        using var forward = CokrigingModel.Fit(sites, rows, kernel);
        using var swapped = CokrigingModel.Fit(sites, (double[][])[rows[1], rows[0], .. rows[2..]], kernel);
        Assert.Equal(forward.Predict(sites.Subset([0]), 0).Mean[0], swapped.Predict(sites.Subset([0]), 0).Mean[0], 1e-4);
        Assert.Contains("several outputs", Assert.Throws<ArgumentException>(() => forward.Inner.CrossValidate(3)).Message);
    }

    [Fact]
    public void AnOutputThatItsTrendUsesUpIsNotCalledConverged()
    {
        Sites sites = Problems.RandomSites(40, 1);
        double[] z = Problems.Gaussian(80);
        double[][] rows =
        [
            .. Enumerable
                .Range(0, 40)
                .Select(i => new[] { i < 2 ? z[40 + i] : double.NaN, Math.Sin(9 * sites[i][0]) + (0.1 * z[i]) }),
        ];
        using var model = CokrigingModel.Fit(
            sites,
            rows,
            Kernel.Matern(1.5).WithNugget(),
            new() { Trend = Trend.Linear, Reml = true }
        );
        Assert.False(model.Report.Converged);
    }

    [Fact]
    public void LabelsAreOnlyTheUsers()
    {
        using CokrigingModel model = CokrigingModel.From(GpModel.Load(StorageTests.Fixture("v2-outputs.gpm")));
        double Response(CokrigingModel of) =>
            of.Predict(
                    Sites.Grid(1, 1),
                    1,
                    (double[][])
                        [
                            [0.5],
                        ]
                )
                .Response()[0];
        double before = Response(model);
        Assert.Equal(["unit"], model.Labels.Keys);
        model.Labels.Clear();
        using CokrigingModel loaded = CokrigingModel.From(Reload(model.Inner));
        Assert.Equal([before, before], [Response(model), Response(loaded)]);
        Assert.Contains(
            "CokrigingModel",
            Assert.Throws<ArgumentException>(() => loaded.Inner.Predict(Sites.Grid(1, 1), [0.5])).Message
        );
    }

    [Theory]
    [InlineData(1, false)]
    [InlineData(1, true)]
    [InlineData(3, true)]
    public void AModelThatGrowsFromFewRowsIsRefittedAsAFreshOne(int first, bool saved)
    {
        Sites sites = Problems.RandomSites(80, 2);
        var all = new Observations(
            sites,
            [.. new DenseKriging(sites, 1.5, 0.3, 0.05).Draw(seed: 3).Select(value => 1e7 * value)]
        );
        Kernel kernel = Kernel.Matern(1.5).WithNugget();
        using var small = GpModel.Fit(all.Subset([.. Enumerable.Range(0, first)]), kernel);
        using GpModel grown = small.Add(all.Subset([.. Enumerable.Range(first, 80 - first)]));
        using GpModel refitted = (saved ? Reload(grown) : grown).Refit();
        using var fresh = GpModel.Fit(all, kernel);
        Assert.Equal(fresh.Report.LogLikelihood, refitted.Report.LogLikelihood, 1e-4);
    }

    [Fact]
    public void ExposuresFindTheirRowsAfterSavingAndAdding()
    {
        var data = new Observations(Sites.Grid(5), [2, double.NaN, 0, 7, 3]);
        using var model = GpModel.Fit(data, Kernel.Exponential(), new() { Family = ResponseFamily.Poisson });
        using GpModel added = model.Add(new Observations(Sites.Grid(2), [double.NaN, 4]));
        using GpModel loaded = Reload(added);
        Assert.Equal([1, 3, 4, 5, 7], loaded.Observations.WithExposure([1, 2, 3, 4, 5, 6, 7]).Sizes);
    }

    [Fact]
    public void StudentsObservationSdCoversNewRows()
    {
        var random = new Random(4);
        Sites sites = Problems.RandomSites(3300, 1);
        double[] values = [.. sites.Coordinates.ToArray().Select(x => StudentT.Sample(random, Math.Sin(7 * x), 0.3, 4))];
        var all = new Observations(sites, values);
        using var model = GpModel.Fit(
            all.Subset([.. Enumerable.Range(0, 300)]),
            Kernel.Matern(2.5),
            new() { Family = ResponseFamily.Student() }
        );
        Prediction found = model.Predict(sites);
        Assert.Equal(
            0.95,
            Enumerable.Range(300, 3000).Average(i => Math.Abs(values[i] - found.Mean[i]) < 1.96 * found.ObservationSd[i] ? 1 : 0),
            0.02
        );
    }

    [Theory]
    [InlineData(1.2, 0.7, 4)]
    [InlineData(1.2, 0.3, 0.5)]
    [InlineData(-2, 3, 1e4)]
    public void ExpectedImprovementIsOnTheDataScale(double mean, double sd, double best)
    {
        double z = (Math.Log(best) - mean) / sd;
        Near.Equal(
            (best * Normal.CDF(0, 1, z)) - (Math.Exp(mean + (sd * sd / 2)) * Normal.CDF(0, 1, z - sd)),
            new Prediction([mean], [sd * sd], nugget: 0, ResponseFamily.Poisson).ExpectedImprovement(best)[0],
            1e-4
        );
        Assert.Equal(0, new Prediction([mean], [sd * sd], nugget: 0, ResponseFamily.Binomial).ExpectedImprovement(0)[0]);
    }

    [Fact]
    public void ScoresNeedTheExposuresThatTheModelHad()
    {
        Observations data = new Observations(Sites.Grid(4), [20, 3, 70, 31]).WithExposure([10, 2, 20, 10]);
        using var model = GpModel.Fit(data, Kernel.Exponential(), new() { Family = ResponseFamily.Poisson });
        Prediction prediction = model.Predict(Sites.Grid(1));
        Assert.Equal("sizes", Assert.Throws<ArgumentException>(() => prediction.Score([25])).ParamName);
        Assert.InRange(prediction.Score([25], [10]).Mae, 0, 10);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void TheLikelihoodOfManyNoisyRowsIsThatOfAFitAndKnowsItsError()
    {
        Sites sites = Problems.RandomSites(2001, 1);
        var dense = new DenseKriging(sites, 1.5, 0.3, 1);
        double[] values = dense.Draw(seed: 5);
        var data = new Observations(sites, values);
        Kernel kernel = Kernel.Matern(1.5).WithNugget();
        using var chosen = Likelihood.Create(data, kernel);
        using var compact = Likelihood.Create(data, kernel, new() { Method = FitMethod.Compact, Neighbors = 10 });
        double[] at = [1, 0.3, 1];
        double missed = Math.Abs(compact.Evaluate(at) - dense.LogLikelihood(values));
        Assert.Equal(dense.LogLikelihood(values), chosen.Evaluate(at), 0.25);
        Assert.InRange(missed, 1, 1000);
        Assert.Equal(missed, compact.Error(at), 1e-6);
    }

    [Fact]
    public void TheErrorOfAFamilysLikelihoodIsItsDistanceFromTheDenseOne()
    {
        var random = new Random(6);
        Sites sites = Problems.RandomSites(200, 5);
        var data = new Observations(
            sites,
            [.. Enumerable.Range(0, 200).Select(i => (double)Poisson.Sample(random, 1 + (9 * sites[i][0])))]
        );
        var options = new FitOptions
        {
            Family = ResponseFamily.Poisson,
            Trend = Trend.Linear,
            Neighbors = 5,
            Thresholds = new() { Neighbors = 5 },
        };
        using var sparse = Likelihood.Create(data, Kernel.Matern(1.5), options with { Method = FitMethod.Posterior });
        using var dense = Likelihood.Create(data, Kernel.Matern(1.5), options);
        double[] at = [0.5, 1, 1, 1.5, 0, 0.1, 0, 0];
        Assert.InRange(sparse.Error(at), 0.1, 100);
        Assert.Equal(Math.Abs(sparse.Evaluate(at) - dense.Evaluate(at)), sparse.Error(at), 1e-5);
    }

    [Fact]
    public void AMissedOptimumIsClimbedToOrElseSaid()
    {
        Sites sites = Problems.RandomSites(500, 3);
        var data = new Observations(sites, new DenseKriging(sites, 2.5, 0.5, 1e-3).Draw(seed: 7));
        FitReport Fit(FitMethod method, double refinement)
        {
            var sizes = new Thresholds
            {
                Tiny = 50,
                Exact = 100,
                Small = 100,
                CheapDense = 1000,
                PosteriorAxes = 0,
                Refinement = refinement,
            };
            using var model = GpModel.Fit(
                data,
                Kernel.Matern(2.5).WithNugget(),
                new()
                {
                    Method = method,
                    Neighbors = 4,
                    PredictionTolerance = 0.01,
                    Thresholds = sizes,
                }
            );
            return model.Report;
        }

        // The dense predictor gives each the exact value, so only the optimum can be missed.
        double best = Fit(FitMethod.Exact, 0).LogLikelihood;
        FitReport coarse = Fit(FitMethod.Auto, refinement: 0);
        FitReport refined = Fit(FitMethod.Auto, refinement: 1e8);
        Assert.InRange(best - coarse.LogLikelihood, 1, 2 * coarse.LikelihoodError.Value);
        Assert.Contains("log-likelihood may be off", coarse.Warning);
        Assert.Equal(best, refined.LogLikelihood, 0.5);
        Assert.Null(refined.Warning);
    }

    [Fact]
    public void TheErrorOfASolversFactorCountsInPredictions()
    {
        var grid = Sites.PeriodicGrid(32, 32);
        Matrix covariance = DenseOperator.From(new MaternSpde(grid, 1, 0.2)).Matrix;
        int[] seen = [.. Enumerable.Range(0, grid.Count).Where(cell => cell * cell % 11 == 1)];
        Matrix cross = Matrix.Build.DenseOfRowVectors(seen.Select(cell => covariance.Row(cell)));
        Matrix observed = Matrix.Build.Dense(seen.Length, seen.Length, (i, j) => cross[i, seen[j]] + (i == j ? 0.01 : 0));
        double[] values = Problems.Draw(observed);
        Parameter[] known = [new("variance", 1), new("length", 0.2), new("nu", 1)];
        using var model = GpModel.Fit(
            new Observations(grid.Subset(seen), values),
            new BlackBox(grid, new MaternSpde(grid, 1, 0.2), known.AllFixed(), new("nugget", 0.01) { IsFixed = true }),
            new() { Tolerance = 0.2 }
        );
        (var mean, Matrix posterior) = new DenseModel(
            observed,
            Matrix.Build.Dense(seen.Length, 1, 1.0),
            [values],
            reml: false
        ).Predict(cross, covariance, Matrix.Build.Dense(grid.Count, 1, 1.0), replicate: 0);
        Prediction found = model.Predict(grid);
        Assert.InRange(
            found.Mean.Select((own, i) => Math.Abs(own - mean[i]) / Math.Sqrt(posterior[i, i])).Max(),
            0,
            2 * found.Error.Value
        );
    }

    [Theory]
    [InlineData(FitMethod.Auto)]
    [InlineData(FitMethod.Posterior)]
    public void TheErrorOfAFamilysModeCountsInPredictionsFromADenseFactor(FitMethod method)
    {
        var random = new Random(8);
        Sites sites = Problems.RandomSites(300, 7);
        double[] field = new DenseKriging(sites, 1.5, 1, 1e-8).Draw(seed: 8);
        var data = new Observations(sites, [.. field.Select(value => (double)Poisson.Sample(random, Math.Exp(value - 2)))]);
        Prediction Predict(FitMethod by)
        {
            var sizes = new Thresholds { Exact = 100, Neighbors = 9 };
            var options = new FitOptions
            {
                Family = ResponseFamily.Poisson,
                Method = by,
                Neighbors = 9,
                Thresholds = sizes,
            };
            using var model = GpModel.Fit(data, Kernel.Matern(1.5).Fix("variance", 1).Fix("length", 1), options);
            Assert.Equal(PredictionMethod.Exact, model.Report.PredictionMethod);
            return model.Predict(Problems.RandomSites(50, 7, seed: 9));
        }

        (Prediction exact, Prediction found) = (Predict(FitMethod.Exact), Predict(method));
        double missed = found.Mean.Select((mean, i) => Math.Abs(mean - exact.Mean[i]) / exact.Sd[i]).Max();
        Assert.InRange(missed, 0, method == FitMethod.Auto ? 0.005 : 2 * found.Error.Value);
    }

    [Fact]
    public void AKernelsModelIsStillSavedAfterItIsDisposed()
    {
        var model = GpModel.Fit(new Observations(Sites.Grid(9), Problems.Gaussian(9)), Kernel.Exponential());
        double[] before = model.Predict(Sites.Grid(2)).Mean;
        model.Dispose();
        using GpModel loaded = Reload(model);
        Assert.Equal(before, loaded.Predict(Sites.Grid(2)).Mean);
    }

    private static GpModel Reload(GpModel model)
    {
        using var stream = new MemoryStream();
        model.Save(stream);
        return GpModel.Load(stream.ToArray());
    }
}
