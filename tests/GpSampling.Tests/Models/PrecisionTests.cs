using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

/// <summary>Fits of sparse precision matrices and of rows that see much of the field, against dense models.</summary>
public class PrecisionTests
{
    private const int Areas = 300;

    private static readonly SparseMatrix s_graph = Maps.Laplacian(Areas, seed: 4);
    private static readonly SparseMatrix s_identity = Maps.Identity(Areas);
    private static readonly int[] s_all = [.. Enumerable.Range(0, Areas)];

    private static Matrix Covariance(double ofGraph, double ofIdentity) => Maps.Dense(s_graph, ofGraph, ofIdentity).Inverse();

    private static double[] Noisy(int seed) =>
        [
            .. Problems
                .Draw(Covariance(2, 0.2), seed)
                .Zip(Problems.Gaussian(Areas, seed + 1), (field, noise) => 3 + field + (0.3 * noise)),
        ];

    private static DenseModel Dense(Matrix seen, double nugget, Matrix design, double[] values) =>
        new(seen + (nugget * Matrix.Build.DenseIdentity(values.Length)), design, [values], false);

    private static void AssertNear(Prediction found, DenseModel dense, Matrix cross, Matrix prior, Matrix design)
    {
        (var mean, Matrix covariance) = dense.Predict(cross, prior, design, 0);
        for (int i = 0; i < found.Mean.Length; i++)
        {
            double sd = Math.Sqrt(covariance[i, i]);
            Assert.InRange((found.Mean[i] - mean[i]) / sd, -0.05, 0.05);
            Assert.InRange(found.Sd[i] / sd, 0.98, 1.02);
        }
    }

    [Fact]
    public void TheWeightsOfTwoMatricesOnAreasEndAtTheDenseOptimum()
    {
        double[] values = Noisy(1);
        Matrix ones = Matrix.Build.Dense(Areas, 1, 1.0);
        using var model = GpModel.Fit(
            new Observations(Sites.Numbered(s_all), values),
            PrecisionFamily.WeightedSum([s_graph, s_identity])
        );
        double[] found = [.. model.Report.Parameters.Values];
        double Exact(double[] at) => Dense(Covariance(at[0], at[1]), at[2], ones, values).LogLikelihood;
        double value = Exact(found);

        Assert.Equal(["weight1", "weight2", "nugget"], model.Report.Parameters.Keys);
        Assert.Equal((true, FitMethod.Elimination, 0), (model.Report.Converged, model.Report.Method, model.Report.Solves));
        Assert.Equal(value, model.Report.LogLikelihood, 0.05);
        for (int j = 0; j < 2 * found.Length; j++)
            Assert.InRange(
                Exact([.. found.Select((x, k) => k == j / 2 ? x * Math.Pow(1.1, (j % 2 * 2) - 1) : x)]),
                double.MinValue,
                value + 0.01
            );
        Matrix prior = Covariance(found[0], found[1]);
        AssertNear(model.Predict(Sites.Numbered(s_all)), Dense(prior, found[2], ones, values), prior, prior, ones);
    }

    [Fact]
    public void AFunctionOfParametersFitsCountsAndIsTunedAgainFromAFile()
    {
        var random = new Random(2);
        double[] counts =
        [
            .. Problems.Draw(Covariance(2, 0.2), 3).Select(field => (double)Poisson.Sample(random, Math.Exp(2 + field))),
        ];
        var sum = new SparseSum([s_graph, s_identity]);
        var family = new PrecisionFamily(
            at => sum.At([at[0], at[0] * at[1]]),
            [new("tau", 1), new("leak", 0.5)],
            nugget: new("nugget", 0) { IsFixed = true }
        );
        using var model = GpModel.Fit(
            new Observations(Sites.Numbered(s_all), counts),
            family,
            new() { Family = ResponseFamily.Poisson }
        );
        (double tau, double leak) = (model.Report.Parameters["tau"], model.Report.Parameters["leak"]);
        var dense = DenseModel.Laplace(
            Covariance(tau, tau * leak),
            Matrix.Build.Dense(Areas, 1, 1.0),
            [.. model.Report.Trend],
            (row, predictor) => Poisson.PMFLn(Math.Exp(predictor), (int)counts[row]),
            null
        );
        Assert.Equal(dense.LogLikelihood, model.Report.LogLikelihood, 0.05);

        using var file = new MemoryStream();
        model.Save(file);
        using var alone = GpModel.Load(file.ToArray());
        Assert.Equal(model.Sample(Sites.Numbered([5, 7]), 2, seed: 1), alone.Sample(Sites.Numbered([5, 7]), 2, seed: 1));
        Assert.Throws<InvalidOperationException>(() => alone.Refit());
        Assert.Throws<ArgumentOutOfRangeException>(() => alone.Predict(Sites.Numbered([Areas])));
        file.Position = 0;
        using var whole = GpModel.LoadWithPrecision(file, family);
        using GpModel again = whole.Refit();
        Assert.Equal(model.Report.LogLikelihood, again.Report.LogLikelihood, 0.05);
    }

