namespace GpSampling.Tests;

public class PosteriorTests
{
    private static readonly Sites s_grid = Sites.PeriodicGrid(28, 28);

    [Theory]
    [InlineData("sites", "regression")]
    [InlineData("points", "regression")]
    [InlineData("averages", "regression")]
    [InlineData("points", "compact")]
    [InlineData("sites", "recovery")]
    public void ItMatchesDenseConditioningOfItsPrior(string sensors, string method)
    {
        var solver = new MaternSpde(s_grid, 1, 0.15);
        using Factor prior = method switch
        {
            "regression" => Prior.FromSolver(s_grid, solver, 0.01, new() { Method = SolverMethod.Regression }),
            "compact" => Prior.FromKernel(s_grid, Kernel.Exponential(0.05), 0.05),
            _ => Prior.Recover(s_grid, solver),
        };
        SparseMatrix seen = sensors switch
        {
            "sites" => Sensors.AtSites(s_grid, [.. Enumerable.Range(0, 300).Select(i => i * i % 784)]),
            "points" => Sensors.AtPoints(s_grid, Problems.RandomSites(300, 2)),
            _ => Sensors.Averages(s_grid, Problems.RandomSites(300, 2), radius: 0.06),
        };
        Matrix h = Matrix.Build.Dense(300, 784, (i, j) => seen[i, j]);
        Matrix theta = Matrix.Build.Dense(
            784,
            784,
            prior.Apply(FactorOperation.Covariance, Matrix.Build.DenseIdentity(784).ToColumnMajorArray())
        );
        double[] noise = [.. Enumerable.Range(0, 300).Select(i => 0.02 * (1 + (i % 5)))];
        Matrix observed = (h * theta * h.Transpose()) + Matrix.Build.DenseOfDiagonalArray(noise);
        double[] values = Problems.Draw(observed);
        Matrix gain = observed.Solve(h * theta).Transpose();
        Matrix covariance = theta - (gain * h * theta);

        using var posterior = Posterior.Create(prior, seen, values, noise);
        Near.Equal(
            (gain * Matrix.Build.Dense(300, 1, values)).Column(0),
            posterior.Mean.ToArray(),
            method == "recovery" ? 0.02 : 1e-5
        );
        double allowed = posterior.Error + (method == "recovery" ? 0.01 : 1e-6);
        Assert.InRange(posterior.Error, 0, 0.02);
        Assert.All(posterior.Variances().Index(), v =>
            Assert.Equal(1, Math.Sqrt(v.Item / covariance[v.Index, v.Index]), allowed)
        );
        Assert.Equal(
            -0.5
                * (
                    observed.Cholesky().DeterminantLn
                    + values.Zip(observed.Solve(Matrix.Build.Dense(300, 1, values)).Column(0), (a, b) => a * b).Sum()
                    + (300 * Math.Log(2 * Math.PI))
                ),
            posterior.LogLikelihood,
            0.2
        );

        double[] samples = new double[4000 * 784];
        posterior.Sample(seed: 1, index: 0, samples);
        double[] mean = posterior.Mean.ToArray();
        Matrix deviations = Matrix
            .Build.Dense(784, 4000, samples)
            .MapIndexed((i, _, value) => value - mean[i])
            .SubMatrix(0, 60, 0, 4000);
        Near.Equal(covariance.SubMatrix(0, 60, 0, 60), deviations.TransposeAndMultiply(deviations) / 4000, 0.1);
    }

    [Fact]
    [Trait("Size", "Large")]
    public void APriorThatCompressesPoorlyIsUsedAsItIsOrItsErrorIsSaid()
    {
        var grid = Sites.Grid(26, 26);
        using Factor prior = Prior.Recover(grid, DenseOperator.Matern(grid, 1.5, 1, nugget: 2));
        Posterior Create(double tolerance) =>
            Posterior.Create(prior, Sensors.AtSites(grid, [3]), [1], [0.1], new() { Tolerance = tolerance });
        using Posterior exact = Create(0.02);
        Assert.Equal(prior.Report.WhitenedError, exact.PriorError);
        Assert.Equal(prior.Entry(3, 40) / (prior.Entry(3, 3) + 0.1), exact.Mean[40], 1e-12);
        using Posterior rough = Create(0.3);
        Assert.InRange(rough.PriorError.Value, 0.01, 0.16);
    }

    [Fact]
    public void AnUpdateEqualsAFreshStartAndInfiniteNoiseLeavesARowOut()
    {
        using Factor prior = Prior.FromKernel(s_grid, Kernel.Exponential(0.05), 0.05);
        using var posterior = Posterior.Create(prior, Sensors.AtSites(s_grid, [3, 200, 200, 500]), [0, 0, 0, 0], [0.1]);
        posterior.Update([1, 2, 4, double.NaN], [0.1, 0.4, 0.4, double.PositiveInfinity]);
        using var merged = Posterior.Create(prior, Sensors.AtSites(s_grid, [3, 200]), [1, 3], [0.1, 0.2]);
        Near.Equal(merged.Mean.ToArray(), posterior.Mean.ToArray(), 1e-6);
        Near.Equal(merged.Variances(), posterior.Variances(), 1e-9);
        Assert.Contains(
            "Observation 1",
            Assert.Throws<ArgumentException>(() => posterior.Update([1, 2, 3, 4], [1, 0, 1, 1])).Message
        );
        Assert.Contains(
            "outside the grid",
            Assert.Throws<ArgumentException>(() => Sensors.AtPoints(Sites.Grid(4), Sites.FromPoints([1.2], 1))).Message
        );
    }

