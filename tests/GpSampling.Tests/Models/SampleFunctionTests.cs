using static GpSampling.Tests.RandomFieldTests;

namespace GpSampling.Tests;

public class SampleFunctionTests
{
    private const double Nugget = 0.05;

    private static readonly Kernel s_kernel = Kernel
        .Matern(1.5, 0.3, 1)
        .WithNugget(Nugget)
        .Fix("variance")
        .Fix("length")
        .Fix("nugget");

    // Among the data, near each other, and far outside, where the trend's uncertainty dominates.
    private static readonly Sites s_targets = Sites.FromPoints([0.5, 0.5, 0.53, 0.5, 0.1, 0.9, 1.1, 0.4, 3, -2], 2);

    private static readonly Thresholds s_low = new()
    {
        Tiny = 20,
        Exact = 20,
        Small = 20,
        CheapDense = 20,
        MostDense = 20,
        Neighbors = 15,
    };

    [Theory]
    [InlineData("plain", PredictionMethod.Exact)]
    [InlineData("everything", PredictionMethod.Exact)]
    [InlineData("replicates", PredictionMethod.Exact)]
    [InlineData("counts", PredictionMethod.Exact)]
    [InlineData("everything", PredictionMethod.Posterior)]
    [InlineData("counts", PredictionMethod.Posterior)]
    [InlineData("plain", PredictionMethod.Local)]
    public void FunctionsHaveTheDensePosteriorsMeanAndCovariance(string kind, PredictionMethod method)
    {
        const int Rows = 40;
        bool isRich = kind == "everything";
        var random = new Random(2);
        Sites sites = Problems
            .RandomSites(Rows, 2)
            .Subset([.. Enumerable.Range(0, Rows).Select(row => isRich ? row * 3 / 4 : row)]);
        double[] x = isRich ? Problems.Gaussian(Rows, 5) : [];
        double[] noise = [.. Enumerable.Range(0, Rows).Select(_ => isRich ? 0.3 * random.NextDouble() : 0)];
        double[] Field() =>
            [
                .. Enumerable
                    .Range(0, Rows)
                    .Select(i => 4 + (2 * Math.Sin(6 * sites[i][0])) + random.NextDouble())
                    .Select(y => kind == "counts" ? Math.Round(y) : y),
            ];
        double[][] fields = kind == "replicates" ? [Field(), [.. Field().Select(y => y + 1)]] : [Field()];
        var data = new Observations(sites, [.. fields.SelectMany(field => field)], x, isRich ? noise : []);
        using var model = GpModel.Fit(
            isRich ? data.WithGroups("lab", [.. Enumerable.Range(0, Rows).Select(row => $"{row % 3}")]) : data,
            s_kernel,
            new()
            {
                Trend = isRich ? Trend.Linear : Trend.Constant,
                Family = kind == "counts" ? ResponseFamily.Poisson : null,
                GroupVariances = isRich ? [new("variance_lab", 0.4) { IsFixed = true }] : [],
                Thresholds = method == PredictionMethod.Exact ? new() : s_low,
                PredictionNeighbors = method == PredictionMethod.Posterior ? 4 : 63,
            }
        );
        Assert.Equal(method, model.Report.PredictionMethod);

        Matrix all = DenseOperator.Matern(sites.Concat(s_targets), 1.5, 0.3).Matrix;
        Matrix seen = all.SubMatrix(0, Rows, 0, Rows)
            .MapIndexed((i, j, k) => k + (i == j ? Nugget + noise[i] : 0) + (isRich && i % 3 == j % 3 ? 0.4 : 0));
        Matrix Design(Sites at, Func<int, double> covariate) => Matrix.Build.Dense(at.Count, isRich ? 4 : 1, (i, j) => j == 0 ? 1
                : j < 3 ? at[i][j - 1]
                : covariate(i));
        DenseModel dense =
            kind == "counts"
                ? DenseModel.Laplace(
                    seen,
                    Design(sites, i => x[i]),
                    [.. model.Report.Trend],
                    (i, f) => (fields[0][i] * f) - Math.Exp(f),
                    null
                )
                : new(seen, Design(sites, i => x[i]), fields, reml: false);
        int targets = s_targets.Count;
        (var mean, Matrix covariance) = dense.Predict(
            all.SubMatrix(0, Rows, Rows, targets),
            all.SubMatrix(Rows, targets, Rows, targets),
            Design(s_targets, _ => 1.5),
            fields.Length - 1
        );

        // Whitened, each draw is a vector of independent standard normal numbers.
        const int Draws = 500;
        Matrix whiten = covariance.Cholesky().Factor.Inverse();
        Matrix white =
            whiten
            * Matrix.Build.DenseOfColumnArrays(
                Enumerable
                    .Range(0, Draws)
                    .Select(i =>
                        Values(model.SampleFunction(1, i, isRich ? [1.5] : [], fields.Length - 1), s_targets.Coordinates)
                            .Zip(mean, (value, center) => value - center)
                            .ToArray()
                    )
            );
        Assert.InRange(white.RowSums().AbsoluteMaximum() / Draws, 0, 3.5 / Math.Sqrt(Draws));
        Near.Equal(Matrix.Build.DenseIdentity(targets), white * white.Transpose() / Draws, 3.5 * Math.Sqrt(2.0 / Draws));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void AFunctionHasGradientsAndFixedBitsAndOutlivesItsModel(bool isLarge)
    {
        var model = GpModel.Fit(
            Bowl(300),
            s_kernel.With("nu", 2.5),
            new() { Trend = Trend.Linear, Thresholds = isLarge ? s_low : new() }
        );
        RandomField field = model.SampleFunction(seed: 3, index: 1);
        model.Dispose();
        double[] points = Problems.RandomSites(600, 2, seed: 9).Coordinates.ToArray();
        using var team = new WorkerTeam(2);
        double[] tile = new double[599];
        field.Evaluate(points.AsSpan(2), tile, team);
        Assert.Equal(Values(field, points)[1..], tile);

        double[] gradient = new double[2];
        double Slope(double x, double y) => (field.Value([0.4 + x, 0.6 + y]) - field.Value([0.4 - x, 0.6 - y])) / (2 * (x + y));
        Assert.Equal(field.Value([0.4, 0.6]), field.Gradient([0.4, 0.6], gradient), 1e-12);
        Near.Equal([Slope(1e-7, 0), Slope(0, 1e-7)], gradient, 1e-5);
    }

    [Fact]
    public void WithoutNoiseAFunctionPassesThroughTheData()
    {
        Observations data = Bowl(30);
        using var model = GpModel.Fit(data, Kernel.Matern(2.5, 0.3).Fix("length"));
        Near.Equal(data.Values, Values(model.SampleFunction(4), data.Sites.Coordinates), 1e-9);
    }

    [Fact]
    public void AnAveragedModelDrawsFromEachOfItsMembers()
    {
        using var model = GpModel.Fit(Bowl(8), Kernel.Matern(2.5), new() { Average = true });
        Prediction far = model.Predict(Sites.FromPoints([1.3, 0.5], 2));
        double[] scores =
        [
            .. Enumerable.Range(0, 800).Select(i => (model.SampleFunction(1, i).Value([1.3, 0.5]) - far.Mean[0]) / far.Sd[0]),
        ];
        Assert.Equal(0, scores.Average(), 0.12);
        Assert.Equal(1, scores.Average(z => z * z), 0.25);
    }

    [Fact]
    public void ThompsonTakesTheLeastOfEachFunctionAmongManyCandidates()
    {
        Observations bowl = Bowl(30);
        double[] x = Problems.Gaussian(30);
        using var model = GpModel.Fit(new Observations(bowl.Sites, [.. bowl.Values.Zip(x, (y, c) => y + c)], x), s_kernel);
        Sites candidates = Problems.RandomSites(3000, 2, seed: 4);
        double[] own = [.. Enumerable.Range(0, 3000).Select(i => 0.1 * (i % 2))];
        int Least(int index)
        {
            RandomField[] fields = [model.SampleFunction(2, index, [0]), model.SampleFunction(2, index, [0.1])];
            return Enumerable.Range(0, 3000).MinBy(i => fields[i % 2].Value(candidates[i]));
        }

        Assert.Equal(Enumerable.Range(0, 4).Select(Least), model.Thompson(candidates, 4, seed: 2, own));
        Assert.Contains("covariates", Assert.Throws<ArgumentException>(() => model.SampleFunction(1)).Message);
    }

    [Fact]
    public void WhatCannotBeAFunctionIsRefusedByName()
    {
        static string Refusal(GpModel model)
        {
            using (model)
                return Assert.Throws<InvalidOperationException>(() => model.SampleFunction(1)).Message;
        }

        var grid = Sites.PeriodicGrid(6, 6);
        var onTorus = new Observations(grid, Problems.Gaussian(grid.Count));
        var box = new BlackBox(
            grid,
            new MaternSpde(grid, 1, 0.3),
            ((Parameter[])[new("variance", 1), new("length", 0.3), new("nu", 1)]).AllFixed(),
            new("nugget", 1) { IsFixed = true }
        );
        Assert.Contains("solver", Refusal(GpModel.Fit(onTorus, box)));
        Assert.Contains("wrap around", Refusal(GpModel.Fit(onTorus, s_kernel)));

        var linear = GpModel.Fit(Bowl(10), s_kernel + Kernel.Linear(1).Fix("variance"));
        Assert.InRange(linear.Thompson(Sites.Grid(33, 32), 1, seed: 1).Single(), 0, 33 * 32);
        Assert.Contains("Linear", Refusal(linear));
    }

    private static Observations Bowl(int rows)
    {
        Sites sites = Problems.RandomSites(rows, 2);
        return new(
            sites,
            [.. Enumerable.Range(0, rows).Select(i => (5 * Math.Pow(sites[i][0] - 0.4, 2)) + Math.Cos(5 * sites[i][1]))]
        );
    }
}
