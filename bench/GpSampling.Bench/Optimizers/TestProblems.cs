using static System.Math;

namespace GpSampling.Bench;

/// <summary>The problems on which optimisers are compared. No minimum lies at the centre of its box.</summary>
internal static class TestProblems
{
    private static readonly double[] s_depths = [1, 1.2, 3, 3.2];

    private static readonly (double[] Widths, double[] Center)[] s_wells3 =
    [
        ([3, 10, 30], [0.3689, 0.1170, 0.2673]),
        ([0.1, 10, 35], [0.4699, 0.4387, 0.7470]),
        ([3, 10, 30], [0.1091, 0.8732, 0.5547]),
        ([0.1, 10, 35], [0.0381, 0.5743, 0.8828]),
    ];

    private static readonly (double[] Widths, double[] Center)[] s_wells6 =
    [
        ([10, 3, 17, 3.5, 1.7, 8], [0.1312, 0.1696, 0.5569, 0.0124, 0.8283, 0.5886]),
        ([0.05, 10, 17, 0.1, 8, 14], [0.2329, 0.4135, 0.8307, 0.3736, 0.1004, 0.9991]),
        ([3, 3.5, 1.7, 10, 17, 8], [0.2348, 0.1451, 0.3522, 0.2883, 0.3047, 0.6650]),
        ([17, 8, 0.05, 10, 0.1, 14], [0.4047, 0.8828, 0.8732, 0.5743, 0.1091, 0.0381]),
    ];

    /// <summary>Those that the defaults may be tuned on.</summary>
    public static TestProblem[] Open =>
        [
            new("Branin", "smooth", [Real(-5, 10), Real(0, 15)], Branin, 0.39788735772973816),
            new("Hartmann 6", "smooth", Box(6, 0, 1), x => Hartmann(s_wells6, x), -3.32236801141551),
            new("Ackley", "rugged", Box(5, -10, 20), Ackley, 0),
            new(
                "Training",
                "mixed",
                [
                    Real(1e-5, 1) with
                    {
                        Log = true,
                    },
                    Real(0, 0.8),
                    Integer(1, 12),
                    Integer(8, 512) with
                    {
                        Log = true,
                    },
                    Choice(3),
                    Choice(4),
                ],
                Training,
                0.1
            ),
            new("Hartmann 3", "noisy", Box(3, 0, 1), x => Hartmann(s_wells3, x), -3.86277978733266) { NoiseSd = 0.1 },
            new("Gramacy", "constrained", Box(2, 0, 1), x => x[0] + x[1], 0.599788052)
            {
                Constraints =
                [
                    x => 1.5 - x[0] - (2 * x[1]) - (0.5 * Sin(Tau * ((x[0] * x[0]) - (2 * x[1])))),
                    x => (x[0] * x[0]) + (x[1] * x[1]) - 1.5,
                ],
            },
            new("Rosenbrock", "failures", Box(4, -2, 2), x => x[0] + x[1] > 2.3 || x[2] < -1 ? double.NaN : Rosenbrock(x), 0),
            new("Ellipsoid", "batches of 4", Box(20, 0, 1), Ellipsoid, 0) { Batch = 4 },
        ];

    /// <summary>Those that say how the defaults do on problems that had no part in choosing them.</summary>
    public static TestProblem[] Aside =>
        [
            new("Levy", "rugged", Box(10, -5, 10), Levy, 0),
            new(
                "Pressure vessel",
                "mixed, constrained",
                [Integer(1, 30), Integer(1, 30), Real(10, 100), Real(10, 200)],
                Vessel,
                6059.714335
            )
            {
                Constraints =
                [
                    x => (0.0193 * x[2]) - (x[0] / 16),
                    x => (0.00954 * x[2]) - (x[1] / 16),
                    x => 1_296_000 - (PI * x[2] * x[2] * (x[3] + (4 * x[2] / 3))),
                ],
            },
            new("Camel in 2 inputs", "noisy", Box(8, -2, 2), x => Camel(x[2], x[5] / 2), -1.0316284535) { NoiseSd = 0.05 },
            new(
                "Styblinski-Tang",
                "failures, batches of 5",
                Box(4, -5, 5),
                x => x[0] - x[3] > 3 ? double.NaN : x.Sum(t => Pow(t, 4) - (16 * t * t) + (5 * t)) / 2,
                4 * -39.16616570377142
            )
            {
                Batch = 5,
            },
        ];

