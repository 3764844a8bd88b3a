using GpSampling.Optimization;

namespace GpSampling.Tests;

public class SearchTests
{
    private static SearchSpace Square => new SearchSpace().Real("x", 0, 1).Real("y", 0, 1);

    [Fact]
    public void AMixedMinimumIsFound()
    {
        SearchSpace space = new SearchSpace()
            .Real("rate", 1e-5, 1, log: true)
            .Integer("depth", 1, 12)
            .Integer("width", 8, 4096, log: true)
            .Choice("loss", "l1", "l2", "huber");
        Trial best = new Study(space, seed: 1).Minimize(
            trial =>
                Math.Pow(Math.Log10(trial.Real("rate")) + 3.7, 2)
                + (0.1 * Math.Pow(trial.Integer("depth") - 9, 2))
                + Math.Pow(Math.Log(trial.Integer("width") / 700.0), 2)
                + (trial.Choice("loss") == "huber" ? 0 : 1),
            trials: 45
        );
        Assert.Equal((9, "huber"), (best.Integer("depth"), best.Choice("loss")));
        Assert.InRange(best.Value, 0, 0.01);
    }

    [Fact]
    public void TheStartIsMoreEvenThanRandomPoints()
    {
        var study = new Study(Square.Real("z", 0, 1).Choice("c", "a", "b", "c", "d"), seed: 3);
        Trial[] trials = [.. Enumerable.Range(0, 40).Select(_ => study.Ask())];

        // Random points leave a Kolmogorov distance of 0.13, and counts of 10 ± 2.7.
        foreach (string name in (string[])["x", "y", "z"])
            Assert.All(trials.Select(trial => trial.Real(name)).Order().Index(), each =>
                Assert.Equal((each.Index + 0.5) / 40, each.Item, 0.06)
            );
        Assert.All(trials.CountBy(trial => trial.Choice("c")), count => Assert.InRange(count.Value, 9, 11));
    }

    [Theory]
    [InlineData("signed", 1e-3)]
    [InlineData("zero where met", 0.03)]
    [InlineData("only where violated", 0.1)]
    public void AMinimumOnAConstraintIsFound(string kind, double within)
    {
        // x + y is least on the disc where its edge faces the origin.
        double Outside(Trial trial) => double.Hypot(trial.Real("x") - 0.7, trial.Real("y") - 0.75) - 0.2;
        double[] Told(double outside) =>
            kind switch
            {
                "signed" => [outside],
                "zero where met" => [Math.Max(0, outside)],
                _ => outside > 0 ? [1] : [],
            };
        Trial best = new Study(Square, seed: 2).Minimize(trial => (trial.Real("x") + trial.Real("y"), Told(Outside(trial))), 35);
        Assert.InRange(best.Value - (1.45 - (0.2 * Math.Sqrt(2))), 0, within);
    }

    [Theory]
    [InlineData(double.NaN)]
    [InlineData(double.PositiveInfinity)]
    [InlineData(1e300)]
    [InlineData(1e5)]
    public void FailuresAndPenaltiesAreAvoided(double bad)
    {
        var study = new Study(Square, seed: 4);
        Trial best = study.Minimize(trial => trial.Real("x") > 0.55 ? bad : Bowl(trial), 35);
        Assert.InRange(best.Value, 0, bad == 1e5 ? 1e-2 : 1e-3);
        Assert.InRange(study.Trials.Skip(10).Count(trial => trial.Real("x") > 0.55), 0, 6);
    }

    [Fact]
    public void ABatchSpreadsOutAndMayBeToldInAnyOrder()
    {
        var study = new Study(Square, seed: 5);
        study.Minimize(trial => Math.Sin(9 * trial.Real("x")) * Math.Cos(7 * trial.Real("y")), 10);
        Trial[] batch = [.. Enumerable.Range(0, 4).Select(_ => study.Ask())];
        Assert.All(batch.SelectMany((a, i) => batch[..i].Select(b => (a, b))), pair =>
            Assert.InRange(double.Hypot(pair.a.Real("x") - pair.b.Real("x"), pair.a.Real("y") - pair.b.Real("y")), 0.02, 2)
        );
        study.Tell(batch[3], -2);
        study.Tell(batch[0], 0);
        Assert.Same(batch[3], study.Best);
        Assert.Equal(batch[1..3], study.Trials.Where(trial => trial.State == TrialState.Open));
    }

    [Fact]
    public void UnderNoiseALuckyTrialIsNotRecommended()
    {
        var random = new Random(1);
        var study = new Study(new SearchSpace().Real("x", 0, 1));
        for (int i = 0; i <= 60; i++)
        {
            double noise = i == 36 ? -0.45 : 0.5 * (random.NextDouble() - 0.5);
            study.Add(new Dictionary<string, object> { ["x"] = i / 60.0 }, Math.Pow((i / 60.0) - 0.25, 2) * 1.6 + noise);
        }

        Assert.Equal(0.6, study.Best.Real("x"));
        Assert.Equal(0.25, study.Recommend().Real("x"), 0.15);
    }

    [Fact]
    public void SharesAreThoseOfTheVarianceOfASum()
    {
        // The variances are 9/12, 1/12 and 1/4.
        var study = new Study(Square.Integer("idle", 0, 9).Choice("c", "off", "on"));
        Assert.All(study.Importance().Values, share => Assert.Equal(0, share));
        study.Minimize(trial => (3 * trial.Real("x")) + trial.Real("y") + (trial.Choice("c") == "on" ? 1 : 0), 16);
        Assert.Equal(["x", "c", "y", "idle"], study.Importance().Keys);
        Assert.All(study.Importance().Values.Zip([9 / 13.0, 3 / 13.0, 1 / 13.0, 0]), pair =>
            Assert.Equal(pair.Second, pair.First, 0.04)
        );
    }

