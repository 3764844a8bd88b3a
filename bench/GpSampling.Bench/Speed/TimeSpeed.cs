using System.Globalization;

namespace GpSampling.Bench;

/// <summary>Series, stations and the tracker, beside celerite2 and an older release.</summary>
internal static class TimeSpeed
{
    // Its Matérn 3/2 is the limit of a damped cycle, and at this eps agrees to rounding. The periodic kernel is its 13 harmonics.
    private const string Celerite = """
        import sys, time, numpy, scipy.special, celerite2
        from celerite2 import terms
        t, y = numpy.fromfile(sys.argv[1]).reshape(2, -1)
        rough, smooth = terms.RealTerm(a=1.0, c=1 / 20), terms.Matern32Term(sigma=1.0, rho=50.0, eps=1e-5)
        shares = scipy.special.ive(range(13), 1.0) * ([1] + 12 * [2])
        cycle = terms.TermSum(*[terms.ComplexTerm(a=a, b=0.0, c=1 / 500, d=2 * numpy.pi * m / 24) for m, a in enumerate(shares)])
        for kernel, runs in (rough, 10), (smooth, 10), (smooth + rough, 10), (cycle, 2):
            gp, best = celerite2.GaussianProcess(kernel), 1e9
            for run in range(runs):
                start = time.perf_counter()
                gp.compute(t, diag=0.1, check_sorted=False)
                value = gp.log_likelihood(y)
                best = min(best, time.perf_counter() - start)
            print(best, value)
        """;

    /// <summary>One likelihood of a series on one thread, with the rows in order for both.</summary>
    public static void Likelihoods(int rows)
    {
        (double[] times, double[] values) = Series(rows);
        using var folder = new Scratch();
        File.WriteAllBytes(folder["series"], System.Runtime.InteropServices.MemoryMarshal.AsBytes<double>([.. times, .. values]));
        string[] peer = Child
            .Output(Environment.GetEnvironmentVariable("GPSAMPLING_PYTHON") ?? "python3", "-c", Celerite, folder["series"])
            .Split('\n');
        (Kernel rough, Kernel smooth) = (Kernel.Exponential(20, 1), Kernel.Matern(1.5, 50, 1));
        (string, Kernel)[] kernels =
        [
            ("exponential", rough),
            ("Matérn 3/2", smooth),
            ("their sum", smooth + rough),
            ("a decaying cycle", Kernel.Periodic(24, 1, 1) * Kernel.Exponential(500)),
        ];
        using var team = new WorkerTeam(1);
        var data = new Observations(Sites.FromPoints(times, 1), values);
        foreach ((int i, (string name, Kernel kernel)) in kernels.Index())
        {
            using var likelihood = Likelihood.Create(data, kernel.WithNugget(0.1), new() { Trend = Trend.None, Team = team });
            double[] at = likelihood.Parameters.Values();
            double value = 0;
            double seconds = Measure.Best(kernel.IsPeriodic ? 2 : 10, () => value = likelihood.Evaluate(at));
            double[] other = Numbers(peer[i]);
            Console.WriteLine(
                $"{name}, {rows:N0} rows: {1e3 * seconds:F1} ms, celerite2 {1e3 * other[0]:F1} ms, ratio {other[0] / seconds:F2}; log-likelihoods {value:F4} and {other[1]:F4}"
            );
        }
    }

    /// <summary>Whole fits in fresh processes, with the compiler's work.</summary>
    public static void Fits(int rows)
    {
        foreach (string job in Checkout.Data is null ? [$"{rows}"] : (string[])["ozone", $"{rows}"])
        {
            double[] own = Numbers(Child.Run("time", job));
            Console.WriteLine(
                $"{job}: fit {own[0]:F2} s, then 10,000 predictions {own[1]:F2} s, log-likelihood {own[2]:F4}, {own[3] / 1e6:F0} MB"
            );
            if (Child.RunOnBaseline("time", job) is { } text && Numbers(text) is var old)
                Console.WriteLine(
                    $"  baseline: fit {old[0]:F2} s, predictions {old[1]:F2} s, log-likelihood {old[2]:F4}, {old[3] / 1e6:F0} MB; ratio {old[0] / own[0]:F1}, with predictions {(old[0] + old[1]) / (own[0] + own[1]):F1}"
                );
        }
    }

    /// <summary>The child of <see cref="Fits"/>, on released calls alone.</summary>
    public static void Fit(string job)
    {
        (Observations data, Kernel kernel) = job == "ozone" ? Ozone() : (Rows(int.Parse(job, null)), Kernel.Matern(1.5));
        var random = new Random(2);
        int dimension = data.Sites.Dimension;
        double[] points =
        [
            .. Enumerable.Range(0, 10_000 * dimension).Select(i => data.Sites[random.Next(data.Count)][i % dimension] + 0.1),
        ];
        GpModel? model = null;
        double fit = Measure.Best(1, () => model = GpModel.Fit(data, kernel.WithNugget()));
        double map = Measure.Best(1, () => model!.Predict(Sites.FromPoints(points, dimension)));
        Console.WriteLine(FormattableString.Invariant($"{fit} {map} {model!.Report.LogLikelihood} {Measure.PeakBytes}"));
        model.Dispose();
    }

