using System.Numerics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Where the elements of a vector lie: N points with up to 32 coordinates. Grids and solvers have up to three. Immutable.</summary>
public sealed class Sites
{
    /// <summary>The most sites there can be, so that a block of 16 vectors fits a span.</summary>
    internal const int MaxCount = 100_000_000;

    internal const int MostInputs = 32;
    internal const int MostForSolvers = 3;

    private const double LargestCoordinate = 1e150;
    private readonly double[] _periods;
    private readonly int[] _shape;

    // A grid knows its sides, and lists its coordinates only once they are asked for.
    private readonly double[]? _sides;
    private double[]? _coordinates;

    internal Sites(double[] coordinates, int dimension, double[] periods, int[] shape)
        : this(coordinates.Length / dimension, dimension, periods, shape) => _coordinates = coordinates;

    private Sites(int count, int dimension, double[] periods, int[] shape, double[]? sides = null)
    {
        _sides = sides;
        Dimension = dimension;
        _periods = periods;
        _shape = shape;
        Count = count;
        double Period(int axis) => axis < dimension && periods[axis] > 0 ? periods[axis] : double.PositiveInfinity;
        Metric = new Metric(new Point(Period(0), Period(1), Period(2)));
    }

    /// <summary>The number of sites, N.</summary>
    public int Count { get; }

    /// <summary>Coordinates per site.</summary>
    public int Dimension { get; }

    /// <summary>The N × <see cref="Dimension"/> coordinates, site after site.</summary>
    public ReadOnlySpan<double> Coordinates => CoordinateArray;

    /// <summary>The period of each axis, or 0 where it has none.</summary>
    public ReadOnlySpan<double> Periods => _periods;

    /// <summary>The cells along each axis of a full grid. Empty for other sites.</summary>
    public ReadOnlySpan<int> Shape => _shape;

    internal Metric Metric { get; }

    internal double[] CoordinateArray => _coordinates ?? ListCells();

    /// <summary>The volume of a grid's cells.</summary>
    internal double CellVolume => Spacing(0) * (Dimension > 1 ? Spacing(1) : 1) * (Dimension > 2 ? Spacing(2) : 1);

