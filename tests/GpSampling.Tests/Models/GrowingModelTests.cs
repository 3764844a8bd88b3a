namespace GpSampling.Tests;

public class GrowingModelTests
{
    [Theory]
    [InlineData("matern")]
    [InlineData("gaussian")]
    public void ALoopWithoutNoiseRunsOnThroughRepeatedPoints(string shape)
    {
        var random = new Random(1);
        Kernel kernel = (shape == "matern" ? Kernel.Matern(2.5) : Kernel.SquaredExponential()).WithAnisotropy(2).WithNugget();
        Observations start = Branin(HardFit.Uniform(random, 6, 2));
        var model = GpModel.Fit(start, kernel);
        using PredictionWorkspace workspace = model.CreateWorkspace();
        double[] mean = new double[200];
        double[] sd = new double[200];
        double best = start.Values.Min();
        double[] at = start.Sites[Array.IndexOf(start.Values, best)].ToArray();
        for (int step = 1; step <= 200; step++)
        {
            // Half the candidates close in on the best point, and every seventh step repeats it.
            double[] candidates =
            [
                .. Enumerable
                    .Range(0, 400)
                    .Select(i => double.Lerp(at[i % 2], random.NextDouble(), i < 200 ? 1 : Math.Pow(0.93, step))),
            ];
            model.Predict(candidates, mean, sd, workspace);
            Acquisition.ExpectedImprovement(mean, sd, best, mean);
            double[] next = step % 7 == 0 ? at : candidates.AsSpan(2 * Array.IndexOf(mean, mean.Max()), 2).ToArray();
            (best, at) = HardFit.Branin(next) < best ? (HardFit.Branin(next), next) : (best, at);

            using GpModel last = model;
            using GpModel added = step % 5 == 0 ? last.Add(Branin(Sites.FromPoints(next, 2))) : null;
            model = added?.Refit() ?? last.Add(Branin(Sites.FromPoints(next, 2)));
        }

        Assert.Equal(0.397887, best, 0.01);
        Assert.Equal(best, model.Predict(Sites.FromPoints(at, 2)).Mean[0], 0.01);
        model.Dispose();
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1e-11)]
    public void AFreeNuggetIsRaisedForARowThatNeedsItAndAFixedOneNamesTheCure(double offset)
    {
        Observations data = Branin(Problems.RandomSites(20, 2));
        Observations again = Branin(Sites.FromPoints([data.Sites[3][0] + offset, data.Sites[3][1]], 2));
        using var model = GpModel.Fit(data, Kernel.Matern(2.5).WithNugget());
        Assert.Equal(0, model.Report.Parameters["nugget"]);
        using GpModel added = model.Add(again);
        using GpModel refitted = model.Refit(data.Concat(again));
        Assert.Equal(model.Report.Parameters["length"], added.Report.Parameters["length"]);
        foreach (GpModel grown in (GpModel[])[added, refitted])
        {
            Assert.Contains("nugget was raised from 0", grown.Report.Warning);
            Near.Equal(data.Values, grown.Predict(data.Sites).Mean, 1e-5);
        }

        using var rigid = GpModel.Fit(data, Kernel.Matern(2.5));
        Assert.Contains("Add a nugget", Record.Exception(() => rigid.Add(again)).Message);
    }

    [Fact]
    public void ARefitOnOtherDataLeavesAPoorStart()
    {
        var random = new Random(2);
        Sites sites = HardFit.Uniform(random, 150, 2);
        Kernel kernel = Kernel.Matern(1.5).WithNugget();
        using var noise = GpModel.Fit(new(sites, Problems.Gaussian(150)), kernel);
        var smooth = new Observations(sites, HardFit.Field(random, sites));
        using GpModel refitted = noise.Refit(smooth);
        using var fresh = GpModel.Fit(smooth, kernel);
        Assert.Equal(fresh.Report.LogLikelihood, refitted.Report.LogLikelihood, 0.01);
    }

    [Fact]
    public void OneWorkspaceServesEarlierAndLaterModelsButNoStranger()
    {
        Sites targets = Problems.RandomSites(40, 2, seed: 3);
        using var small = GpModel.Fit(Branin(Problems.RandomSites(10, 2)), Kernel.Matern(2.5).WithNugget());
        using PredictionWorkspace workspace = small.CreateWorkspace();
        using GpModel large = small.Add(Branin(Problems.RandomSites(90, 2, seed: 2)));
        double[] mean = new double[40];
        double[] sd = new double[40];
        foreach (GpModel model in (GpModel[])[large, small, large])
        {
            model.Predict(targets.Coordinates, mean, sd, workspace);
            Acquisition.ExpectedImprovement(mean, sd, 20, mean);
            Assert.Equal(model.Predict(targets).ExpectedImprovement(20), mean);
        }

        using var stranger = GpModel.Fit(small.Observations, small.Kernel);
        Assert.Throws<ArgumentException>(() => stranger.Predict(targets.Coordinates, mean, sd, workspace));
    }

    private static Observations Branin(Sites sites) =>
        new(sites, [.. Enumerable.Range(0, sites.Count).Select(row => HardFit.Branin(sites[row]))]);
}
