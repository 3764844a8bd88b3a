using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>A seeded problem of a kind whose likelihood has several maxima, with the parameters that made its data.</summary>
/// <param name="Data">The data.</param>
/// <param name="Kernel">The kernel as a user would ask for it.</param>
/// <param name="Truth">The true parameters by name, or for a function that is no random field, good ones.</param>
/// <param name="Family">Null for Gaussian data.</param>
public sealed record HardFit(Observations Data, Kernel Kernel, Dictionary<string, double> Truth, ResponseFamily? Family = null)
{
    public static IReadOnlyDictionary<string, Func<Random, HardFit>> Kinds { get; } =
        new Dictionary<string, Func<Random, HardFit>>
        {
            ["plain"] = random => Plain(random, Kernel.Matern(1.5).WithNugget()),
            ["poor start"] = random =>
                Plain(random, Kernel.Matern(1.5, Math.Pow(10, random.Next(2) == 0 ? -4 : 3), 0.01).WithNugget(random.Next(1, 9))),
            ["outliers"] = random => Outliers(random, 80),
            ["many zeros"] = random => ManyZeros(random, 100),
            ["seasons"] = Seasons,
            ["random times"] = RandomTimes,
            ["two cycles"] = TwoCycles,
            ["stations"] = random => Stations(random, 3, 40),
            ["idle inputs"] = random => IdleInputs(random, 20),
            ["growing"] = Growing,
        };

    /// <summary>If set, the fit starts on this many rows, and is refitted after each further one.</summary>
    public int? FirstRows { get; init; }

    /// <summary>Branin's function on the unit square. Its least value is 0.397887.</summary>
    public static double Branin(ReadOnlySpan<double> point)
    {
        (double x, double y) = ((15 * point[0]) - 5, 15 * point[1]);
        double valley = y - (5.1 * x * x / (4 * Math.PI * Math.PI)) + (5 * x / Math.PI) - 6;
        return (valley * valley) + (10 * (1 - (1 / (8 * Math.PI))) * Math.Cos(x)) + 10;
    }

    public static Sites Uniform(Random random, int count, int dimension) =>
        Sites.FromPoints([.. Enumerable.Range(0, count * dimension).Select(_ => random.NextDouble())], dimension);

    /// <summary>A Matérn 3/2 field with variance 1.</summary>
    public static double[] Field(Random random, Sites sites, double length = 0.25)
    {
        double Entry(int i, int j)
        {
            double squared = 0;
            for (int axis = 0; axis < sites.Dimension; axis++)
                squared += Math.Pow(sites[i][axis] - sites[j][axis], 2);
            double r = Math.Sqrt(3 * squared) / length;
            return ((1 + r) * Math.Exp(-r)) + (i == j ? 1e-9 : 0);
        }

        Matrix<double> root = Matrix<double>.Build.Dense(sites.Count, sites.Count, Entry).Cholesky().Factor;
        return [.. root * Vector<double>.Build.Dense(sites.Count, _ => Noise(random, 1))];
    }

    /// <summary>Student's t, with three wild values.</summary>
    public static HardFit Outliers(Random random, int count)
    {
        Sites sites = Uniform(random, count, 2);
        double wild = Math.Pow(10, random.Next(1, 5));
        double[] values = [.. Field(random, sites).Select((value, row) => row < 3 ? wild : value + Noise(random, 0.1))];
        Dictionary<string, double> truth = new()
        {
            ["variance"] = 1,
            ["length"] = 0.25,
            ["scale"] = 0.1,
        };
        return new(new(sites, values), Kernel.Matern(1.5), truth, ResponseFamily.Student());
    }

    /// <summary>Negative binomial counts with the shape 0.1 and the log-mean 2.</summary>
    public static HardFit ManyZeros(Random random, int count)
    {
        Sites sites = Uniform(random, count, 2);
        double Draw(double field) =>
            Poisson.Sample(random, 1e-300 + MathNet.Numerics.Distributions.Gamma.Sample(random, 0.1, 0.1 / Math.Exp(2 + field)));
        Dictionary<string, double> truth = new()
        {
            ["variance"] = 1,
            ["length"] = 0.25,
            ["shape"] = 0.1,
        };
        return new(
            new(sites, [.. Field(random, sites).Select(Draw)]),
            Kernel.Matern(1.5),
            truth,
            ResponseFamily.NegativeBinomial()
        );
    }

