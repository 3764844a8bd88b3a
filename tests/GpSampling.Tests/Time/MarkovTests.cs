using System.Numerics.Tensors;

namespace GpSampling.Tests;

public class MarkovTests
{
    private static readonly FitOptions s_markov = new() { Method = FitMethod.Markov };

    [Theory]
    [InlineData("1/2", 0.1)]
    [InlineData("3/2", 1e-6)]
    [InlineData("5/2", 1e-3)]
    [InlineData("sum", 0.1)]
    [InlineData("product", 0.01)]
    [InlineData("large", 0.01)]
    [InlineData("cycle", 0.01)]
    [InlineData("smooth cycle", 0.1)]
    [InlineData("lasting cycle", 0.1)]
    public void ASeriesEqualsTheDenseModelAtAnySteps(string name, double nugget)
    {
        double[][] rows = Series(130, seed: 1);
        double[][] targets =
        [
            .. rows[..6],
            .. rows[..20].Select((row, i) => (double[])[row[0] + (Math.Pow(-3, i % 10) * 1e-4)]),
            [-5],
            [1e6],
        ];
        Compare(TimeCase.InTime(name, 0), rows, targets, nugget, Trend.Constant);
    }

    [Theory]
    [InlineData("1/2", 0.1)]
    [InlineData("1/2", 0)]
    [InlineData("5/2", 0.01)]
    [InlineData("smooth cycle", 0.1)]
    [InlineData("smooth", 0.01)]
    [InlineData("layers", 0.05)]
    public void StationsWithGapsEqualTheDenseModelAnywhere(string name, double nugget)
    {
        // So many stations leave the smooth kernel's matrix singular to rounding.
        double[][] rows = Stations(
            name == "smooth" ? 120
                : name == "smooth cycle" ? 4
                : 19,
            170
        );
        var random = new Random(3);
        double[][] targets =
        [
            .. rows[..5].Select(row => (double[])[row[0], row[1], row[2] + 0.01]),
            .. rows[..15]
                .Select(
                    (row, i) => (double[])[(2 * random.NextDouble()) - 0.5, random.NextDouble(), row[2] + (i % 3 * 0.3) - 0.3]
                ),
        ];
        Compare(TimeCase.InSpace(name), rows, targets, nugget, Trend.Linear);
    }

    /// <summary>Given the row before it, each is normal with the mean ρy and the variance 1 − ρ², which no dense factor resolves.</summary>
    [Fact]
    public void WithoutNoiseTheShortestStepsKeepTheirDigits()
    {
        double[] times = [0, 1e-12, 1e-7, 2e-7, 1, 1e3];
        double[] values = [0.3, 0.300001, 0.3002, 0.3001, -1, 2];
        double Term(int i)
        {
            double step = i == 0 ? 1e3 : times[i] - times[i - 1];
            double variance = step > 100 ? 1 : 2 * Math.Exp(-step) * Math.Sinh(step);
            return -(
                    Math.Log(2 * Math.PI * variance)
                    + (Math.Pow(values[i] - (Math.Exp(-step) * values[Math.Max(0, i - 1)]), 2) / variance)
                ) / 2;
        }

        var data = new Observations(Sites.FromPoints(times, 1), values);
        using var model = GpModel.Fit(data, MarkovForm.Held(Kernel.Exponential(1)), s_markov with { Trend = Trend.None });
        Assert.Equal(Enumerable.Range(0, 6).Sum(Term), model.Report.LogLikelihood, 1e-9);
        Near.Equal(values, model.Predict(data.Sites).Mean, 1e-12);

        // Two rows of Matérn 3/2 have 1 − ρ² = x² − 2x³/3 + ….
        using var smooth = GpModel.Fit(
            new(Sites.FromPoints([0, 1e-7], 1), [0, 0]),
            MarkovForm.Held(Kernel.Matern(1.5, Math.Sqrt(3))),
            s_markov with
            {
                Trend = Trend.None,
            }
        );
        Assert.Equal(-Math.Log(2 * Math.PI) - (Math.Log(1e-14 - (2e-21 / 3)) / 2), smooth.Report.LogLikelihood, 1e-9);
    }

