using System.Numerics.Tensors;
using Xunit.Abstractions;

namespace GpSampling.Tests;

public class RandomFieldTests(ITestOutputHelper log)
{
    private static readonly Dictionary<string, (Kernel Kernel, int Dimension)> s_kernels = new()
    {
        ["exponential"] = (Kernel.Exponential(1), 2),
        ["matern 0.8"] = (Kernel.Matern(0.8, 1), 2),
        ["matern 1.5"] = (Kernel.Matern(1.5, 1, variance: 4), 2),
        ["matern 40"] = (Kernel.Matern(40, 1), 2),
        ["squared"] = (Kernel.SquaredExponential(1), 2),
        ["rational"] = (Kernel.RationalQuadratic(0.3, 1), 2),
        ["spherical"] = (Kernel.Spherical(1), 2),
        ["turned"] = (Kernel.Matern(2.5).WithAxes([1, 0.4], [0.7]), 2),
        ["space and time"] = (Kernel.Exponential(1).On(0) * Kernel.Matern(1.5, 1).On(1), 2),
        ["periodic"] = (Kernel.Periodic(1.7, 0.6), 1),
        ["very rough"] = (Kernel.Matern(0.05, 1), 1),
        ["very wide"] = (Kernel.RationalQuadratic(0.02, 1), 1),
        ["turned in space"] = (Kernel.Exponential().WithAxes([1, 0.5, 2], [0.7, -0.4, 1]), 3),
        ["sum of products"] = (
            (
                (Kernel.Periodic(0.9, 1, 2).On(3) + Kernel.Matern(1.5, 2, 0.5))
                * Kernel.SquaredExponential(2).OnGroups([0, 4], [1]).With("length_1", 0.7)
            ) + Kernel.RationalQuadratic(2, 1).On(2),
            5
        ),
        ["matern in 20"] = (Kernel.Matern(2.5, 1), 20),
        ["squared in 32"] = (
            Kernel.SquaredExponential().WithAxes([.. Enumerable.Range(0, 32).Select(i => 0.5 + (i / 20.0))]),
            32
        ),
    };

    public static TheoryData<string> Names => [.. s_kernels.Keys];

    /// <summary>A field's variogram over all of space is Σ w(1 − cos 2πk·h).</summary>
    [Theory]
    [InlineData("exponential", 0.03)]
    [InlineData("matern 0.8", 0.03)]
    [InlineData("matern 1.5", 0.003)]
    [InlineData("matern 40", 0.003)]
    [InlineData("squared", 0.003)]
    [InlineData("rational", 0.003)]
    [InlineData("spherical", 0.03)]
    [InlineData("turned", 0.003)]
    [InlineData("space and time", 0.03)]
    [InlineData("turned in space", 0.04)]
    [InlineData("matern in 20", 0.05)]
    [InlineData("squared in 32", 0.05)]
    public void OneFieldHasTheKernelsVariogram(string name, double tolerance)
    {
        (Kernel kernel, int dimension) = s_kernels[name];
        Func<double[], double> exact = Variogram(kernel, dimension);
        double Worst(int seed)
        {
            Waves[] waves = WavesOf(kernel, dimension, seed);
            return Lags(dimension, 20, seed).Max(lag => Math.Abs((Variogram(waves, lag) / exact(lag)) - 1));
        }

        double median = Enumerable.Range(0, 11).Select(Worst).Order().ElementAt(5);
        log.WriteLine($"{name}: {median:P2}");
        Assert.InRange(median, 0, tolerance);
    }

    [Fact]
    public void TheValuesOfOneFieldHaveThatVariogram()
    {
        const int Pairs = 20_000;
        var field = RandomField.Create(Kernel.Exponential(1), 2, seed: 3);
        double[] points = [.. Problems.Gaussian(2 * Pairs).Select(x => 300 * x)];
        double[] values = Values(field, points);
        foreach (double[] lag in Lags(2, 4, seed: 0))
        {
            double[] moved = Values(field, [.. points.Select((x, i) => x + lag[i % 2])]);
            Near.Equal(
                1 - Math.Exp(-TensorPrimitives.Norm<double>(lag)),
                Math.Pow(TensorPrimitives.Distance<double>(values, moved), 2) / (2 * Pairs),
                0.04
            );
        }
    }

    /// <summary>Few waves make each field's error large, so a bias would show against it.</summary>
    [Theory]
    [MemberData(nameof(Names))]
    public void OverSeedsTheCovarianceIsTheKernels(string name)
    {
        const int Seeds = 100;
        (Kernel kernel, int dimension) = s_kernels[name];
        Waves[][] fields = [.. Enumerable.Range(0, Seeds).Select(seed => WavesOf(kernel, dimension, seed, 128))];
        Func<double[], double> exact = Variogram(kernel, dimension);
        foreach (double[] lag in Lags(dimension, 5, seed: 1))
        {
            double[] ratios = Array.ConvertAll(fields, waves => Variogram(waves, lag) / exact(lag));
            double error = TensorPrimitives.StdDev<double>(ratios) / Math.Sqrt(Seeds);
            Assert.InRange(Math.Abs(ratios.Average() - 1), 0, Math.Min(0.1, (4 * error) + 1e-4));
        }
    }

