namespace GpSampling.Tests;

public class TrackerTests
{
    private static readonly Sites s_grid = Sites.Grid(5, 4);
    private static readonly Kernel s_kernel = TimeCase.InSpace("1/2").Kernel;

    [Theory]
    [InlineData("1/2", Trend.None)]
    [InlineData("3/2", Trend.Constant)]
    [InlineData("5/2", Trend.Linear)]
    [InlineData("sum", Trend.None)]
    [InlineData("product", Trend.Constant)]
    [InlineData("cycle", Trend.Constant)]
    [InlineData("smooth", Trend.None)]
    [InlineData("layers", Trend.Linear)]
    public void ReadingsAtSitesGiveTheDenseMapAndLikelihood(string name, Trend trend)
    {
        TimeCase model = TimeCase.InSpace(name);
        var random = new Random(1);
        using var tracker = Tracker.Create(s_grid, model.Kernel.WithNugget(0.01), capacity: 9, new() { Trend = trend });
        List<(double[] Row, double Value, double Noise)> all = [];
        double time = -3;
        foreach (double step in (double[])[0, 0.3, 1e-7, 0, 1e3, 0.5, 1e-4, 2, 0.1, 0.2])
        {
            time += step;
            int count = step == 2 ? 0 : random.Next(4, 10);
            double[][] points = [.. Enumerable.Range(0, count).Select(_ => s_grid[random.Next(s_grid.Count)].ToArray())];
            double[] values = [.. points.Select((_, i) => i == 2 ? double.NaN : 3 + random.NextDouble())];
            double[] noise = [.. points.Select(_ => 0.1 * random.NextDouble())];
            tracker.Observe(time, [.. points.SelectMany(point => point)], values, noise);
            all.AddRange(
                points.Select((point, i) => ((double[])[.. point, time], values[i], 0.01 + noise[i])).Where((_, i) => i != 2)
            );
        }

        foreach (double at in (double[])[time, time + 0.4])
        {
            var dense = model.Dense(
                [.. all.Select(one => one.Row)],
                [.. all.Select(one => one.Value)],
                i => all[i].Noise,
                At(s_grid, at),
                trend
            );
            (double[] mean, double[] sd) = Map(tracker, at);
            Near.Equal(dense.Mean, mean, 1e-9);
            Near.Equal(dense.Covariance.Diagonal().Select(Math.Sqrt), sd, 1e-9);
            Assert.Equal(dense.LogLikelihood, tracker.LogLikelihood, 1e-8);
        }

        Assert.Equal((all.Count, 0, 0), (tracker.Count, tracker.Error, tracker.LikelihoodError));
    }

    [Theory]
    [InlineData("1/2", 0.04, true)]
    [InlineData("1/2", 0.001, false)]
    [InlineData("3/2", 0.01, false)]
    [InlineData("smooth", 1e-4, true)]
    public void ReadingsBetweenSitesAreWithinTheReportedError(string name, double noise, bool move)
    {
        TimeCase model = TimeCase.InSpace(name);
        var grid = Sites.Grid(10, 10);
        double[][] rows =
        [
            .. Enumerable.Range(0, 20).SelectMany(step => At(Problems.RandomSites(10, 2, move ? step : 1), 0.05 * step)),
        ];
        double[] values = Problems.Draw(model.Between(rows, rows) + (noise * Matrix.Build.DenseIdentity(rows.Length)));
        using var tracker = Tracker.Create(grid, model.Kernel, capacity: 10);
        for (int first = 0; first < rows.Length; first += 10)
            tracker.Observe(
                rows[first][2],
                [.. rows[first..(first + 10)].SelectMany(row => row[..2])],
                values.AsSpan(first, 10),
                [noise]
            );
        var dense = model.Dense(rows, values, _ => noise, At(grid, tracker.Time), Trend.None);
        double worst = Map(tracker, tracker.Time)
            .Mean.Select((mean, i) => Math.Abs(mean - dense.Mean[i]) / Math.Sqrt(dense.Covariance[i, i]))
            .Max();
        Assert.InRange(tracker.Error, worst, 6 * worst);
        Assert.InRange(Math.Abs(tracker.LogLikelihood - dense.LogLikelihood), 0, tracker.LikelihoodError);
    }