    [Theory]
    [InlineData("sum", false, 0.1)]
    [InlineData("1/2", true, 0)]
    [InlineData("cycle", true, 0.1)]
    [InlineData("layers", false, 0.1)]
    public void TheGradientIsTheDenseOne(string name, bool reml, double nugget)
    {
        TimeCase model = name == "layers" ? TimeCase.InSpace(name) : TimeCase.InTime(name, 0);
        double[][] rows =
            name == "layers"
                ? Stations(9, 120)
                : [.. Problems.RandomSites(120, 1).Coordinates.ToArray().Select(t => (double[])[20 * t])];
        var data = new Observations(rows, Draw(model, rows, nugget));
        (double[] Gradient, double[] Information) Of(FitMethod method, int threads)
        {
            using var team = new WorkerTeam(threads);
            using var likelihood = Likelihood.Create(
                data,
                model.Kernel.WithNugget(nugget),
                new()
                {
                    Method = method,
                    Reml = reml,
                    Team = team,
                }
            );
            int count = likelihood.Parameters.Count;
            (double[] gradient, double[] information) = (new double[count], new double[count * count]);
            likelihood.Evaluate(likelihood.Parameters.Values(), gradient, information);
            return (gradient, information);
        }

        var (dense, filter) = (Of(FitMethod.Exact, 1), Of(FitMethod.Markov, 1));
        Near.Equal(dense.Gradient, filter.Gradient, 1e-6);
        Near.Equal(dense.Information, filter.Information, 0.5);
        Assert.Equal(filter.Gradient, Of(FitMethod.Markov, 3).Gradient);
    }

    [Fact]
    public void AFitTakesTheFilterByItselfOnAnyInputAndReachesTheDenseOptimum()
    {
        double[][] rows = Stations(12, 320);
        var data = new Observations(
            Array.ConvertAll(rows, row => (double[])[row[2], row[0], row[1]]),
            Draw(TimeCase.InSpace("1/2"), rows, 0.1)
        );
        Kernel kernel = (Kernel.Matern(1.5).On(1, 2) * Kernel.Exponential().On(0)).WithNugget();
        using var model = GpModel.Fit(data, kernel);
        using var dense = GpModel.Fit(data, model.Kernel, new() { Method = FitMethod.Exact });
        Assert.Equal(
            (FitMethod.Markov, PredictionMethod.Markov, 0, 0),
            (model.Report.Method, model.Report.PredictionMethod, model.Report.LikelihoodError, model.Report.PredictionError)
        );
        Assert.Equal(dense.Report.LogLikelihood, model.Report.LogLikelihood, 1e-4);
        Near.Equal(dense.Report.StandardErrors.Values, model.Report.StandardErrors.Values, 0.2);
        Assert.Contains(
            "no finite state",
            Assert.Throws<ArgumentException>(() => GpModel.Fit(data, Kernel.SquaredExponential().On(2), s_markov)).Message
        );
    }

    [Fact]
    public void ASharpCycleGetsMoreHarmonicsAndReportsWhatIsLeft()
    {
        double[][] rows = Series(40, seed: 2);
        Kernel kernel = MarkovForm.Held((Kernel.Periodic(1, 0.12) * Kernel.Exponential(50)).WithNugget(0.01));
        var data = new Observations(rows, Problems.Gaussian(rows.Length));
        using var model = GpModel.Fit(data, kernel, s_markov);
        using var dense = GpModel.Fit(data, kernel, new() { Method = FitMethod.Exact });
        Assert.InRange(
            Math.Abs(model.Report.LogLikelihood - dense.Report.LogLikelihood),
            0,
            model.Report.LikelihoodError.Value + 1e-9
        );
        Assert.InRange(model.Report.LikelihoodError.Value, 0, 1e-4);

        // A likelihood stays with the harmonics that it starts with.
        using var rough = Likelihood.Create(data, kernel, s_markov);
        double truth = Math.Abs(rough.Evaluate([]) - dense.Report.LogLikelihood);
        Assert.InRange(rough.Error([]), truth, 3 * truth);
    }

    [Fact]
    public void ACycleTooSharpForItsHarmonicsToPayIsLeftToTheOtherEngines()
    {
        var data = new Observations(Series(400, seed: 2), Problems.Gaussian(400));
        Kernel kernel = MarkovForm.Held((Kernel.Periodic(1, 0.05) * Kernel.Exponential(50)).WithNugget(0.01));
        using var model = GpModel.Fit(data, kernel);
        Assert.Equal((FitMethod.Exact, 0), (model.Report.Method, model.Report.LikelihoodError));
    }

    [Fact]
    public void ASmootherOrASamplerThatIsTooLargeGivesWayToAnother()
    {
        double[][] rows = Stations(20, 400);
        TimeCase formula = TimeCase.InSpace("1/2");
        var data = new Observations(rows, Draw(formula, rows, 0.1));
        var targets = Sites.FromPoints(Stations(30, 30));
        using var model = GpModel.Fit(data, formula.Fixed(0.1), new() { Thresholds = new() { Small = 10 } });
        using var small = GpModel.Fit(data, formula.Fixed(0.1), new() { MaxBytes = 500_000 });
        Assert.Equal((FitMethod.Markov, PredictionMethod.Exact), (small.Report.Method, small.Report.PredictionMethod));
        Near.Equal(model.Predict(targets).Sd, small.Predict(targets).Sd, 1e-9);
        Near.Equal(small.Totals(new NewRows(targets)).Single().Sd, model.Totals(new NewRows(targets)).Single().Sd, 0.1);
    }

