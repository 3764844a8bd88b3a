using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A point with its number, to be sorted through space.</summary>
internal readonly record struct Item(Point Point, int Id)
{
    public static Item[] Number(ReadOnlySpan<Point> points, int first = 0)
    {
        var items = new Item[points.Length];
        for (int i = 0; i < items.Length; i++)
            items[i] = new Item(points[i], first + i);
        return items;
    }

    public static Item[] Number(Sites sites, WorkerTeam team)
    {
        sites.RequireSpace();
        Item[] items = GC.AllocateUninitializedArray<Item>(sites.Count);
        team.For(items.Length, 1 << 14, (start, end, _) =>
        {
            for (int i = start; i < end; i++)
                items[i] = new Item(sites.PointAt(i), i);
        });
        return items;
    }

    /// <summary>Moves the <paramref name="count"/> items lowest along an axis to the front. The other axes break ties, so a grid is cut cleanly.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void SelectLowest(Span<Item> items, int axis, int count)
    {
        for (uint random = 1; count > 0 && count < items.Length; )
        {
            random = (random * 1664525) + 1013904223;
            Point pivot = items[(int)((ulong)random * (uint)items.Length >> 32)].Point;
            int low = 0;
            int high = items.Length - 1;
            while (low <= high)
            {
                while (Before(items[low].Point, pivot, axis))
                    low++;
                while (Before(pivot, items[high].Point, axis))
                    high--;
                if (low <= high)
                {
                    (items[low], items[high]) = (items[high], items[low]);
                    low++;
                    high--;
                }
            }

            if (count <= high)
            {
                items = items[..(high + 1)];
            }
            else
            {
                items = items[low..];
                count -= low;
            }
        }
    }

    /// <summary>Moves the items below the middle of the box's longest side to the front, and counts them. Neither part is empty.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static int Bisect(Span<Item> items, in Box box)
    {
        int axis = box.LongestAxis;
        int low = 0;
        double middle = box.Center[axis] - (1e-6 * box.Half[axis]);
        for (int i = 0; i < items.Length; i++)
        {
            if (items[i].Point[axis] < middle)
            {
                (items[low], items[i]) = (items[i], items[low]);
                low++;
            }
        }

        return low > 0 && low < items.Length ? low : items.Length / 2;
    }

    /// <summary>The first of the items that are nearest to a point, with no regard to periods.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static Item Nearest(ReadOnlySpan<Item> items, in Point point)
    {
        var metric = new Metric(new(double.PositiveInfinity, double.PositiveInfinity, double.PositiveInfinity));
        (int nearest, double least) = (0, double.PositiveInfinity);
        for (int i = 0; i < items.Length; i++)
        {
            if (metric.Squared(items[i].Point, point) is double squared && squared < least)
                (nearest, least) = (i, squared);
        }

        return items[nearest];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static bool Before(in Point a, in Point b, int axis)
    {
        double first = Unsafe.Add(ref Unsafe.As<Point, double>(ref Unsafe.AsRef(in a)), axis);
        double second = Unsafe.Add(ref Unsafe.As<Point, double>(ref Unsafe.AsRef(in b)), axis);
        if (first != second)
            return first < second;
        if (a.X != b.X)
            return a.X < b.X;
        return a.Y != b.Y ? a.Y < b.Y : a.Z < b.Z;
    }
}
