namespace GpSampling.Tests;

public class PredictionTests
{
    private static readonly Sites s_grid = Sites.Grid(14, 14);
    private static readonly int[] s_seen = [.. Enumerable.Range(0, 196).Where(cell => cell * cell % 13 == 3)];
    private static readonly int[] s_wanted = [0, 1, 15, 50, 50, 51, 100, 195, s_seen[3]];
    private static readonly double[] s_values = Problems.Gaussian(2 * s_seen.Length);

    public static TheoryData<FitMethod> Methods => [FitMethod.Exact, FitMethod.Compact, FitMethod.Recovery];

    [Theory]
    [MemberData(nameof(Methods))]
    public void MeansDeviationsAndSamplesMatchUniversalKriging(FitMethod method)
    {
        using GpModel model = Condition(method);
        Matrix all = DenseOperator.Matern(s_grid, 1.5, 0.3).Matrix;
        Matrix Part(int[] rows, int[] columns) =>
            Matrix.Build.Dense(rows.Length, columns.Length, (i, j) => all[rows[i], columns[j]]);
        Matrix Design(int[] rows) => Matrix.Build.DenseOfRows(rows.Select(cell => (double[])[1, .. s_grid[cell]]));
        Matrix observed = Part(s_seen, s_seen) + (0.05 * Matrix.Build.DenseIdentity(s_seen.Length));
        Matrix weights = observed.Solve(Part(s_seen, s_wanted)).Transpose();
        (_, var beta, Matrix betaCovariance) = Truth.LogLikelihood(
            observed,
            Design(s_seen),
            [.. s_values.Chunk(s_seen.Length)],
            reml: false
        );
        Matrix rest = Design(s_wanted) - (weights * Design(s_seen));
        Matrix covariance =
            Part(s_wanted, s_wanted) - (weights * Part(s_seen, s_wanted)) + (rest * betaCovariance * rest.Transpose());

        Prediction prediction = model.Predict(s_grid.Subset(s_wanted), replicate: 1);
        Near.Equal(beta, model.Report.Trend, 1e-9);
        Near.Equal(
            (weights * Matrix.Build.Dense(s_seen.Length, 1, s_values[s_seen.Length..])).Column(0) + (rest * beta),
            prediction.Mean,
            1e-8
        );
        Near.Equal(covariance.Diagonal().PointwiseSqrt(), prediction.Sd, 1e-8);
        Near.Equal((covariance.Diagonal() + 0.05).PointwiseSqrt(), prediction.ObservationSd, 1e-8);

        Matrix deviations = Matrix
            .Build.Dense(s_wanted.Length, 6000, model.Sample(s_grid.Subset(s_wanted), 6000, seed: 3, replicate: 1))
            .MapIndexed((i, _, value) => value - prediction.Mean[i]);
        Near.Equal(covariance, deviations.TransposeAndMultiply(deviations) / 6000, 0.06);
    }

    [Theory]
    [MemberData(nameof(Methods))]
    public void ResultsDoNotDependOnTheBatchAndSurviveSaving(FitMethod method)
    {
        using var folder = new Scratch();
        using GpModel model = Condition(method);
        model.Labels["unit"] = "°C";
        model.Save(folder["m.gpm"]);
        using var loaded = GpModel.Load(folder["m.gpm"], blackBox: method == FitMethod.Recovery ? Box() : null);
        Prediction all = model.Predict(s_grid);
        Prediction again = loaded.Predict(s_grid);
        Prediction one = model.Predict(s_grid.Subset([77]));
        Assert.Equal(
            [.. all.Mean, .. all.Sd, .. model.Report.Trend],
            (double[])[.. again.Mean, .. again.Sd, .. loaded.Report.Trend]
        );
        Assert.Equal("°C", loaded.Labels["unit"]);
        Near.Equal([all.Mean[77], all.Sd[77]], [one.Mean[0], one.Sd[0]], method == FitMethod.Recovery ? 1e-13 : 0);
        Near.Equal(
            model.Sample(s_grid, 5, seed: 2)[(3 * 196)..(4 * 196)],
            loaded.Sample(s_grid, 1, seed: 2, first: 3),
            method == FitMethod.Recovery ? 1e-9 : 0
        );
    }

    [Theory]
    [InlineData(FitMethod.Exact)]
    [InlineData(FitMethod.Compact)]
    public void WithoutANuggetObservationsAreReproduced(FitMethod method)
    {
        Sites sites = Problems.RandomSites(300, 2);
        double[] values = Problems.Draw(DenseOperator.Matern(sites, 1.5, 0.2).Matrix);
        using var model = GpModel.Fit(new Observations(sites, values), Kernel.Matern(1.5), new() { Method = method });
        Prediction prediction = model.Predict(sites);
        Near.Equal(values, prediction.Mean, 1e-9);
        Near.Equal(values, model.Sample(sites, 1, seed: 1), 1e-6);
        Assert.All(prediction.Sd, sd => Assert.InRange(sd, 0, 1e-6));
    }

