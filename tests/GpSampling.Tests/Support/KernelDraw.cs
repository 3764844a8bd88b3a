namespace GpSampling.Tests;

/// <summary>A kernel and its sites, drawn from a seed, and how far a factor of them is from the dense covariance.</summary>
internal sealed class KernelDraw
{
    private const int Probed = 16;
    private readonly Random _random;
    private readonly string _layout;

    public KernelDraw(int seed, int mostSites)
    {
        _random = new Random(seed);
        _layout = Pick("line", "times", "grid", "grid", "scattered", "clustered", "repeated");
        int dimension = _layout is "line" or "times" ? 1 : Pick(2, 2, 3);
        int count = (int)Between(30, mostSites);
        Sites = _layout switch
        {
            "line" or "grid" => Sites.Grid([.. Enumerable.Repeat((int)Math.Pow(count, 1.0 / dimension), dimension)]),
            _ => Sites.FromPoints(Points(count, dimension), dimension),
        };
        Kernel field = _random.Next(4) switch
        {
            0 => Component(dimension) + Component(dimension),
            1 => Component(dimension) * Component(dimension),
            _ => Component(dimension),
        };
        Kernel = _random.Next(2) == 0 ? field : field.WithNugget(Between(1e-12, 10));
    }

    public Sites Sites { get; }

    public Kernel Kernel { get; }

    /// <summary>
    /// The worst error of a covariance, over the largest variance, and the worst share by which the difference of a site and its
    /// nearest has its variance off, where that is above rounding. Both are read from S itself, at some of the sites.
    /// </summary>
    public (double Covariance, double Difference) Errors(Factor factor)
    {
        int count = Sites.Count;
        int[] firsts = [.. Enumerable.Range(0, Probed).Select(_ => _random.Next(count))];
        int[] probed = [.. firsts, .. firsts.Select(Nearest)];
        double[] units = new double[probed.Length * count];
        foreach ((int i, int site) in probed.Index())
            units[(i * count) + site] = 1;
        double[] exact = new double[units.Length];
        new KernelOperator(Sites.FromPoints(Sites.Coordinates, Sites.Dimension), Kernel).Apply(units, exact, probed.Length);
        double[] rows = factor.Apply(FactorOperation.SqrtTransposed, units);
        double[] columns = factor.Apply(FactorOperation.Sqrt, rows);
        double Exact(int i, int j) => exact[(i * count) + probed[j]];
        double variance = exact.Max();
        double difference = 0;
        for (int i = 0, j = Probed; i < Probed; i++, j++)
        {
            double expected = Exact(i, i) + Exact(j, j) - (2 * Exact(i, j));
            double found = Enumerable.Range(0, count).Sum(k => Math.Pow(rows[(i * count) + k] - rows[(j * count) + k], 2));
            difference = expected > 1e-12 * variance ? Math.Max(difference, Math.Abs((found / expected) - 1)) : difference;
        }

        return (exact.Zip(columns, (a, b) => Math.Abs(a - b)).Max() / variance, difference);
    }

    public override string ToString() => $"{Kernel} on {Sites.Count} sites, {_layout}, in {Sites.Dimension}-D";

    private T Pick<T>(params T[] choices) => choices[_random.Next(choices.Length)];

    private double Between(double least, double most) => least * Math.Pow(most / least, _random.NextDouble());

    private int Nearest(int site) =>
        Enumerable
            .Range(0, Sites.Count)
            .Where(other => other != site)
            .MinBy(other => System.Numerics.Tensors.TensorPrimitives.Distance(Sites[site], Sites[other]));

    private double[] Points(int count, int dimension)
    {
        double[] points = [.. Enumerable.Range(0, count * dimension).Select(_ => _random.NextDouble())];
        double spread = _layout == "clustered" ? Between(1e-4, 0.03) : 0;
        int centres = _layout switch
        {
            "clustered" => 8,
            "repeated" => count * 9 / 10,
            _ => count,
        };
        for (int i = centres * dimension; i < points.Length; i++)
            points[i] = points[i % (centres * dimension)] + (spread * points[i]);
        return points;
    }

    private Kernel Component(int dimension)
    {
        double length = Between(1e-3, 100);
        return _random.Next(10) switch
        {
            0 or 1 => Kernel.SquaredExponential(length),
            2 or 3 => Kernel.Matern(Pick(0.5, 1.5, 2.5), length),
            4 => Kernel.Matern(Between(0.3, 20), length),
            5 => Kernel.RationalQuadratic(Between(0.2, 10), length),
            6 => Kernel.Spherical(length),
            7 => Kernel.Periodic(Between(0.05, 2), Between(0.1, 10)).On(_random.Next(dimension)),
            8 => Kernel.Linear(),
            _ when dimension == 2 => Pick(Kernel.SquaredExponential(), Kernel.Matern(2.5))
                .WithAxes([length, length * Between(0.1, 10)], [_random.NextDouble()]),
            _ => Kernel.Exponential(length),
        };
    }
}
