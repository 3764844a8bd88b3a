using MathNet.Numerics;
using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

public class OptimumTests
{
    private static readonly FitOptions s_counts = new() { Family = ResponseFamily.Poisson };
    private static readonly FitOptions s_presence = new() { Family = ResponseFamily.Binomial };

    public static TheoryData<string> Kinds => [.. HardFit.Kinds.Keys];

    [Theory]
    [MemberData(nameof(Kinds))]
    [Trait("Size", "Large")]
    public void AFitIsAtLeastAsLikelyAsTheTruth(string kind)
    {
        for (int seed = 1000; seed < 1003; seed++)
        {
            HardFit hard = HardFit.Kinds[kind](new Random(seed));
            using GpModel model = hard.Fit();
            Assert.InRange(model.Report.LogLikelihood - AtTheTruth(hard), -0.01, 100);
            Assert.Equal(Periods(hard.Truth), Periods(model.Report.Parameters), (a, b) => Math.Abs((a / b) - 1) < 0.02);
        }
    }

    [Fact]
    public void OutliersMisleadNoFitThatHasOnlyOneStart()
    {
        HardFit hard = HardFit.Outliers(new Random(3), 150);
        using var model = GpModel.Fit(
            hard.Data,
            hard.Kernel,
            new()
            {
                Family = hard.Family,
                Thresholds = new() { SecondStart = 0 },
            }
        );
        Assert.InRange(model.Report.LogLikelihood - AtTheTruth(hard), 0, 10);
        Assert.InRange(model.Predict(hard.Data.Sites.Subset([0])).Mean[0], -4, 4);
    }

    [Fact]
    public void APeriodIsSoughtWithinItsBounds()
    {
        var random = new Random(4);
        double[] times = [.. Enumerable.Range(0, 160).Select(_ => 300 * random.NextDouble())];
        double[] values =
        [
            .. times.Select(t => (1.5 * double.SinPi(2 * t / 41)) + double.SinPi(2 * t / 3.3) + (0.2 * random.NextDouble())),
        ];
        using var model = GpModel.Fit(
            new(Sites.FromPoints(times, 1), values),
            Kernel.Periodic().Free("period", 2, 5).WithNugget()
        );
        Assert.Equal(3.3, model.Report.Parameters["period"], 0.02);
    }

    [Theory]
    [InlineData(60)]
    [InlineData(120)]
    public void APeriodIsFoundUnderFarLargerEffectsOfLevels(int count)
    {
        var random = new Random(count);
        double[] effects = Problems.Gaussian(8);
        double[] times = [.. Enumerable.Range(0, count).Select(_ => 400 * random.NextDouble())];
        double[] values =
        [
            .. times.Select((t, row) => double.SinPi(2 * t / 3.7) + (5 * effects[row % 8]) + (0.5 * random.NextDouble())),
        ];
        Observations data = new Observations(Sites.FromPoints(times, 1), values).WithGroups(
            "observer",
            [.. times.Select((_, row) => $"{row % 8}")]
        );
        using var model = GpModel.Fit(data, Kernel.Periodic().WithNugget());
        double error = model.Report.StandardErrors["period"];
        Assert.InRange(error, 0, 0.003);
        Assert.Equal(3.7, model.Report.Parameters["period"], 4 * error);
    }

    [Fact]
    public void StartsThatDisagreeWidelyAreReported()
    {
        static string Warning(params double[] heights)
        {
            var ends = new Ends();
            Array.ForEach(heights, ends.Add);
            return ends.Warning;
        }

        Assert.Contains("only one of 4", Warning(-10, -31, -25, -40));
        Assert.Null(Warning(-10, -10.1, -25, -40));
        Assert.Null(Warning(-10, -11, -11.5));
    }

