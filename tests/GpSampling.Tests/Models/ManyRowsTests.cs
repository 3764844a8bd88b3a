using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

/// <summary>Predictions and samples on knots. Low thresholds let data that a dense factor can check reach them.</summary>
public partial class ManyRowsTests
{
    private const double Length = 0.6;
    private const double Nugget = 3;

    private static readonly Thresholds s_low = new()
    {
        Tiny = 50,
        SecondStart = 50,
        Exact = 100,
        Small = 100,
        CheapDense = 0,
        MostDense = 0,
        FewSites = 200,
        Refinement = 0,
    };

    private static readonly Sites s_targets = Problems.RandomSites(100, 2, seed: 9);

    public static IEnumerable<object[]> Shapes =>
        from shape in (string[])["square", "tracks", "clusters", "gap", "repeated"]
        from nu in (double[])[1.5, double.PositiveInfinity]
        select new object[] { shape, nu };

    [Theory]
    [MemberData(nameof(Shapes))]
    public void AFewKnotsPredictAsAllSitesDo(string shape, double nu)
    {
        Sites sites =
            shape == "repeated"
                ? Problems.RandomSites(900, 2).Subset([.. Enumerable.Range(0, 1200).Select(row => row % 900)])
                : Problems.Shaped(shape, 1200);
        double length = nu < 2 ? Length : Length / 3;
        var dense = new DenseKriging(sites, nu, length, Nugget);
        double[] values = dense.Draw(seed: 2);
        using GpModel model = Held(sites, values, nu, length);
        Assert.InRange(KnotsOf(model), 32, 600);

        Prediction found = model.Predict(s_targets);
        (double[] means, Func<int, int, double> covariance) = dense.Predict(values, s_targets);
        Assert.InRange(found.Error.Value, 0, 0.1);
        for (int i = 0; i < means.Length; i++)
        {
            double sd = Math.Sqrt(covariance(i, i));
            Assert.InRange(Math.Abs(found.Mean[i] - means[i]) / sd, 0, Math.Max(0.02, 2 * found.Error.Value));
            Assert.InRange(3 * Math.Abs((found.Sd[i] / sd) - 1), 0, Math.Max(0.02, 2 * found.Error.Value));
        }

        double missed = Math.Abs(model.Report.LogLikelihood - dense.LogLikelihood(values));
        Assert.InRange(missed, 0, Math.Max(0.25, 2 * model.Report.LikelihoodError.Value));
    }

    /// <summary>The targets are far closer than the knots, and run from among the data to where these say nothing.</summary>
    [Fact]
    public void SamplesOfAVerySmoothFieldHaveTheExactCovariance()
    {
        const int Draws = 6000;
        Sites sites = Problems.RandomSites(1200, 2);
        var dense = new DenseKriging(sites, double.PositiveInfinity, 0.2, Nugget);
        double[] values = dense.Draw(seed: 2);
        using GpModel model = Held(sites, values, double.PositiveInfinity, 0.2);
        var line = Sites.FromPoints(
            [.. Enumerable.Range(0, 200).SelectMany(i => new[] { 0.5 + (i / 200.0), 0.3 + (i / 900.0) })],
            2
        );
        (double[] means, Func<int, int, double> covariance) = dense.Predict(values, line);
        double[][] fields = [.. model.Sample(line, Draws, seed: 1).Chunk(line.Count)];
        double Sampled(int a, int b) => fields.Average(field => (field[a] - means[a]) * (field[b] - means[b]));
        for (int a = 0; a < line.Count; a += 9)
        {
            for (int b = 0; b <= a; b += 3)
                Assert.Equal(covariance(a, b), Sampled(a, b), 0.08 * Math.Sqrt(covariance(a, a) * covariance(b, b)));
        }
    }

    [Theory]
    [InlineData(5.5)]
    [InlineData(0.5)]
    [Trait("Size", "Large")]
    public void ThreadsAndSavingChangeNoBitOfVerySmoothOrRoughFields(double nu) => ThreadsAndSavingChangeNoBit(nu, counts: false);