    /// <summary>The coordinates of one site.</summary>
    public ReadOnlySpan<double> this[int site]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get => CoordinateArray.AsSpan(Require.Between(site, 0, Count - 1) * Dimension, Dimension);
    }

    /// <summary>The cell centres of a grid on the unit box, with the last axis running fastest.</summary>
    public static Sites Grid(params ReadOnlySpan<int> shape) => Grid(shape, periodic: default);

    /// <summary>A <see cref="Grid(ReadOnlySpan{int})"/> whose axes all wrap around.</summary>
    public static Sites PeriodicGrid(params ReadOnlySpan<int> shape) => Grid(shape, [.. Enumerable.Repeat(true, shape.Length)]);

    /// <summary>The cell centres of a grid on a box with a corner at the origin, with the last axis running fastest.</summary>
    /// <param name="shape">The cells along each axis.</param>
    /// <param name="periodic">Whether each axis wraps around. Empty if none does.</param>
    /// <param name="sides">The length of each side. Empty for the unit box.</param>
    public static Sites Grid(ReadOnlySpan<int> shape, ReadOnlySpan<bool> periodic, ReadOnlySpan<double> sides = default)
    {
        int dimension = Require.Between(shape.Length, 1, 3, "the number of axes");
        Require.Length(periodic.IsEmpty ? dimension : periodic.Length, dimension, nameof(periodic));
        Require.Length(sides.IsEmpty ? dimension : sides.Length, dimension, nameof(sides));
        double count = 1;
        foreach (int cells in shape)
            count *= Require.Between(cells, 1, MaxCount, nameof(shape));
        RequireCount(count);

        double[] box = new double[dimension];
        double[] periods = new double[dimension];
        for (int axis = 0; axis < dimension; axis++)
        {
            box[axis] = sides.IsEmpty ? 1 : Require.Positive(sides[axis], nameof(sides));
            periods[axis] = !periodic.IsEmpty && periodic[axis] ? box[axis] : 0;
        }

        return new Sites((int)count, dimension, periods, shape.ToArray(), box);
    }

    /// <summary>Sites anywhere: scattered, clustered or repeated.</summary>
    /// <param name="coordinates">N × <paramref name="dimension"/> numbers, site after site. They are copied.</param>
    /// <param name="dimension">From 1 to 32.</param>
    /// <param name="periods">The period of each axis, or 0 where it has none. Empty if none has.</param>
    public static Sites FromPoints(ReadOnlySpan<double> coordinates, int dimension, ReadOnlySpan<double> periods = default)
    {
        Validate(coordinates, dimension, periods);
        return new Sites(coordinates.ToArray(), dimension, periods.IsEmpty ? new double[dimension] : periods.ToArray(), []);
    }

    /// <summary>A site for each row of a matrix, with the periods of its columns if any has one.</summary>
    public static Sites FromPoints(RowMatrix points, ReadOnlySpan<double> periods = default) =>
        FromPoints(points.Values, points.Columns, periods);

    /// <summary>The unknowns with these numbers, from 0, of a <c>PrecisionFamily</c> that has no sites. A number may come any number of times.</summary>
    public static Sites Numbered(ReadOnlySpan<int> unknowns) =>
        FromPoints(Array.ConvertAll(unknowns.ToArray(), double (number) => number), 1);

    /// <summary>Places on a sphere, as three-dimensional sites, so that distances are chords.</summary>
    /// <param name="longitudeLatitude">Pairs of longitude and latitude, in degrees.</param>
    /// <param name="radius">The unit of distance. By default the Earth's mean radius in kilometres.</param>
    public static Sites FromLongitudeLatitude(ReadOnlySpan<double> longitudeLatitude, double radius = 6371.0088)
    {
        Require.Positive(radius);
        Sites angles = FromPoints(longitudeLatitude, 2);
        double[] coordinates = new double[3 * angles.Count];
        for (int site = 0; site < angles.Count; site++)
        {
            if (Math.Abs(angles[site][1]) > 90)
                throw Require.Invalid(
                    nameof(longitudeLatitude),
                    $"The latitude of site {site} is {angles[site][1]}. Give longitude first, and both in degrees."
                );
            (double sinLongitude, double cosLongitude) = double.SinCosPi(angles[site][0] / 180);
            (double sinLatitude, double cosLatitude) = double.SinCosPi(angles[site][1] / 180);
            coordinates[3 * site] = radius * cosLatitude * cosLongitude;
            coordinates[(3 * site) + 1] = radius * cosLatitude * sinLongitude;
            coordinates[(3 * site) + 2] = radius * sinLatitude;
        }

        return new Sites(coordinates, 3, new double[3], []);
    }

    /// <summary>Each site with the coordinates of another set after its own, such as a time after a place on the sphere.</summary>
    public Sites Beside(Sites others)
    {
        ArgumentNullException.ThrowIfNull(others);
        Require.Length(others.Count, Count, nameof(others));
        return FromPoints(
            [
                .. CoordinateArray
                    .Chunk(Dimension)
                    .Zip(others.CoordinateArray.Chunk(others.Dimension), Enumerable.Concat)
                    .SelectMany(site => site),
            ],
            Dimension + others.Dimension,
            [.. _periods, .. others._periods]
        );
    }

    /// <summary>The sites with the given numbers, in that order.</summary>
    public Sites Subset(ReadOnlySpan<int> sites)
    {
        RequireCount(sites.Length);
        double[] coordinates = new double[sites.Length * Dimension];
        for (int i = 0; i < sites.Length; i++)
            this[sites[i]].CopyTo(coordinates.AsSpan(i * Dimension));
        return new Sites(coordinates, Dimension, _periods, []);
    }

    internal static void Validate(ReadOnlySpan<double> coordinates, int dimension, ReadOnlySpan<double> periods)
    {
        Require.Between(dimension, 1, MostInputs);
        if (coordinates.Length % dimension != 0)
            throw Require.Invalid(
                nameof(coordinates),
                $"{coordinates.Length} coordinates do not make whole sites of dimension {dimension}."
            );
        RequireCount(coordinates.Length / dimension);
        Require.Length(periods.IsEmpty ? dimension : periods.Length, dimension, nameof(periods));
        foreach (double period in periods)
        {
            // A coordinate over a shorter one could overflow.
            Require.NonNegative(period, nameof(periods));
            if (period is > 0 and < 1 / LargestCoordinate)
                throw Require.Invalid(nameof(periods), $"A period is {period}; it must be 0, or above {1 / LargestCoordinate}.");
        }

        for (int i = 0; i < coordinates.Length; i++)
        {
            if (!(Math.Abs(coordinates[i]) < LargestCoordinate))
                throw Require.Invalid(
                    nameof(coordinates),
                    $"Coordinate {i % dimension} of site {i / dimension} is {coordinates[i]}; it must be finite and below {LargestCoordinate}."
                );
        }
    }

    internal static Sites RequireGrid(Sites grid)
    {
        ArgumentNullException.ThrowIfNull(grid);
        return grid.Shape.IsEmpty
            ? throw new ArgumentException("The sites must be a full grid, from Sites.Grid.", nameof(grid))
            : grid;
    }

    /// <summary>The width of a grid's cells. The first centre lies half a cell from the origin.</summary>
    internal double Spacing(int axis) => 2 * (_sides is null ? CoordinateArray[axis] : Centre(axis, 0));

    /// <summary>The length of a grid's box along an axis.</summary>
    internal double Side(int axis) => _sides?[axis] ?? (_periods[axis] > 0 ? _periods[axis] : Spacing(axis) * _shape[axis]);

    /// <summary>Each site once for each of its unknowns.</summary>
    internal Sites Repeat(int times) =>
        times == 1 ? this : Subset([.. Enumerable.Range(0, Count * times).Select(unknown => unknown / times)]);

    /// <summary>The sites with each axis multiplied by a factor.</summary>
    internal Sites Stretch(double[] factors) =>
        new(
            [.. CoordinateArray.Select((x, i) => x * factors[i % Dimension])],
            Dimension,
            [.. _periods.Zip(factors, (period, factor) => period * factor)],
            []
        );

    /// <summary>The distinct places among the sites, in the order in which they first appear, and the place of each site.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal (Sites Places, int[] PlaceOfSite) Distinct()
    {
        // An open hash table of sites, each plus one. A dictionary takes several times as long.
        int[] seen = new int[2 * BitOperations.RoundUpToPowerOf2((uint)Count)];
        List<int> firsts = new(Count);
        int[] placeOfSite = new int[Count];
        for (int site = 0; site < Count; site++)
        {
            int at = Hash(site) & (seen.Length - 1);
            while (seen[at] > 0 && !AreOnePlace(seen[at] - 1, site))
                at = (at + 1) & (seen.Length - 1);
            placeOfSite[site] = seen[at] > 0 ? placeOfSite[seen[at] - 1] : firsts.Count;
            if (seen[at] > 0)
                continue;
            seen[at] = site + 1;
            firsts.Add(site);
        }

        return (firsts.Count == Count ? this : Subset([.. firsts]), placeOfSite);
    }

    /// <summary>The least and the largest coordinate along an axis.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal (double Least, double Most) Range(int axis)
    {
        if (_sides is not null)
            return (Centre(axis, 0), Centre(axis, _shape[axis] - 1));
        double[] coordinates = CoordinateArray;
        double least = double.PositiveInfinity;
        double most = double.NegativeInfinity;
        for (int at = axis; at < coordinates.Length; at += Dimension)
        {
            least = Math.Min(least, coordinates[at]);
            most = Math.Max(most, coordinates[at]);
        }

        return (least, most);
    }

    /// <summary>The same for each axis.</summary>
    internal (double Least, double Most)[] Ranges()
    {
        var ranges = new (double, double)[Dimension];
        for (int axis = 0; axis < Dimension; axis++)
            ranges[axis] = Range(axis);
        return ranges;
    }

    /// <summary>The sides of the box around the sites.</summary>
    internal double[] Sides() => Array.ConvertAll(Ranges(), range => range.Most - range.Least);

    internal Sites Concat(Sites others) => new([.. CoordinateArray, .. others.CoordinateArray], Dimension, _periods, []);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal Point PointAt(int site)
    {
        RequireSpace();
        return Metric.Wrap(Point.From(this[site]));
    }

    internal void RequireSpace()
    {
        if (Dimension > MostForSolvers)
            throw Require.Invalid(
                "sites",
                $"The sites have {Dimension} coordinates, but solvers and matrices work in up to three dimensions. Kernels take up to {MostInputs}."
            );
    }

    internal bool AreOnePlace(int first, int second)
    {
        for (int axis = 0; axis < Dimension; axis++)
        {
            if (Wrapped(first, axis) != Wrapped(second, axis))
                return false;
        }

        return true;
    }

    /// <summary>The first site that repeats an earlier one, after that one. Null if there is none.</summary>
    internal (int First, int Second)? FirstTwins()
    {
        // Places are numbered as they first appear, so up to the first twin each site is its own.
        int[] places = Shape.IsEmpty ? Distinct().PlaceOfSite : [];
        int twin = Enumerable.Range(0, places.Length).FirstOrDefault(site => places[site] != site, -1);
        return twin < 0 ? null : (places[twin], twin);
    }

    /// <summary>The nearest other site, or −1, by a search of all. A distance that is only the coordinates' rounding is 0.</summary>
    internal (int Site, double Distance) NearestTo(int site)
    {
        (int Site, double Distance) nearest = (-1, double.PositiveInfinity);
        for (int other = 0; other < Count; other++)
        {
            double distance = 0;
            for (int axis = 0; axis < Dimension; axis++)
            {
                double gap = this[site][axis] - this[other][axis];
                distance = double.Hypot(distance, _periods[axis] > 0 ? Math.IEEERemainder(gap, _periods[axis]) : gap);
            }

            nearest = other != site && distance < nearest.Distance ? (other, distance) : nearest;
        }

        double rounding = 4e-15 * this[site].ToArray().Max(Math.Abs);
        return nearest.Distance <= rounding ? (nearest.Site, 0) : nearest;
    }

    /// <summary>No sites, of the kind of these.</summary>
    internal Sites None() => new([], Dimension, _periods, []);

    private static void RequireCount(double count)
    {
        if (count is < 1 or > MaxCount)
            throw Require.OutOfRange("sites", $"There must be from 1 to {MaxCount:N0} sites, but there are {count:N0}.");
    }

    private double Centre(int axis, int cell) => (cell + 0.5) / _shape[axis] * _sides![axis];

    private double[] ListCells()
    {
        double[] coordinates = new double[Count * Dimension];
        for (int axis = Dimension - 1, stride = 1; axis >= 0; stride *= _shape[axis--])
        {
            for (int site = 0; site < Count; site++)
                coordinates[(site * Dimension) + axis] = Centre(axis, site / stride % _shape[axis]);
        }

        return Interlocked.CompareExchange(ref _coordinates, coordinates, null) ?? coordinates;
    }

    private int Hash(int site)
    {
        var hash = default(HashCode);
        for (int axis = 0; axis < Dimension; axis++)
            hash.Add(Wrapped(site, axis).GetHashCode());
        return hash.ToHashCode();
    }

    private double Wrapped(int site, int axis)
    {
        double x = CoordinateArray[(site * Dimension) + axis];
        double period = _periods[axis];
        return period > 0 ? x - (period * Math.Floor(x / period)) : x;
    }
}
