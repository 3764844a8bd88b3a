using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A position. Axes beyond the sites' dimension are zero.</summary>
internal readonly record struct Point(double X, double Y, double Z)
{
    public double this[int axis] =>
        axis == 0 ? X
        : axis == 1 ? Y
        : Z;

    public static Point operator +(Point a, Point b) => new(a.X + b.X, a.Y + b.Y, a.Z + b.Z);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Point From(ReadOnlySpan<double> coordinates) =>
        new(coordinates[0], coordinates.Length > 1 ? coordinates[1] : 0, coordinates.Length > 2 ? coordinates[2] : 0);
}

/// <summary>An axis-aligned box.</summary>
internal readonly record struct Box(Point Center, Point Half)
{
    public double Radius => Math.Sqrt((Half.X * Half.X) + (Half.Y * Half.Y) + (Half.Z * Half.Z));

    /// <summary>The longest axis. Sides equal up to rounding count as tied, so that a grid is cut alike everywhere.</summary>
    public int LongestAxis =>
        Half.Z > (1 + 1e-6) * Math.Max(Half.X, Half.Y) ? 2
        : Half.Y > (1 + 1e-6) * Half.X ? 1
        : 0;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static Box Around(ReadOnlySpan<Item> items)
    {
        (double x0, double y0, double z0) = items[0].Point;
        double x1 = x0;
        double y1 = y0;
        double z1 = z0;
        foreach (ref readonly Item item in items)
        {
            x0 = double.MinNative(x0, item.Point.X);
            y0 = double.MinNative(y0, item.Point.Y);
            z0 = double.MinNative(z0, item.Point.Z);
            x1 = double.MaxNative(x1, item.Point.X);
            y1 = double.MaxNative(y1, item.Point.Y);
            z1 = double.MaxNative(z1, item.Point.Z);
        }

        return new Box(
            new Point((x0 + x1) / 2, (y0 + y1) / 2, (z0 + z1) / 2),
            new Point((x1 - x0) / 2, (y1 - y0) / 2, (z1 - z0) / 2)
        );
    }
}

/// <summary>Euclidean distance with periodic axes. An axis that does not wrap has an infinite period.</summary>
internal readonly record struct Metric(Point Periods)
{
    /// <summary>Moves a point into the first period, where the distances below expect it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Point Wrap(Point point) => new(Wrap(point.X, Periods.X), Wrap(point.Y, Periods.Y), Wrap(point.Z, Periods.Z));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double Squared(in Point a, in Point b)
    {
        double x = Gap(a.X - b.X, Periods.X);
        double y = Gap(a.Y - b.Y, Periods.Y);
        double z = Gap(a.Z - b.Z, Periods.Z);
        return (x * x) + (y * y) + (z * z);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public double Squared(in Point a, in Box box)
    {
        double x = double.MaxNative(0, Gap(a.X - box.Center.X, Periods.X) - box.Half.X);
        double y = double.MaxNative(0, Gap(a.Y - box.Center.Y, Periods.Y) - box.Half.Y);
        double z = double.MaxNative(0, Gap(a.Z - box.Center.Z, Periods.Z) - box.Half.Z);
        return (x * x) + (y * y) + (z * z);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Gap(double difference, double period) =>
        double.MinNative(Math.Abs(difference), period - Math.Abs(difference));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static double Wrap(double x, double period) =>
        (x >= 0 && x < period) || !double.IsFinite(period) ? x : x - (period * Math.Floor(x / period));
}