    [Theory]
    [InlineData(FitMethod.Exact, 0)]
    [InlineData(FitMethod.Exact, 1.5)]
    [InlineData(FitMethod.Posterior, 0)]
    public void LaplacesErrorIsExactForIndependentSites(FitMethod method, double nugget)
    {
        // Two rows share each site, unless a nugget takes the field's place.
        const double Variance = 3;
        double[] counts = [0, 0, 1, 0, 7, 2, 0, 0, 40, 31];
        double[] places = [.. counts.Select((_, row) => nugget > 0 ? row : row / 2)];
        Kernel kernel = Kernel
            .Exponential()
            .Fix("length", 1e-3)
            .Fix("variance", Variance - nugget)
            .WithNugget(nugget)
            .Fix("nugget");
        using var model = GpModel.Fit(
            new(Sites.FromPoints(places, 1), counts),
            kernel,
            s_counts with
            {
                Trend = Trend.None,
                Method = method,
            }
        );
        double Density(double[] seen, double eta) =>
            Math.Exp(Normal.PDFLn(0, Math.Sqrt(Variance), eta) + seen.Sum(count => Poisson.PMFLn(Math.Exp(eta), (int)count)));
        double exact = counts
            .Chunk(nugget > 0 ? 1 : 2)
            .Sum(seen => Math.Log(Integrate.GaussLegendre(eta => Density(seen, eta), -15, 8, 1024)));
        Assert.InRange(Math.Abs(exact - model.Report.LogLikelihood), 0.01, 1);
        Assert.Equal(exact, model.Report.LogLikelihood + model.Report.LaplaceError.Value, 1e-5);
    }

    [Fact]
    public void AnOptimumThatIsOnlyLaplacesErrorLosesAndIsWarnedOf()
    {
        HardFit hard = HardFit.ManyZeros(new Random(3), 100);
        using GpModel model = hard.Fit();
        using var white = GpModel.Fit(hard.Data, hard.Kernel.Fix("length", 1e-4).Fix("variance", 35), s_counts);
        Assert.True(white.Report.LogLikelihood > model.Report.LogLikelihood);
        Assert.InRange(model.Report.Parameters["variance"], 0, 6);
        Assert.Contains("too high", white.Report.Warning);

        var file = new MemoryStream();
        white.Save(file);
        using var loaded = GpModel.Load(file.ToArray());
        Assert.Equal((white.Report.LaplaceError, white.Report.Warning), (loaded.Report.LaplaceError, loaded.Report.Warning));
    }

    [Fact]
    public void ExtremePredictorsWithAFiniteEstimateAreFitted()
    {
        var random = new Random(5);
        Sites sites = HardFit.Uniform(random, 150, 2);
        double[] depths = [.. Enumerable.Range(0, 150).Select(_ => 20 + (480 * random.NextDouble()))];
        double[] counts =
        [
            .. depths.Select(depth => (double)Poisson.Sample(random, Math.Exp(2 - (Math.Pow((depth - 100) / 25, 2) / 2)))),
        ];
        using var niche = GpModel.Fit(
            new(sites, counts, [.. depths.SelectMany(d => (double[])[d, d * d])]),
            Kernel.Matern(1.5),
            s_counts
        );
        Assert.True(niche.Report.Converged);
        Assert.Equal(100, -niche.Report.Trend[1] / (2 * niche.Report.Trend[2]), 5.0);

        double[] doses = [.. depths.Select(_ => LogNormal.Sample(random, 0, 2.5))];
        double[] present = [.. doses.Select(dose => (double)Bernoulli.Sample(random, SpecialFunctions.Logistic(dose - 1)))];
        using var skewed = GpModel.Fit(new(sites, present, doses), Kernel.Matern(1.5), s_presence);
        Assert.Equal(1, skewed.Report.Trend[1], 3 * skewed.Report.TrendErrors[1]);
    }

    [Fact]
    public void SeparationAgreesWithASearchOfAllLinesThroughTwoPoints()
    {
        // If any line separates points in the plane, so does one through two of them.
        var random = new Random(6);
        int separated = 0;
        for (int trial = 0; trial < 200; trial++)
        {
            double[][] x = [.. Enumerable.Range(0, 10).Select(_ => (double[])[random.Next(5), random.Next(5)])];
            double[] y = [0, 1, .. x.Skip(2).Select(p => p[0] + p[1] + random.Next(4) > 5 ? 1.0 : 0)];
            bool Separates(double[] a, double[] b) =>
                !a.SequenceEqual(b)
                && x.Zip(y, (p, value) => (value - 0.5) * (((b[0] - a[0]) * (p[1] - a[1])) - ((b[1] - a[1]) * (p[0] - a[0]))))
                    .All(side => side >= 0);
            bool expected = x.Any(a => x.Any(b => Separates(a, b)));
            var problem = new Problem(
                new(Sites.Grid(10), y, [.. x.SelectMany(p => p)]),
                KernelTerm.Of(Kernel.Exponential()),
                s_presence
            );
            Assert.Equal(expected, Record.Exception(() => Separation.RequireMaximum(problem)) is ArgumentException);
            separated += expected ? 1 : 0;
        }

        Assert.InRange(separated, 20, 180);
    }