    /// <summary>Stations read eight times a day: a field in space and time, and a daily cycle whose overtone is the stronger.</summary>
    public static HardFit Stations(Random random, int stations, int times)
    {
        Sites places = Uniform(random, stations, 2);
        double[][] rows =
        [
            .. from time in Enumerable.Range(0, times)
            from s in Enumerable.Range(0, stations)
            select (double[])[.. places[s], time / 8.0],
        ];

        // An AR(1) in time of fields in space has the product of the two covariances.
        double memory = Math.Exp(-1 / 8.0 / 2);
        List<double> field = [.. Field(random, places, 0.5)];
        while (field.Count < rows.Length)
            field.AddRange([
                .. field
                    .TakeLast(stations)
                    .Zip(Field(random, places, 0.5), (last, fresh) =>
                        (memory * last) + (Math.Sqrt(1 - (memory * memory)) * fresh)
                    ),
            ]);
        double phase = random.NextDouble();
        double[] values =
        [
            .. rows.Zip(field, (row, value) => value + (0.5 * Wave(row[2] + phase)) + Wave(2 * row[2]) + Noise(random, 0.2)),
        ];
        Kernel kernel = ((Kernel.Matern(1.5).On(0, 1) * Kernel.Exponential().On(2)) + Kernel.Periodic().On(2)).WithNugget();
        return new(new(rows, values), kernel, Named(kernel, [1, 0.5, 2, 1, 0.7, 1, 0.04]));
    }

    /// <summary>Branin's function of two inputs among many.</summary>
    public static HardFit IdleInputs(Random random, int inputs)
    {
        Sites sites = Uniform(random, random.Next(40, 61), inputs);
        Kernel kernel = Kernel.Matern(2.5).WithAnisotropy(inputs).WithNugget();
        return new(OfBranin(sites), kernel, Named(kernel, [1e6, 1.5, 4, .. Enumerable.Repeat(300.0, inputs - 2), 0.01]));
    }

    public GpModel Fit(WorkerTeam? team = null)
    {
        Observations First(int count) => Data.Subset([.. Enumerable.Range(0, count)]);
        var model = GpModel.Fit(First(FirstRows ?? Data.Count), Kernel, new() { Family = Family, Team = team });
        while (model.Observations.Count < Data.Count)
        {
            using GpModel last = model;
            model = last.Refit(First(last.Observations.Count + 1));
        }

        return model;
    }

    private static double Noise(Random random, double sd) => Normal.Sample(random, 0, sd);

    private static double Wave(double cycles) => double.SinPi(2 * cycles);

    private static Observations OfBranin(Sites sites) =>
        new(sites, [.. Enumerable.Range(0, sites.Count).Select(row => Branin(sites[row]))]);

    private static Dictionary<string, double> Named(Kernel kernel, double[] values) =>
        kernel.Parameters.Where(parameter => !parameter.IsFixed).Select(parameter => parameter.Name).Zip(values).ToDictionary();

    private static HardFit Plain(Random random, Kernel kernel)
    {
        Sites sites = Uniform(random, random.Next(30, 100), 2);
        double sd = 0.05 + (0.6 * random.NextDouble());
        double[] values = [.. Field(random, sites).Select(value => value + Noise(random, sd))];
        return new(new(sites, values), kernel, Named(kernel, [1, 0.25, sd * sd]));
    }

    private static HardFit Growing(Random random)
    {
        Kernel kernel = Kernel.Matern(2.5).WithAnisotropy(2).WithNugget();
        return new(OfBranin(Uniform(random, random.Next(12, 31), 2)), kernel, Named(kernel, [1e5, 1, 2, 0.01])) { FirstRows = 5 };
    }

    /// <summary>Cycles with an overtone of any strength.</summary>
    private static HardFit Cycles(Random random, double[] times, Kernel kernel, params double[] periods)
    {
        double[] values = Array.ConvertAll(times, _ => Noise(random, 0.3));
        foreach (double period in periods)
        {
            (double phase, double overtone) = (random.NextDouble(), 1.5 * random.NextDouble());
            for (int row = 0; row < times.Length; row++)
                values[row] += Wave((times[row] / period) + phase) + (overtone * Wave(2 * times[row] / period));
        }

        Observations data = new(Sites.FromPoints(times, 1), values);
        return new(
            data,
            kernel.WithNugget(),
            Named(kernel.WithNugget(), [.. periods.SelectMany(period => (double[])[1, 1, period]), 0.09])
        );
    }

    private static HardFit Seasons(Random random) =>
        Cycles(
            random,
            [.. Enumerable.Range(0, 100).Select(day => (365.0 * (day / 25)) + (day % 25))],
            Kernel.Periodic(),
            5 + (4 * random.NextDouble())
        );

    private static HardFit RandomTimes(Random random) =>
        Cycles(
            random,
            [.. Enumerable.Range(0, 80).Select(_ => 270 * random.NextDouble())],
            Kernel.Periodic(),
            2 + (4 * random.NextDouble())
        );

    private static HardFit TwoCycles(Random random) =>
        Cycles(
            random,
            [.. Enumerable.Range(0, 100).Select(_ => 200 * random.NextDouble())],
            Kernel.Periodic() + Kernel.Periodic(),
            5 + (4 * random.NextDouble()),
            23 + (10 * random.NextDouble())
        );
}