    /// <summary>A step with its map on one thread, with sensors that jump to new places each time.</summary>
    public static void Steps()
    {
        using var team = new WorkerTeam(1);
        foreach ((int side, int sensors, int target) in ((int, int, int)[])[(24, 50, 5), (48, 200, 50)])
        {
            foreach (bool atSites in (bool[])[true, false])
            {
                using var tracker = Tracker.Create(
                    Sites.Grid(side, side),
                    Moving,
                    sensors,
                    new() { Trend = Trend.Constant, Team = team }
                );
                var random = new Random(1);
                (double[] mean, double[] sd, double[] values) = (
                    new double[side * side],
                    new double[side * side],
                    new double[sensors]
                );
                double Step(int time)
                {
                    double[] points =
                    [
                        .. Enumerable
                            .Range(0, 2 * sensors)
                            .Select(_ => atSites ? (random.Next(side) + 0.5) / side : random.NextDouble()),
                    ];
                    Normals.Fill(seed: 1, time, values);
                    return Measure.Best(1, () =>
                    {
                        tracker.Observe(time, points, values, [0.04]);
                        tracker.Map(time, mean, sd);
                    });
                }

                // About two seconds of steps, of which the first run while the compiler is still at work.
                double[] seconds = [.. Enumerable.Range(0, 3000 / target).Select(Step)];
                double median = seconds.Order().ElementAt(seconds.Length / 2);
                Console.WriteLine(
                    $"{side}², {sensors} sensors {(atSites ? "at" : "between")} the sites: median {1e3 * median:F2} ms, {1e3 * median / target:F2} of the target, the tenth step {1e3 * seconds[9]:F2} ms; error {tracker.Error:F2}, {tracker.Bytes / 1e6:F0} MB"
                );
            }
        }
    }

    /// <summary>A long run on a small map, against a tracker that saw only its last 2,000 steps.</summary>
    public static void LongRun(int steps)
    {
        var grid = Sites.Grid(4, 4);
        using var old = Tracker.Create(grid, Moving, 2);
        using var fresh = Tracker.Create(grid, Moving, 2);
        var random = new Random(1);
        double seconds = Measure.Best(1, () =>
        {
            for (int step = 0; step < steps; step++)
            {
                ReadOnlySpan<double> points = [.. grid[random.Next(grid.Count)], random.NextDouble(), random.NextDouble()];
                ReadOnlySpan<double> values = [random.NextDouble(), random.NextDouble()];
                old.Observe(0.1 * step, points, values, [0.04]);
                if (step >= steps - 2000)
                    fresh.Observe(0.1 * step, points, values, [0.04]);
            }
        });
        double[] Map(Tracker tracker)
        {
            double[] both = new double[2 * grid.Count];
            tracker.Map(tracker.Time, both.AsSpan(..grid.Count), both.AsSpan(grid.Count..));
            return both;
        }

        double gap = Map(old).Zip(Map(fresh), (a, b) => Math.Abs(a - b)).Max();
        Console.WriteLine(
            $"{steps:N0} steps on 4² in {seconds:F1} s: means and standard deviations within {gap:G2} of a fresh tracker's"
        );
    }

    private static Kernel Moving => Kernel.Matern(1.5, 0.2).On(0, 1) * Kernel.Exponential(5).On(2);

    private static double[] Numbers(string line, char separator = ' ') =>
        Array.ConvertAll(line.Split(separator), number => double.Parse(number, CultureInfo.InvariantCulture));

    private static (Observations, Kernel) Ozone()
    {
        double[][] rows =
        [
            .. File.ReadLines(Path.Combine(Checkout.Data!, "ozone2.csv")).Skip(1).Select(line => Numbers(line, ',')),
        ];
        return (
            new(Sites.FromPoints([.. rows.SelectMany(row => row[..3])], 3), [.. rows.Select(row => row[4])]),
            Kernel.Exponential().On(0, 1) * Kernel.Exponential().On(2)
        );
    }

    private static Observations Rows(int count)
    {
        (double[] times, double[] values) = Series(count);
        return new(Sites.FromPoints(times, 1), values);
    }

    /// <summary>Times at random, one apart on average. The values are noise that is smoothed twice, which is near Matérn 3/2 with a length of 50, plus noise.</summary>
    private static (double[] Times, double[] Values) Series(int count)
    {
        var random = new Random(1);
        (double[] times, double[] values, double[] normals) = (new double[count], new double[count], new double[2 * count]);
        Normals.Fill(seed: 1, index: 0, normals);
        (double time, double slope, double level) = (0, 0, 0);
        for (int i = 0; i < count; i++)
        {
            double step = -Math.Log(1 - random.NextDouble());
            double kept = Math.Exp(-step * Math.Sqrt(3) / 50);
            slope = (kept * slope) + (Math.Sqrt(2 * (1 - (kept * kept))) * normals[2 * i]);
            level = (kept * level) + ((1 - kept) * slope);
            (times[i], values[i]) = (time += step, level + (Math.Sqrt(0.1) * normals[(2 * i) + 1]));
        }

        return (times, values);
    }
}