    public static TestInput[] Box(int inputs, double low, double high) => [.. Enumerable.Repeat(Real(low, high), inputs)];

    private static TestInput Real(double low, double high) => new("real", low, high);

    private static TestInput Integer(int low, int high) => new("integer", low, high);

    private static TestInput Choice(int options) => new("choice", 0, options - 1);

    private static double Branin(double[] x) =>
        Pow(x[1] - (5.1 / (4 * PI * PI) * x[0] * x[0]) + (5 / PI * x[0]) - 6, 2) + (10 * (1 - (1 / (8 * PI))) * Cos(x[0])) + 10;

    private static double Hartmann((double[] Widths, double[] Center)[] wells, double[] x) =>
        -wells
            .Zip(s_depths, (well, depth) => depth * Exp(-x.Select((t, i) => well.Widths[i] * Pow(t - well.Center[i], 2)).Sum()))
            .Sum();

    private static double Ackley(double[] x) =>
        20 + E - (20 * Exp(-0.2 * Sqrt(x.Average(t => t * t)))) - Exp(x.Average(t => Cos(Tau * t)));

    /// <summary>Like a network's loss: the best rate depends on the method and the batch, and the best dropout on the depth.</summary>
    private static double Training(double[] x)
    {
        (double rate, double dropout, double depth, double batch) = (x[0], x[1], x[2], x[3]);
        (double bestRate, double method) = x[4] switch
        {
            0 => (3e-2, 0.08),
            1 => (1e-3, 0),
            _ => (3e-4, 0.04),
        };
        double activation = 0.03 * ((x[5] + 2) % 4);
        double off = Log10(rate / bestRate) - (0.5 * Log10(batch / 48));
        double shape = (0.01 * Pow(depth - 8, 2)) + (0.02 * Pow(Log2(batch / 48), 2)) + Pow(dropout - (0.03 * depth), 2);
        return 0.1 + method + activation + shape + (0.3 * (Exp(off) - off - 1));
    }

    private static double Rosenbrock(double[] x) => x.Zip(x.Skip(1), (a, b) => (100 * Pow(b - (a * a), 2)) + Pow(1 - a, 2)).Sum();

    /// <summary>Each input weighs three quarters of the one before it.</summary>
    private static double Ellipsoid(double[] x) =>
        x.Select((t, i) => Pow(0.75, i) * Pow(t - 0.1 - (0.8 * ((i + 1) * 0.618 % 1)), 2)).Sum();

    private static double Levy(double[] x)
    {
        double[] w = Array.ConvertAll(x, t => 1 + ((t - 1) / 4));
        return Pow(Sin(PI * w[0]), 2)
            + w[..^1].Sum(t => Pow(t - 1, 2) * (1 + (10 * Pow(Sin((PI * t) + 1), 2))))
            + (Pow(w[^1] - 1, 2) * (1 + Pow(Sin(Tau * w[^1]), 2)));
    }

    /// <summary>The cost of a tank, whose two thicknesses come in sixteenths of an inch.</summary>
    private static double Vessel(double[] x)
    {
        (double shell, double head, double radius, double length) = (x[0] / 16, x[1] / 16, x[2], x[3]);
        return (0.6224 * shell * radius * length)
            + (1.7781 * head * radius * radius)
            + (shell * shell * ((3.1661 * length) + (19.84 * radius)));
    }

    private static double Camel(double a, double b) =>
        ((4 - (2.1 * a * a) + (Pow(a, 4) / 3)) * a * a) + (a * b) + (4 * ((b * b) - 1) * b * b);
}
