using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Finds places at which predictions may go wrong: beside a site, anywhere in the sites' box, and off a rim. The last are the
/// worst, since the sites that matter there are not the nearest. Distances are in units of the box's sides.
/// </summary>
internal sealed class TrialPlaces
{
    // The shares of a side by which places reach beyond the box: those that are spread over it, and those that seek its edge.
    private const double Margin = 0.05;
    private const double Outside = 0.25;

    // A sample of this many sites shows every gap that is over a few hundredths of a side wide.
    private const int MostSites = 16_384;

    // The distance to this neighbour is about a site's spacing, and seldom far less by chance.
    private const int Spacer = 4;

    // A gap is the emptiest of up to this many points.
    private const int MostTries = 8;

    private readonly Random _random = new(9);
    private readonly (double Least, double Most)[] _ranges;
    private readonly SiteIndex _sample;
    private readonly double _thinning;
    private readonly double? _radius;

    public TrialPlaces(Sites sites, WorkerTeam team)
    {
        _ranges = sites.Ranges();
        _radius = SphereRadius(sites);
        int count = Math.Min(sites.Count, MostSites);
        Sites few = Sites
            .FromPoints(
                [.. Enumerable.Range(0, count).SelectMany(part => InBox(sites[EvenSample.InPart(part, count, sites.Count)]))],
                sites.Dimension
            )
            .Distinct()
            .Places;
        _sample = SiteIndex.InOrder(few, [.. Enumerable.Range(0, few.Count)], team);
        _thinning = Math.Pow((double)count / sites.Count, 1.0 / sites.Dimension);
    }

    /// <summary>From about a spacing down to a hundredth of it away from a site, where precise rows leave little variance.</summary>
    public double[] Beside(ReadOnlySpan<double> site)
    {
        double[] center = InBox(site);
        double spacing = Spacing(center) * Math.Pow(0.01, _random.NextDouble());
        return InOwnUnits(Array.ConvertAll(center, x => x + (spacing * (_random.NextDouble() - 0.5))));
    }

    public double[] Anywhere() => InOwnUnits(Uniform(Margin));

    /// <summary>On the way from a rim to a point in a gap, or outside the box. The distance is even in its logarithm, from half a spacing on.</summary>
    public double[] OffARim()
    {
        (double[] point, double[] rim, double depth, double spacing) =
            _random.Next(4) == 0
                ? Gap(BeyondAFace())
                : Enumerable
                    .Range(0, _random.Next(MostTries) + 1)
                    .Select(_ => Gap(Uniform(0)))
                    .MaxBy(gap => gap.Depth / gap.Spacing);

        // One in four stays at the full depth.
        double share =
            2 * depth > spacing ? Math.Pow(spacing / (2 * depth), Math.Max(0, ((4 * _random.NextDouble()) - 1) / 3)) : 1;
        TensorPrimitives.Lerp<double>(rim, point, share, point);
        return InOwnUnits(point);
    }

    /// <summary>The radius of the sphere on which the first three coordinates of all sites lie, if they do.</summary>
    private static double? SphereRadius(Sites sites)
    {
        double Radius(int site) => TensorPrimitives.Norm(sites[site][..3]);
        return
            sites.Dimension >= 3
            && Enumerable.Range(0, sites.Count).All(site => Math.Abs(Radius(site) - Radius(0)) < 1e-9 * Radius(0))
            ? Radius(0)
            : null;
    }

    /// <summary>A point, the nearest site, the distance between them, and the spacing at that site.</summary>
    private (double[] Point, double[] Rim, double Depth, double Spacing) Gap(double[] drawn)
    {
        double[] point = InBox(InOwnUnits(drawn));
        Span<int> nearest = [0];
        Span<double> squared = [0];
        _sample.Nearest(point, _sample.Count, nearest, squared);
        double[] rim = [.. _sample.Space[nearest[0]]];
        return (point, rim, Math.Sqrt(squared[0]), Spacing(rim));
    }

    private double Spacing(double[] site)
    {
        Span<double> squared = stackalloc double[Spacer];
        return _thinning * Math.Sqrt(squared[_sample.Nearest(site, _sample.Count, stackalloc int[Spacer], squared) - 1]);
    }

    private double[] Uniform(double margin) =>
        Array.ConvertAll(_ranges, _ => (_random.NextDouble() * (1 + (2 * margin))) - margin);

    private double[] BeyondAFace()
    {
        double[] point = Uniform(Margin);
        double beyond = Outside * _random.NextDouble();
        point[_random.Next(point.Length)] = _random.Next(2) == 0 ? -beyond : 1 + beyond;
        return point;
    }

    private double[] InBox(ReadOnlySpan<double> site) =>
        [
            .. site.ToArray()
                .Zip(_ranges, (x, range) => range.Most > range.Least ? (x - range.Least) / (range.Most - range.Least) : 0),
        ];

    private double[] InOwnUnits(double[] point)
    {
        double[] place = [.. point.Zip(_ranges, (x, range) => range.Least + (x * (range.Most - range.Least)))];

        // Nobody asks for a place off the data's sphere.
        if (_radius is { } radius)
            TensorPrimitives.Multiply<double>(
                place.AsSpan(..3),
                radius / TensorPrimitives.Norm<double>(place.AsSpan(..3)),
                place
            );
        return place;
    }
}