    [Theory]
    [InlineData(0.15, 300)]
    [InlineData(0.012, 600)]
    [InlineData(1.2, 600)]
    public void ASolverIsTunedInFewSolvesAndThenNeededNoMore(double startLength, int mostSolves)
    {
        var grid = Sites.PeriodicGrid(32, 32);
        int[] cells = [.. Enumerable.Range(0, 600).Select(i => i * 37 % grid.Count)];
        Matrix Observed(double variance, double length, double nugget)
        {
            Matrix all = DenseOperator.From(new MaternSpde(grid, 1, length, variance)).Matrix;
            return Matrix.Build.Dense(600, 600, (i, j) => all[cells[i], cells[j]] + (i == j ? nugget : 0));
        }

        double[] values = Problems.Draw(Observed(2, 0.12, 0.1));
        var solver = new CountingFamily(new MaternSpde(grid, 1, 0.1));
        var box = new BlackBox(grid, solver, [new("variance", 1), new("length", startLength), new("nu", 1) { IsFixed = true }]);
        using var model = GpModel.Fit(new Observations(grid.Subset(cells), values), box);
        Assert.Equal(
            (FitMethod.Elimination, true, solver.Solves),
            (model.Report.Method, model.Report.Converged, model.Report.Solves)
        );
        Assert.InRange(solver.Solves, 1, mostSolves);

        // Nowhere a third of a standard error away is the exact likelihood higher.
        double[] found = [.. ((string[])["variance", "length", "nugget"]).Select(name => model.Report.Parameters[name])];
        double Exact(double a, double b, double c) =>
            Truth
                .LogLikelihood(
                    Observed(a * found[0], b * found[1], c * found[2]),
                    Matrix.Build.Dense(600, 1, 1.0),
                    [values],
                    false
                )
                .Value;
        double reached = Exact(1, 1, 1);
        Assert.Equal(reached, model.Report.LogLikelihood, 0.2);
        foreach (double by in (double[])[0.95, 1.05])
            Assert.True(reached + 0.02 > Math.Max(Exact(by, 1, 1), Math.Max(Exact(by * by, by, 1), Exact(1, 1, by))));

        using var stream = new MemoryStream();
        model.Save(stream);
        using var loaded = GpModel.Load(stream.ToArray());
        Assert.Equal(model.Predict(grid).Sd, loaded.Predict(grid).Sd);
        Assert.Equal(model.Sample(grid, 2, seed: 1), loaded.Sample(grid, 2, seed: 1));
        Assert.Equal(0.95, loaded.CrossValidate(3).Coverage, 0.03);
        Assert.Equal(model.Report.Solves, solver.Solves);
    }

    [Theory]
    [InlineData(300)]
    [InlineData(3000)]
    public void PredictionIntoSpansEqualsTheUsualOneAndSurvivesAStream(int count)
    {
        Sites sites = Problems.RandomSites(count, 2);
        using var model = GpModel.Fit(
            new Observations(sites, Problems.Gaussian(count)),
            Kernel.Matern(1.5).Fix("variance", 1).Fix("length", 0.3).WithNugget(1).Fix("nugget")
        );
        using var stream = new MemoryStream();
        model.Save(stream);
        stream.WriteByte(42);
        stream.Position = 0;
        using var loaded = GpModel.Load(stream);
        Assert.Equal(42, stream.ReadByte());

        var targets = Sites.Grid(9, 9);
        Prediction usual = model.Predict(targets);
        double[] mean = new double[81];
        double[] sd = new double[81];
        using PredictionWorkspace workspace = loaded.CreateWorkspace();
        loaded.Predict(targets.Coordinates, mean, [], workspace);
        Assert.Equal(usual.Mean, mean);
        loaded.Predict(targets.Coordinates, mean, sd, workspace);
        Near.Equal(usual.Sd, sd, 1e-6);
        Assert.Throws<ArgumentException>(() => model.Predict(targets.Coordinates, mean, sd, workspace));
    }

    [Fact]
    public void FitsPredictionsAndFoldsReportProgressAndStopWhenCancelled()
    {
        var data = new Observations(Problems.RandomSites(2500, 2), Problems.Gaussian(2500));
        Kernel kernel = Kernel.Exponential().WithNugget();
        void Stops(string stage, Action<IProgress<ModelProgress>, CancellationToken> work)
        {
            using var source = new CancellationTokenSource();
            var canceller = new Canceller(stage, source);
            Assert.Throws<OperationCanceledException>(() => work(canceller, source.Token));
            Assert.Equal(1, canceller.Seen);
        }

        Stops("search", (progress, token) => GpModel.Fit(data, kernel, new() { Progress = progress }, token));
        using var model = GpModel.Fit(data, kernel);
        Stops("predict", (progress, token) => model.Predict(Sites.Grid(300, 300), [], 0, null, progress, token));
        Stops("fold", (progress, token) => model.CrossValidate(5, 0, progress, token));
    }

    private sealed class Canceller(string stage, CancellationTokenSource source) : IProgress<ModelProgress>
    {
        public int Seen { get; private set; }

        public void Report(ModelProgress value)
        {
            if (value.Stage != stage)
                return;
            Seen++;
            source.Cancel();
        }
    }

    private sealed class CountingFamily(IOperatorFamily inner) : IOperatorFamily
    {
        public int Solves { get; private set; }

        public int Size => inner.Size;

        public void SetParameters(ReadOnlySpan<double> values) => inner.SetParameters(values);

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            Solves += count;
            inner.Apply(input, output, count);
        }
    }
}