    [Fact]
    public void BeforeAnyReadingTheMapIsThePriorAndAnUnknownMeanIsOpen()
    {
        using var plain = Tracker.Create(s_grid, s_kernel, 1);
        using var open = Tracker.Create(s_grid, s_kernel, 1, new() { Trend = Trend.Constant });
        Near.Equal(Enumerable.Repeat(Math.Sqrt(3), s_grid.Count), Map(plain, 5).Sd, 1e-14);
        Assert.All(Map(open, 5).Sd, sd => Assert.Equal(double.PositiveInfinity, sd));
        open.Observe(0, s_grid[3], [1e9], [0.1]);
        Near.Equal(Enumerable.Repeat(1e9, s_grid.Count), Map(open, 5).Mean, 1e-14);
    }

    [Fact]
    public void BadInputLeavesTheStateAsItWas()
    {
        using Tracker tracker = Started(s_kernel, threads: 1);
        byte[] before = Bytes(tracker);
        double[] twice = [.. tracker.Sites[1], .. tracker.Sites[1]];
        Assert.Contains(
            "before",
            Assert.Throws<ArgumentOutOfRangeException>(() => tracker.Observe(1, twice, [1, 2], [0.1])).Message
        );
        Assert.Throws<ArgumentOutOfRangeException>(() => tracker.Observe(double.NaN, [], []));
        Assert.Throws<ArgumentOutOfRangeException>(() => Map(tracker, 1));
        Assert.Contains(
            "capacity",
            Assert.Throws<ArgumentOutOfRangeException>(() => tracker.Observe(9, new double[602], new double[301], [1])).Message
        );
        Assert.Throws<ArgumentException>(() => tracker.Observe(9, twice, [1, double.PositiveInfinity], [0.1]));
        Assert.Throws<ArgumentException>(() => tracker.Observe(9, [0, 0, 0, double.NaN], [1, 2], [0.1]));
        Assert.Throws<ArgumentException>(() => tracker.Observe(9, twice, [1, 2], [0.1, -1]));
        Assert.Throws<ArgumentException>(() => tracker.Observe(9, twice, [1, 2]));
        Assert.Contains(
            "Sensor 1",
            Assert.Throws<NotPositiveDefiniteException>(() => tracker.Observe(9, twice, [1, 2], [0])).Message
        );
        Assert.Equal(before, Bytes(tracker));

        Kernel space = Kernel.Exponential(1).On(0, 1);
        Assert.All(
            [Kernel.Matern(1.5, 1), space, space * Kernel.SquaredExponential(1).On(2), space * Kernel.Matern(1, 1).On(2)],
            kernel =>
                Assert.Contains("not Markov", Assert.Throws<ArgumentException>(() => Tracker.Create(s_grid, kernel, 5)).Message)
        );
        Assert.Throws<MemoryLimitException>(() => Tracker.Create(Sites.Grid(1000, 1000), s_kernel, 5));
        Assert.Throws<MemoryLimitException>(() => Tracker.Load(new MemoryStream(before), options: new() { MaxBytes = 1000 }));
    }

    [Fact]
    public void ASavedTrackerGoesOnWithTheSameBitsOnAnyThreads()
    {
        using var folder = new Scratch();
        Kernel kernel = TimeCase.InSpace("sum").Kernel.WithNugget(0.01);
        using Tracker tracker = Started(kernel, threads: 3);
        using Tracker alone = Started(kernel, threads: 1);
        alone.Save(folder["state.gpt"]);
        using var loaded = Tracker.Load(folder["state.gpt"]);
        Assert.All([tracker, loaded], one => one.Observe(3, [0.3, 0.31], [2]));
        Assert.Equal(Bytes(tracker), Bytes(loaded));
        Assert.Equal(Map(tracker, 4).Sd, Map(loaded, 4).Sd);
        Assert.All(Mutations.Of(Bytes(tracker)[..^1], 20), bytes =>
            Assert.Throws<InvalidDataException>(() => Tracker.Load(new MemoryStream(bytes)))
        );
    }

