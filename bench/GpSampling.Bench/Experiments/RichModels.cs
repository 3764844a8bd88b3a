using System.Globalization;

namespace GpSampling.Bench;

/// <summary>Whole fits of counts, many inputs and space with time. Each is run cold, with the compiler's work, and then again.</summary>
internal static class RichModels
{
    private const string ScikitLearn = """
        import sys, time, numpy
        from sklearn.gaussian_process import GaussianProcessRegressor, kernels
        rows = numpy.loadtxt(sys.argv[1], delimiter=',')
        kernel = kernels.ConstantKernel() * kernels.Matern(numpy.ones(8), nu=2.5) + kernels.WhiteKernel(0.1)
        start = time.time()
        fit = GaussianProcessRegressor(kernel).fit(rows[:, :8], rows[:, 8])
        print(time.time() - start, fit.log_marginal_likelihood_value_)
        """;

    public static void Run()
    {
        Concrete();
        Counts();
        double[][] winds = Read("jason3.csv");
        Sites tracks = Sites
            .FromLongitudeLatitude([.. winds.SelectMany(row => row[..2])])
            .Beside(Sites.FromPoints(Column(winds, 2), 1));
        Time(
                "Jason-3",
                new Observations(tracks, Column(winds, 3)),
                Kernel.Exponential().OnGroups([0, 1, 2], [3]).WithNugget(),
                new()
            )
            .Dispose();
        double[][] ozone = Read("ozone2.csv");
        Time(
                "ozone",
                new Observations(Columns(ozone, ..3), Column(ozone, 4)),
                (Kernel.Exponential().On(0, 1) * Kernel.Exponential().On(2)).WithNugget(),
                new()
            )
            .Dispose();
    }

    /// <summary>The numbers of a third-party table.</summary>
    public static double[][] Read(string name) =>
        [
            .. File.ReadLines(Path.Combine(Checkout.Data!, name))
                .Skip(1)
                .Select(line => Array.ConvertAll(line.Split(','), text => double.Parse(text, CultureInfo.InvariantCulture))),
        ];

    private static double[] Column(double[][] rows, int column) => Array.ConvertAll(rows, row => row[column]);

    private static double[][] Columns(double[][] rows, Range columns) => Array.ConvertAll(rows, row => row[columns]);

    private static GpModel Time(string name, Observations data, Kernel kernel, FitOptions options)
    {
        using var cold = GpModel.Fit(data, kernel, options);
        var model = GpModel.Fit(data, kernel, options);
        FitReport fit = model.Report;
        Console.WriteLine(
            $"{name}: {data.Count:N0} rows, {cold.Report.Seconds:F2} s cold and {fit.Seconds:F2} s warm, log-likelihood {fit.LogLikelihood:F3} ({fit.Method}), predictions {fit.PredictionMethod} within {fit.PredictionError:G2}"
        );
        return model;
    }

    private static void Concrete()
    {
        double[][] train = [.. Read("concrete.csv").Where((_, i) => i % 5 != 4)];
        double[] mean = [.. train[0].Select((_, j) => Column(train, j).Average())];
        double[] sd = [.. mean.Select((center, j) => Math.Sqrt(Column(train, j).Average(x => Math.Pow(x - center, 2))))];
        train = Array.ConvertAll(train, row => row.Select((x, j) => (x - mean[j]) / sd[j]).ToArray());
        using GpModel model = Time(
            "concrete",
            new Observations(Columns(train, ..8), Column(train, 8)),
            Kernel.Matern(2.5).WithAnisotropy(8).WithNugget(),
            new() { Trend = Trend.None }
        );
        double adding = Measure.Best(3, () => model.Add(new Observations(Columns(train[..1], ..8), [0])).Dispose());
        Console.WriteLine($"  adding a row takes 1/{model.Report.Seconds / adding:F0} of the warm fit");

        using var folder = new Scratch();
        File.WriteAllLines(
            folder["rows.csv"],
            train.Select(row => string.Join(',', row.Select(x => x.ToString(CultureInfo.InvariantCulture))))
        );
        double[] peer = Array.ConvertAll(
            Child.Output("/usr/bin/python3", "-c", ScikitLearn, folder["rows.csv"]).Split(' '),
            text => double.Parse(text, CultureInfo.InvariantCulture)
        );
        Console.WriteLine(
            $"  scikit-learn, from one start: {peer[0]:F2} s, {peer[0] / model.Report.Seconds:F1} times the warm fit, log-likelihood {peer[1]:F3}"
        );
    }

    private static void Counts()
    {
        double[][] train = Read("counts-train.csv");
        double[][] test = Read("counts-test.csv");
        using GpModel model = Time(
            "counts",
            new Observations(Columns(train, ..2), Column(train, 2)),
            Kernel.Exponential(),
            new() { Family = ResponseFamily.Poisson }
        );
        Prediction? prediction = null;
        double seconds = Measure.Best(1, () => prediction = model.Predict(Columns(test, ..2)));
        double[] errors = [.. prediction!.Mean.Zip(Column(test, 3), (found, truth) => found - truth)];
        double coverage = errors.Zip(prediction.Sd, (error, sd) => Math.Abs(error) < 1.96 * sd ? 1 : 0).Average();
        Console.WriteLine(
            $"  prediction {seconds:F3} s, latent RMSE {Math.Sqrt(errors.Average(error => error * error)):F4}, coverage {coverage:F3}"
        );
    }
}
