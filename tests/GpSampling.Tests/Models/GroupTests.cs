using Xunit.Abstractions;

namespace GpSampling.Tests;

public class GroupTests(ITestOutputHelper log)
{
    private static readonly Kernel s_kernel = Kernel.Exponential().WithNugget();

    [Theory]
    [InlineData(FitMethod.Exact, false)]
    [InlineData(FitMethod.Exact, true)]
    [InlineData(FitMethod.Compact, false)]
    [InlineData(FitMethod.Compact, true)]
    [InlineData(FitMethod.Posterior, false)]
    public void TheGradientIsThatOfTheValue(FitMethod method, bool reml)
    {
        Kernel kernel = Kernel.Exponential().WithAnisotropy(2).WithNugget();
        using var likelihood = Likelihood.Create(
            Crossed(600, 12),
            kernel,
            new()
            {
                Method = method,
                Reml = reml,
                Neighbors = 12,
            }
        );
        Assert.Equal(
            ["variance_observer", "variance_year"],
            likelihood.Parameters.TakeLast(2).Select(parameter => parameter.Name)
        );
        double[] values = [0.8, 0.2, 0.3, 0.15, 0.4, 0.1];
        double[] gradient = new double[values.Length];
        likelihood.Evaluate(values, gradient);
        double At(int j, double factor) => likelihood.Evaluate([.. values.Select((value, k) => k == j ? value * factor : value)]);
        for (int j = 0; j < values.Length; j++)
            Assert.Equal(
                (At(j, 1.0001) - At(j, 0.9999)) / 2e-4,
                gradient[j] * values[j],
                method == FitMethod.Posterior ? 0.05 : 1e-4
            );
    }

    [Theory]
    [InlineData("gaussian", 4000, 150)]
    [InlineData("poisson", 500, 20)]
    [Trait("Size", "Large")]
    public void SparseFitsReachTheDenseLikelihood(string family, int rows, int observers)
    {
        bool counts = family == "poisson";
        Observations data = Crossed(rows, observers, counts);
        var options = new FitOptions
        {
            Family = counts ? ResponseFamily.Poisson : null,
            Method = FitMethod.Compact,
            Neighbors = 60,
            Thresholds = new() { Small = 0 },
        };
        using var model = GpModel.Fit(data, counts ? Kernel.Exponential() : s_kernel, options);
        IReadOnlyDictionary<string, double> found = model.Report.Parameters;
        using var dense = GpModel.Fit(
            data,
            s_kernel.Fix("variance", found["variance"]).Fix("length", found["length"]).Fix("nugget", found["nugget"]),
            options with
            {
                Method = FitMethod.Exact,
                GroupVariances =
                [
                    .. found.Where(p => p.Key.Contains('_')).Select(p => new Parameter(p.Key, p.Value) { IsFixed = true }),
                ],
            }
        );
        log.WriteLine($"{model.Report}\nDense: {dense.Report.LogLikelihood}");
        Assert.True(model.Report.Converged);
        Assert.Equal(dense.Report.LogLikelihood, model.Report.LogLikelihood, 0.5);
        Assert.InRange(0.49, model.Report.Intervals["variance_observer"].Low, model.Report.Intervals["variance_observer"].High);

        NewRows targets = new NewRows(Sites.Grid(2, 2))
            .WithLevels("observer", ["3", "7", "guest", null])
            .WithLevels("year", ["0", "1", "2", "3"]);
        (Prediction sparse, Prediction exact) = (model.Predict(targets), dense.Predict(targets));
        Assert.All(Enumerable.Range(0, 4), i => Assert.Equal(exact.Mean[i], sparse.Mean[i], 0.15 * exact.Sd[i]));
        Assert.All(Enumerable.Range(0, 4), i => Assert.Equal(exact.Sd[i], sparse.Sd[i], 0.04 * exact.Sd[i]));
    }

    [Fact]
    public void ANewLevelHasNoEffectAndItsGroupsVariance()
    {
        using var model = GpModel.Fit(Crossed(200, 8), s_kernel);
        NewRows rows = new NewRows(Sites.FromPoints([0.5, 0.5, 0.5, 0.5, 0.5, 0.5], 2))
            .WithLevels("year", ["1", "1", "1"])
            .WithLevels("observer", ["2", "guest", "guest"]);
        Prediction prediction = model.Predict(rows);
        Assert.Equal(model.Report.Effects["observer"]["2"], prediction.Mean[0] - prediction.Mean[1], 1e-10);
        Assert.True(prediction.Sd[1] > Math.Sqrt(model.Report.Parameters["variance_observer"]));
        Assert.All(model.Sample(rows, 3, seed: 1).Chunk(3), sample => Assert.Equal(sample[1], sample[2]));
    }