    [Fact]
    public void AnAreasOwnEffectIsSaidToBeLeftOut()
    {
        var random = new Random(2);
        double[] counts = [.. Noisy(5).Select(predictor => (double)Poisson.Sample(random, Math.Exp(predictor)))];
        Parameter[] weights = [new("a", 2) { IsFixed = true }, new("b", 0.2) { IsFixed = true }];
        var family = PrecisionFamily.WeightedSum([s_graph, s_identity], weights, nugget: new("nugget", 0.09) { IsFixed = true });
        using var model = GpModel.Fit(
            new Observations(Sites.Numbered(s_all.AsSpan(..200)), counts.AsSpan(..200)),
            family,
            new() { Family = ResponseFamily.Poisson }
        );
        Assert.Contains("a level of a group", model.Predict(Sites.Numbered(s_all.AsSpan(..200))).Warning);
        Assert.Null(model.Predict(Sites.Numbered(s_all.AsSpan(200..))).Warning);
    }

    [Fact]
    public void ASearchThatLeavesThePositiveDefiniteMatricesStepsBack()
    {
        // A + w·I is positive definite only for a weight above 0, and this one may be any number.
        Parameter[] weights = [new("graph", 1), new("identity", 5) { IsPositive = false }];
        var data = new Observations(Sites.Numbered(s_all), Noisy(1));
        using var free = GpModel.Fit(data, PrecisionFamily.WeightedSum([s_graph, s_identity], weights));
        using var positive = GpModel.Fit(data, PrecisionFamily.WeightedSum([s_graph, s_identity]));
        Assert.Equal(positive.Report.LogLikelihood, free.Report.LogLikelihood, 0.1);
    }

    /// <summary>D − ρW is the same family as aL + bI, whose positive weights never leave the positive definite matrices. The optimum has ρ near 1.</summary>
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void AConditionalAutoregressionReachesItsOptimumInAnyForm(bool areCounts)
    {
        const int Count = 100;
        int[] areas = s_all[..Count];
        SparseMatrix Ring(double own, double next) =>
            SparseMatrix.FromEntries(
                Count,
                Count,
                [.. areas.SelectMany(i => new[] { (i, i, own), (i, (i + 1) % Count, next), ((i + 1) % Count, i, next) })]
            );
        double[] values = [.. areas.Zip(Problems.Gaussian(Count, 1), (i, noise) => Math.Sin(i * Math.Tau / 50) + (0.3 * noise))];
        var data = new Observations(
            Sites.Numbered(areas),
            areCounts ? Array.ConvertAll(values, x => Math.Round(Math.Exp(2 + x))) : values
        );
        double Best(PrecisionFamily family, bool averages = false)
        {
            using var model = GpModel.Fit(
                data,
                family,
                new() { Family = areCounts ? ResponseFamily.Poisson : null, Average = averages }
            );
            Assert.True(model.Report.Converged);
            return model.Report.LogLikelihood;
        }

        double best = Best(PrecisionFamily.WeightedSum([Ring(2, -1), Ring(1, 0)]));
        Parameter real = new("rho", 0) { IsPositive = false };
        PrecisionFamily[] forms =
        [
            PrecisionFamily.WeightedSum([Ring(2, 0), Ring(0, -1)]),
            PrecisionFamily.WeightedSum([Ring(1, 0), Ring(0, 1)], [new("tau", null), real]),
            new(at => Ring(2 * at[0], -at[0] * at[1]), [new("tau", 1), real with { Lower = -1, Upper = 1 }]),
        ];
        Assert.All(forms, form => Assert.Equal(best, Best(form), 0.05));
        Assert.Equal(best, Best(forms[2], averages: true), 3.0);
    }

    [Fact]
    public void BadMatricesIndicesAndWeightsAreNamed()
    {
        var data = new Observations(Sites.Numbered([0, 1, Areas]), [1, 2, 4]);
        var sum = PrecisionFamily.WeightedSum([s_graph, s_identity]);
        Assert.Contains(
            "Matrix 2",
            Assert.Throws<ArgumentException>(() => PrecisionFamily.WeightedSum([s_graph, Maps.Identity(7)])).Message
        );
        Assert.Contains($"index {Areas}", Assert.Throws<ArgumentOutOfRangeException>(() => GpModel.Fit(data, sum)).Message);
        Assert.Contains(
            "linear trend",
            Assert.Throws<ArgumentException>(() => GpModel.Fit(data, sum, new() { Trend = Trend.Linear })).Message
        );
        var indefinite = PrecisionFamily.WeightedSum([s_graph, s_identity], [new("a", 1), new("b", -0.5) { IsPositive = false }]);
        Assert.Contains(
            "a 1, b -0.5",
            Assert
                .Throws<NotPositiveDefiniteException>(() =>
                    GpModel.Fit(new Observations(Sites.Numbered(s_all), Noisy(1)), indefinite)
                )
                .Message
        );
    }