    [Fact]
    public void TheFirstVersionOfTheFileOpens()
    {
        using var loaded = Tracker.Load(Path.Combine(Checkout.Root, "tests", "GpSampling.Tests", "Fixtures", "v1.gpt"));
        using var fresh = Tracker.Create(
            Sites.Grid(3, 2),
            TimeCase.InSpace("3/2").Kernel.WithNugget(0.1),
            4,
            new() { Trend = Trend.Constant }
        );
        fresh.Observe(1, [0.2, 0.3, 0.9, 0.6], [4, 5]);
        Assert.All([fresh, loaded], one => one.Observe(1.5, [0.4, 0.4], [3]));
        Near.Equal(Map(fresh, 2).Mean, Map(loaded, 2).Mean, 1e-12);
        Near.Equal([fresh.LogLikelihood, fresh.Error], [loaded.LogLikelihood, loaded.Error], 1e-12);
    }

    [Fact]
    public void ATrackerFromAModelGoesOnWhereThatEnds()
    {
        double[][] rows =
        [
            .. Enumerable.Range(0, 5).SelectMany(day => At(s_grid, 2000 + day)).Where((_, i) => i % 3 > 0).Reverse(),
        ];
        double[] heights = Problems.Gaussian(rows.Length, 2);
        var data = new Observations(
            rows,
            [.. Problems.Gaussian(rows.Length).Zip(heights, (y, height) => 7 + y + height)],
            Array.ConvertAll(heights, height => (double[])[height])
        );
        using var model = GpModel.Fit(data, TimeCase.InSpace("3/2").Fixed(0.2), new() { Trend = Trend.Linear });
        using var tracker = Tracker.FromModel(model, s_grid, capacity: 4);
        using var afresh = Tracker.FromModel(model, s_grid, capacity: 4, keepsData: false);
        Prediction Expected(double time) => model.Predict(Sites.FromPoints(At(s_grid, time)), heights.AsSpan(0, s_grid.Count));
        (double[] mean, double[] sd) = Map(tracker, 2004.5, heights[..s_grid.Count]);
        Near.Equal(Expected(2004.5).Mean, mean, 1e-9);
        Near.Equal(Expected(2004.5).Sd, sd, 1e-9);
        Assert.Equal(model.Report.LogLikelihood, tracker.LogLikelihood, 1e-8);

        // Far from its rows a model predicts its trend.
        Near.Equal(Expected(1900).Mean, Map(afresh, 1900, heights[..s_grid.Count]).Mean, 1e-9);
    }

    [Fact]
    public void ALongRunEqualsOneThatSawOnlyTheRecentPast()
    {
        var sites = Sites.Grid(2, 2);
        Kernel kernel = TimeCase.InSpace("5/2").Kernel;
        using var old = Tracker.Create(sites, kernel, 1);
        using var fresh = Tracker.Create(sites, kernel, 1);
        for (int step = 0; step < 20_000; step++)
        {
            foreach (Tracker tracker in step < 19_500 ? [old] : (Tracker[])[old, fresh])
                tracker.Observe(0.1 * step, sites[step % 3], [Math.Sin(step)], [1e-4]);
        }

        Near.Equal(Map(fresh, 2000).Mean, Map(old, 2000).Mean, 1e-10);
        Near.Equal(Map(fresh, 2000).Sd, Map(old, 2000).Sd, 1e-10);
    }

    private static double[][] At(Sites sites, double time) =>
        [.. Enumerable.Range(0, sites.Count).Select(site => (double[])[.. sites[site], time])];

    private static (double[] Mean, double[] Sd) Map(Tracker tracker, double time, double[] covariates = null)
    {
        (double[] mean, double[] sd) = (new double[tracker.Sites.Count], new double[tracker.Sites.Count]);
        tracker.Map(time, mean, sd, covariates);
        return (mean, sd);
    }

    /// <summary>Its second step takes two batches.</summary>
    private static Tracker Started(Kernel kernel, int threads)
    {
        var tracker = Tracker.Create(
            Sites.Grid(9, 8),
            kernel,
            300,
            new() { Trend = Trend.Constant, Team = threads == 1 ? new(1) : null }
        );
        tracker.Observe(1, [], []);
        tracker.Observe(2, Problems.RandomSites(300, 2).Coordinates, Problems.Gaussian(300), [0.1]);
        return tracker;
    }

    private static byte[] Bytes(Tracker tracker)
    {
        using var stream = new MemoryStream();
        tracker.Save(stream);
        return stream.ToArray();
    }
}
