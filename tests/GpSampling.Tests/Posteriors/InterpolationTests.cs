namespace GpSampling.Tests;

/// <summary>Points between scattered sites.</summary>
public class InterpolationTests
{
    [Theory]
    [InlineData("line")]
    [InlineData("square")]
    [InlineData("cube")]
    [InlineData("stations")]
    [InlineData("tracks")]
    [InlineData("clusters")]
    public void LinearFieldsAreExactBetweenSites(string shape)
    {
        Sites sites = Problems.Shaped(shape, 1500);
        Sites points = Map(Problems.RandomSites(300, sites.Dimension, seed: 7), x =>
            [.. x.Select(value => 0.15 + (0.7 * value))]
        );
        static double Plane(double[] x) => 3 + x.Select((value, axis) => (axis - 1.5) * value).Sum();
        Near.Equal(Values(points, Plane), Interpolate(sites, points, Plane), 1e-10);
    }

    [Fact]
    public void ASiteIsItselfAndSmoothFieldsConvergeAtSecondOrder()
    {
        static double Wave(double[] x) => Math.Sin(5 * x[0]) * Math.Cos(4 * x[1]);
        Sites points = Problems.RandomSites(500, 2, seed: 7);
        double Error(int count) =>
            Values(points, Wave)
                .Zip(Interpolate(Problems.RandomSites(count, 2), points, Wave), (a, b) => Math.Abs(a - b))
                .Average();
        Assert.InRange(Error(1000), 0, 0.005);
        Assert.InRange(Error(16_000) / Error(1000), 0, 0.1);
        Assert.Equal([7, 3], Sensors.AtPoints(points, points.Subset([7, 3])).Columns.ToArray());
    }

    [Fact]
    public void SurfacesAndPeriodsAreFollowed()
    {
        static double Height(double[] x) => x[0] + x[2];
        static Sites Tilted(Sites flat) => Map(flat, x => [0.6 * x[0], x[1], 0.8 * x[0]]);
        static Sites Globe(Sites flat) =>
            Sites.FromLongitudeLatitude(Map(flat, x => [360 * x[0], (160 * x[1]) - 80]).Coordinates, 1);
        foreach (Func<Sites, Sites> surface in (Func<Sites, Sites>[])[Tilted, Globe])
        {
            Sites points = surface(Problems.RandomSites(200, 2, seed: 7));
            Near.Equal(Values(points, Height), Interpolate(surface(Problems.RandomSites(3000, 2)), points, Height), 1e-6);
        }

        var ring = Sites.FromPoints([0.1, 0.3, 0.5, 0.7, 0.9], 1, [1]);
        Assert.Equal(0, Interpolate(ring, Sites.FromPoints([1.0], 1), x => Math.Sin(2 * Math.PI * x[0]))[0], 1e-12);
    }

    [Theory]
    [InlineData("square", 1.3, 0.5)]
    [InlineData("square", 50, -20)]
    [InlineData("gap", 0.5, 0.4)]
    public void APointFarOutsideIsNamed(string shape, double x, double y) =>
        Assert.Contains(
            "Site 1 lies outside",
            Assert
                .Throws<ArgumentException>(() =>
                    Sensors.AtPoints(Problems.Shaped(shape, 3000), Sites.FromPoints([1.005, 0.5, x, y], 2))
                )
                .Message
        );

    private static Sites Map(Sites sites, Func<double[], double[]> map) =>
        Sites.FromPoints([.. sites.Coordinates.ToArray().Chunk(sites.Dimension).SelectMany(map)], map(sites[0].ToArray()).Length);

    private static double[] Values(Sites sites, Func<double[], double> field) =>
        [.. sites.Coordinates.ToArray().Chunk(sites.Dimension).Select(field)];

    private static double[] Interpolate(Sites sites, Sites points, Func<double[], double> field)
    {
        double[] values = new double[points.Count];
        Sensors.AtPoints(sites, points).Apply(Values(sites, field), values, 1);
        return values;
    }
}