    [Fact]
    public void ValuesOverSeedsAreNormalWithTheKernelsCovarianceAndNugget()
    {
        const int Seeds = 4000;
        Kernel kernel = (Kernel.Matern(1.5, 0.5) + Kernel.Exponential(2, 0.5).On(1)).WithNugget(0.5);
        double[][] points =
        [
            [0, 0],
            [0.3, 0.1],
            [1e-9, 0],
            [2, -1],
        ];
        double[][] draws =
        [
            .. Enumerable
                .Range(0, Seeds)
                .Select(i => Values(RandomField.Create(kernel, 2, (ulong)i % 7, i / 7, 128), [.. points.SelectMany(x => x)])),
        ];
        for (int i = 0; i < points.Length; i++)
        {
            Assert.Equal(0, draws.Average(draw => draw[i]), 0.08);
            Assert.Equal(3, draws.Average(draw => Math.Pow(draw[i], 4)) / 4, 0.55);
            for (int j = 0; j <= i; j++)
                Assert.Equal(
                    kernel.Covariance(points[i], points[j]) + (i == j ? 0.5 : 0),
                    draws.Average(draw => draw[i] * draw[j]),
                    0.15
                );
        }
    }

    /// <summary>The reference takes whole turns out of each product in exact arithmetic.</summary>
    [Theory]
    [InlineData(1, 1)]
    [InlineData(2, 1e13)]
    [InlineData(3, 1e7)]
    [InlineData(5, 1)]
    [InlineData(20, 1e9)]
    public void EveryWidthSumsTheWavesToRoundingAtAnyDistance(int dimension, double distance)
    {
        Waves waves = WavesOf(Kernel.Matern(2.5, 0.3), dimension, seed: 1, 100)[0];
        double[] point = [.. Problems.Gaussian(dimension).Select(x => distance * x)];
        double[] expected = new double[1 + dimension];
        for (int j = 0; j < waves.Count; j++)
        {
            double[] k = waves.Vector(j).ToArray();
            (double sine, double cosine) = double.SinCosPi(2 * (waves.Phases[j] + k.Zip(point, FractionOfProduct).Sum()));
            double[] own = [cosine, .. k.Select(part => -Math.Tau * part * sine)];
            TensorPrimitives.MultiplyAdd<double>(own, Math.Sqrt(2 * waves.Weights[j]), expected, expected);
        }

        double[] At(SimdWidth width)
        {
            var sum = new WaveSum([waves], dimension, width);
            double[] result = new double[1 + dimension];
            sum.Add(point, result.AsSpan(0, 1));
            Assert.Equal(result[0], sum.AddGradient(point, result.AsSpan(1)));
            return result;
        }

        bool fuses = double.MultiplyAddEstimate(0.1, 10, -1) != 0;
        Near.Equal(expected, At(SimdWidth.Widest), fuses ? 1e-13 : 1e-13 * distance);
        Assert.All(Enum.GetValues<SimdWidth>(), width => Assert.Equal(At(SimdWidth.Widest), At(width)));
    }

    [Fact]
    public void APointHasTheSameBitsInAnyBatch()
    {
        Kernel kernel = Kernel.Exponential(0.2).WithNugget(0.1);
        var field = RandomField.Create(kernel, 2, seed: 7, index: 2);
        double[] points = [0, 0, .. Problems.Gaussian(2 * 700)];
        double[] values = Values(field, points);
        using var team = new WorkerTeam(3);
        double[] tile = new double[600];
        RandomField.Create(kernel, 2, seed: 7, index: 2).Evaluate(points.AsSpan(6, 1200), tile, team);
        Assert.Equal(values[3..603], tile);
        Assert.Equal(values[0], field.Value([-0.0, 0]));
        Assert.NotEqual(values[0], RandomField.Create(kernel, 2, seed: 7, index: 3).Value([0, 0]));
    }

    [Fact]
    public void TheGradientIsThatOfTheValues()
    {
        var field = RandomField.Create(
            Kernel.Periodic(0.9, 1).On(2) * Kernel.Matern(3.5).WithAxes([1, 0.4, 2], [0.7, 0.1, 1]),
            3,
            seed: 1
        );
        double[] point = [0.3, -1, 2];
        double[] gradient = new double[3];
        double Moved(int axis, double step) => field.Value([.. point.Select((x, i) => i == axis ? x + step : x)]);
        Assert.Equal(field.Value(point), field.Gradient(point, gradient));
        Near.Equal(point.Select((_, axis) => (Moved(axis, 1e-5) - Moved(axis, -1e-5)) / 2e-5), gradient, 1e-7);
    }