    [Theory]
    [InlineData(Trend.None, FitMethod.Auto)]
    [InlineData(Trend.Constant, FitMethod.Regression)]
    [InlineData(Trend.Linear, FitMethod.Auto)]
    public void RaysAreFittedExactlyAndSeeTheTrendThroughTheirWeights(Trend trend, FitMethod method)
    {
        Sites grid = Sites.Grid(16, 16);
        SparseMatrix rays = Maps.Rays(grid, 150, seed: 3);
        Matrix h = Maps.Dense(rays);
        Matrix Prior(double variance, double length) => DenseOperator.From(new MaternSpde(grid, 1, length, variance)).Matrix;
        Matrix design = Matrix.Build.Dense(grid.Count, (int)trend == 2 ? 0 : 1 + (2 * (int)trend), (i, j) =>
            j == 0 ? 1 : grid[i][j - 1]
        );
        double[] field = [.. Problems.Draw(Prior(1, 0.3), 1).Select(value => value + (trend == Trend.None ? 0 : 3.2))];
        double[] values = new double[rays.RowCount];
        rays.Apply(field, values, 1);
        values = [.. values.Zip(Problems.Gaussian(values.Length, 2), (value, noise) => value + (0.5 * noise))];

        var box = new BlackBox(
            grid,
            new MaternSpde(grid, 1, 0.1),
            [new("variance", 0.5), new("length", 0.1), new("nu", 1) { IsFixed = true }]
        );
        var data = new Observations(Problems.RandomSites(values.Length, 2), values, functionals: rays);
        using var model = GpModel.Fit(
            data,
            box,
            new()
            {
                Trend = trend,
                Method = method,
                Tolerance = 0.003,
            }
        );
        IReadOnlyDictionary<string, double> at = model.Report.Parameters;
        Matrix prior = Prior(at["variance"], at["length"]);
        DenseModel dense = Dense(h * prior * h.Transpose(), at["nugget"], h * design, values);

        Assert.True(model.Report.Converged);
        Assert.Equal(dense.LogLikelihood, model.Report.LogLikelihood, 0.1);
        Assert.InRange(
            Dense(h * Prior(1, 0.3) * h.Transpose(), 0.25, h * design, values).LogLikelihood,
            double.MinValue,
            dense.LogLikelihood
        );
        AssertNear(model.Predict(grid), dense, h * prior, prior, design);
        SparseMatrix others = Maps.Rays(grid, 20, seed: 4);
        Matrix t = Maps.Dense(others);
        AssertNear(
            model.Predict(Problems.RandomSites(20, 2), functionals: others),
            dense,
            h * prior * t.Transpose(),
            t * prior * t.Transpose(),
            t * design
        );
    }

    [Fact]
    [Trait("Size", "Large")]
    public void ASolverOnAreasWithoutCoordinatesIsFitted()
    {
        const int Many = 700;
        SparseMatrix graph = Maps.Laplacian(Many, seed: 2);
        double[] values =
        [
            .. Problems
                .Draw(Maps.Dense(graph, 2, 0.2).Inverse(), 1)
                .Zip(Problems.Gaussian(Many, 2), (field, noise) => field + (0.3 * noise)),
        ];
        var sum = new SparseSum([graph, Maps.Identity(Many)]);
        Sites line = Sites.Grid(Many);
        using var solved = GpModel.Fit(
            new Observations(line, values),
            new BlackBox(line, new Inverse(sum), [new("a", 1), new("b", 1)])
        );
        IReadOnlyDictionary<string, double> at = solved.Report.Parameters;
        Matrix prior = Maps.Dense(graph, at["a"], at["b"]).Inverse();
        Matrix ones = Matrix.Build.Dense(Many, 1, 1.0);
        DenseModel dense = Dense(prior, at["nugget"], ones, values);
        Assert.Equal((true, FitMethod.Elimination), (solved.Report.Converged, solved.Report.Method));
        Assert.Equal(dense.LogLikelihood, solved.Report.LogLikelihood, 0.2);
        AssertNear(solved.Predict(line), dense, prior, prior, ones);
    }

    private sealed class Inverse(SparseSum sum) : IOperatorFamily
    {
        private Fem.DirectSolver _solver;

        public int Size => sum.Size;

        public void SetParameters(ReadOnlySpan<double> values) => _solver = new(sum.At(values));

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count) => _solver.Apply(input, output, count);
    }
}
