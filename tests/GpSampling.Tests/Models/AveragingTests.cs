using System.Globalization;
using MathNet.Numerics.Distributions;
using Xunit.Abstractions;

namespace GpSampling.Tests;

public class AveragingTests(ITestOutputHelper log)
{
    private const int Rows = 20;
    private const int Targets = 40;
    private static readonly Kernel s_kernel = Kernel.Matern(1.5).WithNugget();
    private static readonly string[] s_names = ["variance", "length", "nugget"];

    [Theory]
    [InlineData(0.3, 0.1)]
    [InlineData(0.6, 0.03)]
    [Trait("Size", "Large")]
    public void IntervalsFromTwentyNoisyRowsCover(double length, double nugget)
    {
        int trials = int.Parse(Environment.GetEnvironmentVariable("GPSAMPLING_TRIALS") ?? "100", CultureInfo.InvariantCulture);
        double Coverage(bool average) =>
            Enumerable
                .Range(0, trials)
                .Average(seed =>
                {
                    (Observations data, Sites targets, double[] field) = Draw(seed, length, nugget);
                    using var model = GpModel.Fit(data, s_kernel, new() { Average = average });
                    Prediction prediction = model.Predict(targets);
                    return field
                        .Select((truth, i) => Math.Abs(truth - prediction.Mean[i]) < 1.96 * prediction.Sd[i] ? 1.0 : 0)
                        .Average();
                });
        double covered = Coverage(average: true);
        log.WriteLine(
            $"Length {length}, nugget {nugget}: {covered:F3}, and {Coverage(average: false):F3} at the best parameters"
        );
        Assert.InRange(covered, 0.925, 0.98);
    }

    [Fact]
    public void TheAverageIsNearALongMarkovChain()
    {
        (Observations data, Sites targets, _) = Draw(seed: 1, 0.3, 0.1);
        using var model = GpModel.Fit(data, s_kernel, new() { Average = true, Reml = true });
        LogNormalPrior[] priors = Array.ConvertAll(s_names, name => model.Report.Priors[name]);
        Sites all = data.Sites.Concat(targets);
        Matrix Field(double[] logs, Sites sites) =>
            Math.Exp(logs[0]) * DenseOperator.Matern(sites, 1.5, Math.Exp(logs[1])).Matrix;

        // The restricted likelihood is that of a flat prior on the mean.
        DenseModel At(double[] logs) =>
            new(
                Field(logs, data.Sites) + (Math.Exp(logs[2]) * Matrix.Build.DenseIdentity(Rows)),
                Matrix.Build.Dense(Rows, 1, 1.0),
                [data.Values],
                reml: true
            );
        double Height(double[] logs) =>
            At(logs).LogLikelihood + priors.Zip(logs, (prior, x) => Normal.PDFLn(Math.Log(prior.Median), prior.LogSd, x)).Sum();

        // Metropolis, of which every 40th step is kept.
        var random = new Random(1);
        double[] here = [0, -1, -2];
        double height = Height(here);
        List<double[]> chain = [];
        for (int step = 1; step <= 21_000; step++)
        {
            double[] next = [.. here.Select(x => Normal.Sample(random, x, 0.7))];
            if (Height(next) is double other && Math.Log(random.NextDouble()) < other - height)
                (here, height) = (next, other);
            if (step > 1000 && step % 40 == 0)
                chain.Add(here);
        }

        var posteriors = chain.ConvertAll(logs =>
        {
            Matrix k = Field(logs, all);
            return At(logs)
                .Predict(
                    k.SubMatrix(0, Rows, Rows, Targets),
                    k.SubMatrix(Rows, Targets, Rows, Targets),
                    Matrix.Build.Dense(Targets, 1, 1.0),
                    0
                );
        });
        Prediction prediction = model.Predict(targets);
        (double Mean, double Sd)[] errors =
        [
            .. from i in Enumerable.Range(0, Targets)
            let mean = posteriors.Average(one => one.Mean[i])
            let sd = Math.Sqrt(posteriors.Average(one => one.Covariance[i, i] + Math.Pow(one.Mean[i] - mean, 2)))
            select (Math.Abs(prediction.Mean[i] - mean) / sd, Math.Abs((prediction.Sd[i] / sd) - 1)),
        ];
        log.WriteLine($"Means within {errors.Max(error => error.Mean):F3} sd, and sd within {errors.Max(error => error.Sd):F3}");
        foreach ((int j, string name) in s_names.Index())
        {
            (double low, double high) = model.Report.Intervals[name];
            double held = chain.Average(logs => Math.Exp(logs[j]) > low && Math.Exp(logs[j]) < high ? 1.0 : 0);
            log.WriteLine($"The interval of {name} holds {held:F3} of the chain");
            Assert.InRange(held, 0.85, 0.995);
        }

        Assert.InRange(errors.Max(error => error.Mean), 0, 0.15);
        Assert.InRange(errors.Max(error => error.Sd), 0, 0.1);
    }