    [Theory]
    [InlineData(0, "The baseline level 'soil=clay' separates")]
    [InlineData(2, "'soil=sand' separates")]
    public void TheLevelWithOnlyZerosIsNamed(int empty, string message)
    {
        int[] levels = [.. Enumerable.Range(0, 12).Select(row => row % 3)];
        var data = new Observations(
            Sites.Grid(12),
            [.. levels.Select((level, row) => level == empty ? 0.0 : row % 4)],
            [.. levels.SelectMany(level => (double[])[level == 1 ? 1 : 0, level == 2 ? 1 : 0])]
        )
        {
            CovariateNames = ["soil=loam", "soil=sand"],
            BaselineLevels = new Dictionary<string, string> { ["soil"] = "clay" },
        };
        Assert.Contains(
            message,
            Assert.Throws<ArgumentException>(() => GpModel.Fit(data, Kernel.Exponential(), s_counts)).Message
        );
    }

    [Fact]
    public void OutcomesThatTheSitesDivideEndAtABoundThatIsExplained()
    {
        Sites sites = Problems.RandomSites(250, 2);
        double[] sides = [.. Enumerable.Range(0, sites.Count).Select(row => sites[row][0] > 0.4 ? 1.0 : 0)];
        using var model = GpModel.Fit(new(sites, sides), Kernel.Matern(1.5), s_presence);
        Assert.Contains("divide the outcomes", model.Report.Warning);
        Assert.Equal([0.0, 1], model.Predict(Sites.FromPoints([0.2, 0.5, 0.7, 0.5], 2)).Response().Select(p => Math.Round(p)));
    }

    [Theory]
    [InlineData(22)]
    [InlineData(28)]
    public void HugeCountsConvergeToTheFitOfTheirLogarithms(double logMean)
    {
        var random = new Random(7);
        Sites sites = HardFit.Uniform(random, 60, 2);
        double[] counts = [.. HardFit.Field(random, sites).Select(value => Math.Round(Math.Exp(logMean + value)))];
        using var model = GpModel.Fit(new(sites, counts), Kernel.Matern(1.5), s_counts);
        using var logarithms = GpModel.Fit(new(sites, counts), Kernel.Matern(1.5), new() { Family = ResponseFamily.LogNormal });
        Assert.True(model.Report.Converged);
        Assert.Null(model.Report.Warning);
        Assert.Equal(logarithms.Report.LogLikelihood, model.Report.LogLikelihood, 0.01);
    }

    [Fact]
    public void ARepeatedRowWithoutNoiseConverges()
    {
        for (int seed = 0; seed < 6; seed++)
        {
            var random = new Random(seed);
            Sites sites = HardFit.Uniform(random, 40, 2);
            double[] values =
                seed < 3 ? HardFit.Field(random, sites) : [.. Enumerable.Range(0, 40).Select(row => HardFit.Branin(sites[row]))];
            var once = new Observations(sites, values);
            using var model = GpModel.Fit(once.Concat(once.Subset([5])), Kernel.Matern(seed < 3 ? 1.5 : 2.5).WithNugget());
            Assert.True(model.Report.Converged);
            Assert.Null(model.Report.Warning);
            Assert.Equal(values[5], model.Predict(sites.Subset([5])).Mean[0], 1e-3);
        }
    }

    private static double[] Periods(IReadOnlyDictionary<string, double> parameters) =>
        [.. parameters.Where(p => p.Key.Contains("period", StringComparison.Ordinal)).Select(p => p.Value).Order()];

    private static double AtTheTruth(HardFit hard)
    {
        Kernel kernel = hard.Kernel;
        ResponseFamily family = hard.Family;
        foreach ((string name, double value) in hard.Truth)
        {
            if (kernel.Parameters.Any(parameter => parameter.Name == name))
                kernel = kernel.Fix(name, value);
            else
                family = family.Fix(name, value);
        }

        using var model = GpModel.Fit(hard.Data, kernel, new() { Family = family });
        return model.Report.LogLikelihood;
    }
}