    [Fact]
    public void AConvergedStudyKnowsItsSharesAndKeepsABatchApart()
    {
        // The variances are as 9 to 1.
        var study = new Study(Square, seed: 10);
        study.Minimize(trial => (3 * Math.Pow(trial.Real("x") - 0.3, 2)) + Math.Pow(trial.Real("y") - 0.7, 2), 50);
        Assert.Equal(0.9, study.Importance()["x"], 0.04);
        (Trial a, Trial b) = (study.Ask(), study.Ask());
        Assert.InRange(double.Hypot(a.Real("x") - b.Real("x"), a.Real("y") - b.Real("y")), 0.01, 2);
    }

    [Theory]
    [InlineData(1)]
    [InlineData(0)]
    [InlineData(double.NaN)]
    public void ADiscreteSpaceRunsOutWithoutARepeat(double slope)
    {
        var study = new Study(new SearchSpace().Integer("n", -2, 3).Choice("c", "a", "b", "c").Integer("one", 7, 7), seed: 6);
        study.Minimize(trial => slope * (trial.Integer("n") + trial.Choice("c")[0]), 100);
        Assert.True(study.IsExhausted);
        Assert.Equal(18, study.Trials.Count);
        Assert.Equal(18, study.Trials.DistinctBy(trial => (trial.Integer("n"), trial.Choice("c"))).Count());
        Assert.Equal(18, study.Ask().Number);
    }

    [Fact]
    public void AThousandEarlierResultsLeadToTheMinimum()
    {
        var random = new Random(1);
        var study = new Study(Square);
        for (int i = 0; i < 1000; i++)
        {
            Trial trial = study.Ask(new Dictionary<string, object> { ["x"] = random.NextDouble(), ["y"] = random.NextDouble() });
            study.Tell(trial, Bowl(trial));
        }

        double before = study.Best.Value;
        Assert.InRange(Bowl(study.Ask()), 0, before / 4);
    }

    [Fact]
    public void AwkwardHistoriesNeverThrow() => RunAwkward(first: 0, count: 16);

    [Fact]
    [Trait("Size", "Large")]
    public void ManyAwkwardHistoriesNeverThrow() => RunAwkward(first: 16, count: 240);

    private static void RunAwkward(int first, int count)
    {
        double[] odd =
        [
            0,
            1,
            -1,
            1e300,
            -1e300,
            double.MaxValue,
            double.MinValue,
            double.Epsilon,
            double.PositiveInfinity,
            double.NegativeInfinity,
            double.NaN,
        ];
        for (int seed = first; seed < first + count; seed++)
        {
            var random = new Random(seed);
            double Odd() => odd[random.Next(odd.Length)];
            (double constant, double other) = (Odd(), Odd());
            Func<double>[] results =
            [
                () => constant,
                () => double.NaN,
                Odd,
                () => random.Next(4) == 0 ? other : random.NextDouble(),
                () => random.Next(2) == 0 ? other : constant,
                () => 1 + (random.Next(3) * 2.3e-16),
                () => Math.Pow(10, (600 * random.NextDouble()) - 300),
                () => 1e300 * random.NextDouble(),
            ];
            Func<double> value = results[seed % results.Length];
            Func<double> constraint = random.Next(3) == 0 ? results[random.Next(results.Length)] : null;
            var study = new Study(AwkwardSpace(random), seed);
            while (study.Trials.Count < 20)
            {
                Trial trial = study.Trials.Count > 0 && random.Next(4) == 0 ? study.Ask(study.Trials[^1].Inputs) : study.Ask();
                if (random.Next(6) > 0)
                    study.Tell(trial, value(), constraint is null || random.Next(9) == 0 ? [] : [constraint(), -1]);
            }

            Assert.Equal(study.Trials.Where(trial => trial.IsFeasible).Min(trial => (double?)trial.Value), study.Best?.Value);
            Assert.Equal(study.Best is null, study.Recommend() is null);
            Assert.Contains(Math.Round(study.Importance().Values.Sum(), 9), (double[])[0, 1]);

            // Loading checks that every trial lies in the space.
            Assert.Equal(study.Ask().Inputs, StudyFileTests.Copy(study).Trials[^1].Inputs);
        }
    }

    private static SearchSpace AwkwardSpace(Random random)
    {
        var space = new SearchSpace();
        foreach (string name in Enumerable.Range(0, random.Next(12) == 0 ? 32 : random.Next(1, 4)).Select(i => $"x{i}"))
        {
            _ = random.Next(9) switch
            {
                0 => space.Real(name, double.MinValue, double.MaxValue),
                1 => space.Real(name, double.Epsilon, double.MaxValue, log: true),
                2 => space.Real(name, 1, 1 + 1e-15),
                3 => space.Real(name, -1, 1),
                4 => space.Integer(name, int.MinValue, int.MaxValue),
                5 => space.Integer(name, 1, random.Next(1, 5), log: true),
                6 => space.Choice(name, Enumerable.Range(0, 70).Select(option => $"{option}")),
                _ => space.Choice(name, Enumerable.Range(0, random.Next(1, 4)).Select(option => $"{option}")),
            };
        }

        return space;
    }

    private static double Bowl(Trial trial) => Math.Pow(trial.Real("x") - 0.23, 2) + Math.Pow(trial.Real("y") - 0.71, 2);
}