    [Fact]
    public void AModelThatWasSavedOnAnotherEngineStaysOnIt()
    {
        var data = new Observations(Series(320, seed: 3), Problems.Gaussian(320));
        using var older = GpModel.Fit(data, TimeCase.InTime("3/2", 0).Fixed(0.5), new() { Thresholds = new() { FilterRow = 0 } });
        using var stream = new MemoryStream();
        older.Save(stream);
        using var loaded = GpModel.Load(stream.ToArray());
        Assert.Equal(PredictionMethod.Exact, loaded.Report.PredictionMethod);
        Assert.Equal(older.Sample(Sites.Grid(9), 2, seed: 1), loaded.Sample(Sites.Grid(9), 2, seed: 1));
    }

    [Fact]
    public void ASavedFilterKeepsItsPredictionsAndTheFieldsOfItsSeeds()
    {
        using var model = GpModel.Load(Path.Combine(Checkout.Root, "tests", "GpSampling.Tests", "Fixtures", "v6-markov.gpm"));
        var targets = Sites.FromPoints([0.5, 2.5, 1, 9], 2);
        Assert.Equal(PredictionMethod.Markov, model.Report.PredictionMethod);
        Near.Equal(
            [0.130330619493882, 0.00855045156847304, -0.0280388235469776, 0.239893634160532],
            [.. model.Predict(targets).Mean, .. model.Sample(targets, 1, seed: 7)],
            1e-9
        );
    }

    /// <summary>Steps from 1e-7 to 1e3 and ties, in no order.</summary>
    private static double[][] Series(int count, int seed)
    {
        var random = new Random(seed);
        double time = 0;
        double Step(int i) => i % 11 == 0 ? 0 : Math.Pow(10, i % 2 == 0 ? (10 * random.NextDouble()) - 7 : -random.NextDouble());
        double[][] rows = [.. Enumerable.Range(0, count).Select(i => (double[])[time += Step(i)])];
        random.Shuffle(rows);
        return rows;
    }

    /// <summary>Most stations report at once, and some in between.</summary>
    private static double[][] Stations(int stations, int count)
    {
        var random = new Random(stations);
        Sites places = Problems.RandomSites(stations, 2);
        double[][] rows =
        [
            .. Enumerable
                .Range(0, count * 5 / 4)
                .Select(i =>
                    (double[])[.. places[i % stations], (0.4 * (i / stations)) + (i % 4 == 0 ? 0.3 * random.NextDouble() : 0)]
                ),
        ];
        random.Shuffle(rows);
        return rows[..count];
    }

    private static double[] Draw(TimeCase model, double[][] rows, double nugget) =>
        Problems.Draw(model.Between(rows, rows) + (nugget * Matrix.Build.DenseIdentity(rows.Length)));

    private static void Compare(TimeCase formula, double[][] rows, double[][] targets, double nugget, Trend trend)
    {
        const int Samples = 200;
        double[] values = Draw(formula, rows, nugget);
        var dense = formula.Dense(rows, values, _ => nugget, targets, trend);
        using var model = GpModel.Fit(new(rows, values), formula.Fixed(nugget), s_markov with { Trend = trend });
        var sites = Sites.FromPoints(targets);
        Prediction found = model.Predict(sites);
        Assert.Equal(dense.LogLikelihood, model.Report.LogLikelihood, 1e-6);
        Assert.InRange(model.Report.LikelihoodError.Value + found.Error.Value, 0, 1e-6);
        Assert.All(Enumerable.Range(0, targets.Length), i =>
        {
            double sd = Math.Sqrt(dense.Covariance[i, i]);
            Assert.Equal(dense.Mean[i], found.Mean[i], 1e-6 * sd);
            Assert.Equal(sd, found.Sd[i], 1e-6 * sd);
        });

        // A sum with signs has its variance from the covariances between targets.
        double[] weights = [.. found.Sd.Select((sd, i) => (i % 3 - 0.8) / sd)];
        var w = MathNet.Numerics.LinearAlgebra.CreateVector.Dense(weights);
        double expected = Math.Sqrt(w * (dense.Covariance * w));
        Near.Equal(expected, model.Totals(new NewRows(sites), weights).Single().Sd, 1e-6);
        double[] sums =
        [
            .. model
                .Sample(sites, Samples, seed: 1)
                .Chunk(targets.Length)
                .Select(field => TensorPrimitives.Dot<double>(field, weights)),
        ];
        Near.Equal(expected, TensorPrimitives.StdDev<double>(sums), 4 / Math.Sqrt(2 * Samples));
    }
}