    [Fact]
    public void RepeatedRowsWithoutNoiseAreAveragedBesideGroups()
    {
        double[] x = [0.47, 0.51, 0.76, 0.95, 0.03, 0.14, 0.83, 0.95, .. Enumerable.Repeat(0.47, 12)];
        double[] values = [.. x.Select((t, row) => Math.Cos(9 * t) + t + (0.3 * (row % 3)))];
        Observations data = new Observations(Sites.FromPoints(x, 1), values).WithGroups(
            "batch",
            [.. x.Select((_, row) => $"{row % 3}")]
        );
        using var model = GpModel.Fit(data, Kernel.Matern(2.5).WithNugget(), new() { Average = true });
        Assert.Equal(values[0], model.Predict(new NewRows(data.Sites.Subset([0])).WithLevels("batch", ["0"])).Mean[0], 1e-3);
    }

    [Fact]
    public void APriorMovesTheFitToTheModeOfThePosterior()
    {
        (Observations data, _, _) = Draw(seed: 2, 0.3, 0.1);
        using var model = GpModel.Fit(data, s_kernel.WithPrior("length", 0.05, 0.4).WithPrior("nugget", 0.2, 1));
        using var likelihood = Likelihood.Create(data, s_kernel);
        double[] found = Array.ConvertAll(s_names, name => model.Report.Parameters[name]);
        double[] gradient = new double[3];
        Assert.Equal(likelihood.Evaluate(found, gradient), model.Report.LogLikelihood, 1e-9);
        Assert.Equal(Math.Log(found[1] / 0.05) / 0.16, gradient[1] * found[1], 0.02);
        Assert.Equal(Math.Log(found[2] / 0.2), gradient[2] * found[2], 0.02);
    }

    [Fact]
    public void AWorkspaceAveragesTooAndSamplesGoOnFromAnyNumber()
    {
        (Observations data, Sites targets, _) = Draw(seed: 3, 0.3, 0.1);
        using var model = GpModel.Fit(data, s_kernel, new() { Average = true });
        using PredictionWorkspace workspace = model.CreateWorkspace();
        (double[] mean, double[] sd) = (new double[Targets], new double[Targets]);
        model.Predict(targets.Coordinates, mean, sd, workspace);
        Assert.Equal(model.Predict(targets).Sd, sd);
        Near.Equal(model.Sample(targets, 9, seed: 1)[(7 * Targets)..], model.Sample(targets, 2, seed: 1, first: 7), 1e-12);
    }

    [Fact]
    public void BadPriorsAreNamed()
    {
        static string Refusal(Func<Kernel> make) => Assert.ThrowsAny<ArgumentException>(make).Message;
        Assert.Contains(
            "prior of length has the median 3, above its upper bound 2",
            Refusal(() => s_kernel.Free("length", 1, 2).WithPrior("length", 3, 1))
        );
        Assert.Contains("below its lower bound 1", Refusal(() => s_kernel.WithPrior("length", 0.5, 1).Free("length", 1, 2)));
        Assert.Contains("prior of nugget needs a median and a width", Refusal(() => s_kernel.WithPrior("nugget", 1, 0)));
        Assert.Contains(
            "not a positive scale",
            Refusal(() => s_kernel.WithAnisotropy(2, rotated: true).WithPrior("angle", 1, 1))
        );
    }

    private static (Observations Data, Sites Targets, double[] Field) Draw(int seed, double length, double nugget)
    {
        Sites all = Problems.RandomSites(Rows + Targets, 2, seed);
        double[] field = Problems.Draw(
            DenseOperator.Matern(all, 1.5, length).Matrix + (1e-10 * Matrix.Build.DenseIdentity(all.Count)),
            1000 + seed
        );
        double[] values =
        [
            .. Problems.Gaussian(Rows, 5000 + seed).Select((noise, row) => field[row] + (Math.Sqrt(nugget) * noise)),
        ];
        return (
            new Observations(all.Subset([.. Enumerable.Range(0, Rows)]), values),
            all.Subset([.. Enumerable.Range(Rows, Targets)]),
            field[Rows..]
        );
    }
}
