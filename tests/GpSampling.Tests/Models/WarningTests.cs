using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

/// <summary>Data and targets that are valid, but hardly what was meant.</summary>
public class WarningTests
{
    private static readonly Sites s_sites = Problems.RandomSites(60, 2);
    private static readonly Kernel s_kernel = Kernel.Exponential(0.3, 0.5).Fix("length").Fix("variance");

    [Fact]
    public void TweedieOnCountsNamesPoisson()
    {
        var random = new Random(2);
        double[] counts = [.. Enumerable.Range(0, 60).Select(_ => (double)Poisson.Sample(random, 2))];
        string Warning(double[] values, ResponseFamily family)
        {
            using var model = GpModel.Fit(new(s_sites, values), s_kernel, new() { Family = family });
            return model.Report.Warning ?? "";
        }

        Assert.Matches("whole number.*Poisson.*do not compare", Warning(counts, ResponseFamily.Tweedie()));
        Assert.Matches(
            "all but 1.*Poisson",
            Warning([.. counts.Select(count => count / 4)], ResponseFamily.Tweedie(0.25, 1.002))
        );
        Assert.DoesNotContain(
            "Poisson",
            Warning([.. counts.Select(count => count * (0.5 + random.NextDouble()))], ResponseFamily.Tweedie())
        );
        Assert.DoesNotContain("Poisson", Warning(counts, ResponseFamily.Poisson));
    }

    [Fact]
    public void ACovariateFarOutsideTheDataIsNamed()
    {
        double[] covariates = [.. Enumerable.Range(0, 60).SelectMany(row => (double[])[row % 7, 5 * row])];
        var data = new Observations(s_sites, Problems.Gaussian(60), covariates) { CovariateNames = ["slope", "depth"] };
        using var model = GpModel.Fit(data, s_kernel);
        NewRows At(params double[] depths) =>
            new(Problems.RandomSites(depths.Length, 2, seed: 5), [.. depths.SelectMany(depth => (double[])[3, depth])]);
        Assert.Null(model.Predict(At(-10, 100, 200, 340)).Warning);
        Assert.Matches("'depth' is 0 to 295 in the data, but -90 to -5 ", model.Predict(At(-5, -50, -90)).Warning);
        Assert.DoesNotContain("slope", model.Predict(At(10, 100, 9999)).Warning);
        Assert.Contains("'depth'", model.Totals(At(-200, -250))[0].Warning);
    }

    [Fact]
    public void RoundingIsNotBlamedForTheTrendsUncertainty()
    {
        double[] depths = Problems.Gaussian(60, seed: 3);
        using var model = GpModel.Fit(new(s_sites, Problems.Gaussian(60), depths), s_kernel);
        Assert.Equal(60, model.Predict(s_sites, depths).LimitedByRounding);
        Assert.Equal(
            20,
            model.Predict(s_sites, [.. depths.Select((depth, row) => row % 3 == 0 ? depth : depth / 2)]).LimitedByRounding
        );
    }

    [Fact]
    public void AddingOnlyMissingRowsLeavesThemOut()
    {
        static Observations Rows(Sites sites, double[] values) =>
            new Observations(sites, values)
                .WithGroups("boat", [.. values.Select((_, row) => $"{row % 4}")])
                .WithCategories("soil", [.. values.Select((_, row) => $"{row % 3}")]);
        Sites one = Problems.RandomSites(1, 2, seed: 9);
        using var model = GpModel.Fit(Rows(s_sites, Problems.Gaussian(60)), s_kernel);
        using GpModel same = model.Add(Rows(one, [double.NaN]));
        Assert.Equal((60, 1), (same.Observations.Count, same.Observations.LeftOut));
        Assert.Equal(model.Report.LogLikelihood, same.Report.LogLikelihood, 1e-9);
        var file = new MemoryStream();
        same.Save(file);
        using var loaded = GpModel.Load(file.ToArray());
        using GpModel more = loaded.Add(Rows(one, [0.5]));
        Assert.Equal((61, 1), (more.Observations.Count, more.Observations.LeftOut));

        Assert.Contains(
            "Every row",
            Assert.Throws<ArgumentException>(() => GpModel.Fit(new(one, [double.NaN]), s_kernel)).Message
        );
        Assert.Contains("Every row", Assert.Throws<ArgumentException>(() => model.Refit(Rows(one, [double.NaN]))).Message);

        double[][] outputs = [.. Problems.Gaussian(120).Chunk(2)];
        using var joint = CokrigingModel.Fit(s_sites, outputs, s_kernel);
        using CokrigingModel still = joint.Add(
            one,
            (double[][])
                [
                    [double.NaN, double.NaN],
                ]
        );
        Assert.Equal(joint.Predict(one, 1).Mean[0], still.Predict(one, 1).Mean[0], 1e-9);
    }
}