    [Fact]
    public void ABlackBoxIsTunedAndPredictedFromAverages()
    {
        var grid = Sites.PeriodicGrid(32, 32);
        var solver = new MaternSpde(grid, 1, 0.15, 2);
        var averages = SparseMatrix.FromEntries(512, 1024, [.. Enumerable.Range(0, 1024).Select(cell => (cell / 2, cell, 0.5))]);
        Matrix h = Matrix.Build.Dense(512, 1024, (i, j) => averages[i, j]);
        Matrix Observed(double variance, double length, double nugget) =>
            (h * DenseOperator.From(new MaternSpde(grid, 1, length, variance)).Matrix * h.Transpose())
            + (nugget * Matrix.Build.DenseIdentity(512));
        double[] values = Problems.Draw(Observed(2, 0.15, 0.1));
        var data = new Observations(grid.Subset([.. Enumerable.Range(0, 512).Select(i => 2 * i)]), values, functionals: averages);
        using var model = GpModel.Fit(
            data,
            new BlackBox(grid, solver, [new("variance", 1), new("length", 0.3), new("nu", 1) { IsFixed = true }])
        );

        IReadOnlyDictionary<string, double> found = model.Report.Parameters;
        Assert.True(model.Report.Converged);
        Assert.Equal(0.15, found["length"], 3 * model.Report.StandardErrors["length"]);
        Assert.Equal(
            Truth
                .LogLikelihood(
                    Observed(found["variance"], found["length"], found["nugget"]),
                    Matrix.Build.Dense(512, 1, 1.0),
                    [values],
                    false
                )
                .Value,
            model.Report.LogLikelihood,
            0.3
        );
        Near.Equal(
            model.Predict(grid).Mean.Chunk(2).Select(pair => pair.Average()),
            model.Predict(data.Sites, functionals: averages).Mean,
            1e-10
        );
        Assert.InRange(model.CrossValidate(3).Coverage, 0.9, 0.99);

        // The corner of four cells gets their mean.
        Assert.Equal(
            model.Predict(grid.Subset([0, 1, 32, 33])).Mean.Average(),
            model.Predict(Sites.FromPoints([1 / 32.0, 1 / 32.0], 2)).Mean[0],
            1e-12
        );
    }

    [Fact]
    public void ScoresMatchTheirDefinitionsAndCrossValidationIsCalibrated()
    {
        double integral =
            MathNet.Numerics.Integrate.OnClosedInterval(
                x => Math.Pow(MathNet.Numerics.Distributions.Normal.CDF(1, 2, x), 2),
                -30,
                6
            )
            + MathNet.Numerics.Integrate.OnClosedInterval(
                x => Math.Pow(1 - MathNet.Numerics.Distributions.Normal.CDF(1, 2, x), 2),
                6,
                30
            );
        Scores scores = new Prediction([1, 0], [3, 1], nugget: 1).Score([6, double.NaN]);
        Near.Equal([5, 5, integral, 0], [scores.Rmse, scores.Mae, scores.Crps, scores.Coverage], 1e-8);

        Sites sites = Problems.RandomSites(2500, 2);
        using Factor prior = Prior.FromKernel(sites, Kernel.Exponential(0.2).WithNugget(0.05), 0.05);
        using var model = GpModel.Fit(new Observations(sites, prior.Sample(4)), Kernel.Exponential().WithNugget());
        Assert.Equal(FitMethod.Compact, model.Report.Method);
        Assert.Equal(0.95, model.CrossValidate(5).Coverage, 0.015);
    }

    [Fact]
    public void AModelWithTheUsersCodeAsksForItWhenLoaded()
    {
        using var folder = new Scratch();
        Kernel own = Kernel.Custom(default(KernelTests.Cauchy)).WithLocalScale(x => 1 + x[0]).WithNugget();
        using var model = GpModel.Fit(new Observations(s_grid.Subset(s_seen), s_values), own);
        model.Save(folder["m.gpm"]);
        Assert.Contains("kernel code", Assert.Throws<ArgumentException>(() => GpModel.Load(folder["m.gpm"])).Message);
        Assert.Equal(model.Predict(s_grid).Mean, GpModel.Load(folder["m.gpm"], own).Predict(s_grid).Mean);
    }

    private static BlackBox Box()
    {
        Kernel kernel = Kernel.Matern(1.5, 0.3, 1).Fix("variance").Fix("length");
        return new BlackBox(
            s_grid,
            new KernelOperator(s_grid, kernel),
            kernel.Parameters,
            new Parameter("nugget", 0.05) { IsFixed = true }
        );
    }

    /// <summary>There are few enough observations for every route to be exact.</summary>
    private static GpModel Condition(FitMethod method)
    {
        var data = new Observations(s_grid.Subset(s_seen), s_values);
        var options = new FitOptions
        {
            Method = method,
            Trend = Trend.Linear,
            Neighbors = 60,
        };
        return method == FitMethod.Recovery
            ? GpModel.Fit(data, Box(), options)
            : GpModel.Fit(data, Kernel.Matern(1.5).Fix("variance", 1).Fix("length", 0.3).WithNugget(0.05).Fix("nugget"), options);
    }
}