    [Theory]
    [InlineData(1.5, false)]
    [InlineData(1.5, true)]
    public void ThreadsAndSavingChangeNoBit(double nu, bool counts)
    {
        Observations data = Data(12_000, counts, waves: nu > 1 ? 2 : 12);
        Kernel kernel = Kernel.Matern(nu, 0.1, 1).Fix("length");
        double[] Results(GpModel model) =>
            [
                model.Report.LogLikelihood,
                .. model.Report.Parameters.Values,
                .. model.Predict(s_targets).Sd,
                .. model.Predict(s_targets).Mean,
            ];
        double[] Fit(int threads)
        {
            using var team = new WorkerTeam(threads);
            var options = new FitOptions
            {
                Family = counts ? ResponseFamily.Poisson : null,
                Team = team,
                Thresholds = new() { Refinement = 0 },
            };
            using var model = GpModel.Fit(data, counts ? kernel : kernel.WithNugget(), options);
            Assert.Equal(nu > 1, KnotsOf(model) < data.Count);
            using var stream = new MemoryStream();
            model.Save(stream);
            using var loaded = GpModel.Load(stream.ToArray());
            Assert.Equal(Results(model), Results(loaded));
            return Results(model);
        }

        Assert.Equal(Fit(threads: 1), Fit(threads: 3));
    }

    [Fact]
    public void APredictionOnKnotsIsSmoothAndDoesNotDependOnOtherTargets()
    {
        using var model = GpModel.Fit(
            Data(12_000, counts: false, waves: 2),
            Kernel.Matern(1.5, 0.1, 1).Fix("length").WithNugget()
        );
        var patch = Sites.FromPoints([.. Problems.RandomSites(200, 2).Coordinates.ToArray().Select(x => 0.4 + (0.02 * x))], 2);
        Prediction together = model.Predict(patch);
        using PredictionWorkspace workspace = model.CreateWorkspace();
        (double[] meanSlopes, double[] sdSlopes) = (new double[2], new double[2]);
        for (int i = 0; i < patch.Count; i += 10)
        {
            Assert.Equal((together.Mean[i], together.Sd[i]), model.Gradient(patch[i], meanSlopes, sdSlopes, workspace));
            const double Step = 1e-7;
            Prediction moved = model.Predict(Sites.FromPoints([patch[i][0] + Step, patch[i][1]], 2));
            Assert.Equal((moved.Mean[0] - together.Mean[i]) / Step, meanSlopes[0], 1e-2);
            Assert.Equal((moved.Sd[0] - together.Sd[i]) / Step, sdSlopes[0], 1e-3);
        }
    }

    [Theory]
    [InlineData("v4-cells.gpm", 46, 0.20313094354954694, 0.2137972702002148, 0.08406857092087791)]
    [InlineData("v4-blurred.gpm", 64, 0.21427859308225347, 0.18091289837239874, -0.05478983446972041)]
    public void ASavedModelWithCellsKeepsItsField(string name, int knots, double mean, double sd, double sample)
    {
        using var model = GpModel.Load(StorageTests.Fixture(name));
        Prediction found = model.Predict(Sites.Grid(1, 1));
        Assert.Equal(knots, KnotsOf(model));
        Near.Equal([mean, sd, sample], [found.Mean[0], found.Sd[0], model.Sample(Sites.Grid(1, 1), 1, seed: 7)[0]], 1e-9);
    }

    private static Observations Drawn(int count, double nu, double length, double nugget)
    {
        Sites sites = Problems.RandomSites(count, 2);
        return new(sites, new DenseKriging(sites, nu, length, nugget).Draw(seed: 2));
    }

    private static GpModel Held(Sites sites, double[] values, double nu, double length)
    {
        Kernel field = double.IsFinite(nu) ? Kernel.Matern(nu, length, 1) : Kernel.SquaredExponential(length, 1);
        Kernel kernel = field.WithNugget(Nugget).Fix("variance").Fix("length").Fix("nugget");
        return GpModel.Fit(new Observations(sites, values), kernel, new() { Thresholds = s_low });
    }

    private static int KnotsOf(GpModel model) => model.State.Setting.Knots.Count(model.State.How.Value.Grain);

    /// <summary>A smooth function at random sites, under strong noise or as the logarithm of small counts' means.</summary>
    private static Observations Data(int count, bool counts, int waves, double signal = 1)
    {
        Sites sites = Problems.RandomSites(count, 2);
        var random = new Random(4);
        double Value(int row)
        {
            double field = signal * (Math.Sin(4 * waves * sites[row][0]) + Math.Cos(3 * waves * (sites[row][0] + sites[row][1])));
            return counts
                ? Poisson.Sample(random, Math.Exp((field / 2) - 1))
                : field + Normal.Sample(random, 0, Math.Sqrt(Nugget));
        }

        return new Observations(sites, [.. Enumerable.Range(0, count).Select(Value)]);
    }
}