    /// <summary>A jump would not shrink with the step, and a kink would not shrink with its square.</summary>
    [Theory]
    [InlineData("length")]
    [InlineData("nu")]
    [InlineData("length2")]
    [InlineData("period2")]
    [InlineData("alpha3")]
    public void AFieldMovesSmoothlyWithTheParameters(string name)
    {
        Kernel kernel = (Kernel.Matern(2.5, 1) * Kernel.Periodic(2, 1).On(0)) + Kernel.RationalQuadratic(1, 1);
        double start = kernel.Parameters.Single(parameter => parameter.Name == name).Value!.Value;
        double[] path =
        [
            .. Enumerable
                .Range(-10, 21)
                .Select(i => RandomField.Create(kernel.With(name, start * (1 + (1e-3 * i))), 2, 5, waves: 256).Value([0.4, 0.7])),
        ];
        Assert.InRange(Math.Abs(path[^1] - path[0]), 1e-5, 0.3);
        Assert.All(Enumerable.Range(1, 19), i => Assert.Equal(2 * path[i], path[i - 1] + path[i + 1], 5e-5));
    }

    [Fact]
    public void WhatHasNoSpectrumOrGradientIsRefusedByName()
    {
        static string Refusal(Kernel kernel, int dimension = 2) =>
            Assert.ThrowsAny<ArgumentException>(() => RandomField.Create(kernel, dimension, 1)).Message;
        static string Rough(Kernel kernel) =>
            Assert.Throws<InvalidOperationException>(() => RandomField.Create(kernel, 1, 1).Gradient([0], new double[1])).Message;
        Assert.Contains("Linear", Refusal(Kernel.Exponential(1) + Kernel.Linear()));
        Assert.Contains("Custom", Refusal(Kernel.Custom(default(SquaredExponential), 1)));
        Assert.Contains("local scale", Refusal(Kernel.Exponential(1).WithLocalScale(_ => 1)));
        Assert.Contains("Periodic", Refusal(Kernel.Periodic(1, 1)));
        Assert.Contains("length has no value", Refusal(Kernel.Exponential()));
        Assert.Contains("nugget has no value", Refusal(Kernel.Exponential(1).WithNugget()));
        Assert.Contains("dimension", Refusal(Kernel.Exponential(1), 33));
        Assert.Contains("exponential", Rough(Kernel.SquaredExponential(1) * Kernel.Exponential(1)));
        Assert.Contains("nu 1)", Rough(Kernel.Matern(1, 1)));
        Assert.Contains("Spherical", Rough(Kernel.Spherical(1)));
        Assert.Contains("nugget", Rough(Kernel.SquaredExponential(1).WithNugget(0.1)));

        var field = RandomField.Create(Kernel.Matern(1.5, 1).WithNugget(0), 2, 1);
        Assert.True(field.HasGradient);
        Assert.Throws<ArgumentException>(() => field.Value([0]));
        Assert.Throws<ArgumentException>(() => field.Value([0, double.NaN]));
        Assert.Throws<ArgumentException>(() => field.Value([0, 1e100]));
        Assert.Throws<ArgumentException>(() => field.Evaluate([0, 0, 1], new double[2]));
    }

    internal static double[] Values(RandomField field, ReadOnlySpan<double> points)
    {
        double[] values = new double[points.Length / field.Dimension];
        field.Evaluate(points, values);
        return values;
    }

    private static Waves[] WavesOf(Kernel kernel, int dimension, int seed, int? count = null) =>
        WaveDraw.Of(kernel, kernel.Values(), dimension, new Noise((ulong)seed, 0, 1), count);

    /// <summary>From 0.001 to 3 lengths, in one random direction.</summary>
    private static IEnumerable<double[]> Lags(int dimension, int count, int seed)
    {
        double[] direction = Problems.Gaussian(dimension, seed);
        double norm = TensorPrimitives.Norm<double>(direction);
        return Enumerable
            .Range(0, count)
            .Select(i => Array.ConvertAll(direction, x => x / norm * 0.001 * Math.Pow(3000, i / (count - 1.0))));
    }

    /// <summary>One evaluator serves all lags, since Matérn's builds a table.</summary>
    private static Func<double[], double> Variogram(Kernel kernel, int dimension)
    {
        var evaluator = KernelEvaluator.At(kernel, Sites.FromPoints(new double[dimension], dimension));
        return lag =>
        {
            double[] values = new double[8];
            evaluator.Evaluate(new Pairs(lag.SelectMany(x => (double[])[x, 0, 0, 0, 0, 0, 0, 0]).ToArray(), 8, 8), values);
            return values[1] - values[0];
        };
    }

    private static double Variogram(Waves[] terms, double[] lag) =>
        terms.Sum(term =>
            Enumerable
                .Range(0, term.Count)
                .Sum(j => 2 * term.Weights[j] * Math.Pow(double.SinPi(TensorPrimitives.Dot<double>(term.Vector(j), lag)), 2))
        );

    private static double FractionOfProduct(double first, double second)
    {
        static Int128 Digits(double x) => (long)Math.ScaleB(x, 52 - Math.ILogB(x));
        int point = 104 - Math.ILogB(first) - Math.ILogB(second);
        Int128 product = Digits(first) * Digits(second);
        return Math.ScaleB((double)(point < 120 ? product % (Int128.One << point) : product), -point);
    }
}