    [Fact]
    public void CrossValidationKnowsTheLevelsOfHeldOutRows()
    {
        Observations data = Crossed(200, 8);
        using var grouped = GpModel.Fit(data, s_kernel);
        using var plain = GpModel.Fit(new Observations(data.Sites, data.Values), s_kernel);
        Assert.InRange(grouped.CrossValidate(4).Rmse, 0, 0.8 * plain.CrossValidate(4).Rmse);
    }

    [Fact]
    public void CategoriesAreReportedByNameAndTakeNewLevelsWithMoreRows()
    {
        static Observations Soils(int seed, params string[] names)
        {
            string[] soil = [.. Enumerable.Range(0, 60).Select(row => names[row % names.Length])];
            double[] depth = Problems.Gaussian(60, seed + 10);
            double[] values =
            [
                .. Problems.Gaussian(60, seed).Select((noise, row) => (0.01 * noise) + (2 * depth[row]) + soil[row].Length),
            ];
            return new Observations(Problems.RandomSites(60, 2, seed), values, depth)
            {
                CovariateNames = ["depth"],
            }.WithCategories("soil", soil);
        }

        using var first = GpModel.Fit(Soils(1, "sandy", "gravel"), s_kernel);
        using GpModel model = first.Add(Soils(2, "clay"));
        Assert.Equal(["trend0", "depth", "soil=gravel", "soil=sandy"], model.Report.TrendNames);
        Assert.All(model.Report.Trend.Zip([4.0, 2, 2, 1]), pair => Assert.Equal(pair.Second, pair.First, 0.02));
        var rows = new NewRows(Sites.Grid(1, 1), [1.0]);
        Assert.Equal(7, model.Predict(rows.WithLevels("soil", ["sandy"])).Mean[0], 0.03);
        Assert.Contains(
            "'peat' as its soil",
            Assert.Throws<ArgumentException>(() => model.Predict(rows.WithLevels("soil", ["peat"]))).Message
        );
        Assert.Contains("levels of 'soil'", Assert.Throws<ArgumentException>(() => model.Predict(rows)).Message);
    }

    [Fact]
    public void BadGroupsAreNamed()
    {
        var data = new Observations(Sites.Grid(2, 2), [1, 2, 4, 3]);
        string Refusal(params string[] levels) =>
            Assert.ThrowsAny<ArgumentException>(() => GpModel.Fit(data.WithGroups("boat", levels), s_kernel)).Message;
        Assert.Contains("'boat' has only one level", Refusal("a", "a", "a", "a"));
        Assert.Contains("'boat' has a level for every row", Refusal("a", "b", "c", "d"));
        Assert.Contains("Row 2 (counting from 1) has no level of 'boat'", Refusal("a", null, "b", "b"));
        Assert.Contains(
            "'variance_ship'",
            Assert
                .ThrowsAny<ArgumentException>(() =>
                    GpModel.Fit(data, s_kernel, new() { GroupVariances = [new("variance_ship", 1)] })
                )
                .Message
        );
    }

    /// <summary>Observers with effects of the variance 0.49 at random, and years that each cover a strip.</summary>
    private static Observations Crossed(int rows, int observers, bool counts = false)
    {
        Sites sites = Problems.RandomSites(rows, 2);
        var random = new Random(2);
        int[] observer = [.. Enumerable.Range(0, rows).Select(_ => random.Next(observers))];
        int[] year = [.. Enumerable.Range(0, rows).Select(row => (int)(5 * sites[row][0]))];
        using Factor prior = Prior.FromKernel(sites, Kernel.Exponential(0.2, 0.5));
        (double[] effects, double[] noise) = (Problems.Gaussian(observers + 5, 3), Problems.Gaussian(rows, 4));
        double Value(double field, int row)
        {
            double predictor = 1 + field + (0.7 * effects[5 + observer[row]]) + (0.5 * effects[year[row]]);
            return counts
                ? MathNet.Numerics.Distributions.Poisson.Sample(random, Math.Exp(predictor))
                : predictor + (0.2 * noise[row]);
        }

        return new Observations(sites, [.. prior.Sample(seed: 1, 0).Select(Value)])
            .WithGroups("observer", Array.ConvertAll(observer, level => $"{level}"))
            .WithGroups("year", Array.ConvertAll(year, level => $"{level}"));
    }
}
