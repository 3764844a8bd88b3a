namespace GpSampling;

/// <summary>
/// Where to look for the entries of a row. On a product of axes with uneven spacing, such as flat cells or a boundary layer,
/// distances count in cells, since the matrix ties neighbouring cells however far apart they are.
/// </summary>
internal sealed class Neighborhoods
{
    // Up to this ratio of spacings, the nearest places include the neighbouring cells anyway.
    private const double Uneven = 2;

    private readonly Sites _space;
    private readonly KdTree _tree;

    public Neighborhoods(UnknownLayout layout, WorkerTeam team)
    {
        Layout = layout;
        _space = InCells(layout.Places) ?? layout.Places;
        _tree = _space == layout.Places ? layout.Tree : KdTree.Over(_space, team);
    }

    public UnknownLayout Layout { get; }

    /// <summary>The places nearest to an unknown, from its own on. Returns their number.</summary>
    public int Nearest(int unknown, Span<int> places, Span<double> squared) =>
        _tree.Nearest(_space.PointAt(Layout.PlaceOf[unknown]), int.MaxValue, places, squared);

    /// <summary>Each coordinate as its rank among the values on its axis, or null if that would not help.</summary>
    private static Sites? InCells(Sites places)
    {
        int dimension = places.Dimension;
        if (dimension == 1)
            return null;
        double[][] axes = new double[dimension][];
        for (int axis = 0; axis < dimension; axis++)
        {
            if (Values(places, axis) is not { } values)
                return null;
            axes[axis] = values;
        }

        double[] gaps = [.. axes.SelectMany(values => values.Zip(values.Skip(1), (a, b) => b - a))];
        bool isProduct = axes.Aggregate(1.0, (cells, values) => cells * values.Length) <= 8.0 * places.Count;
        if (!isProduct || gaps.Length == 0 || gaps.Max() <= Uneven * gaps.Min())
            return null;
        double[] cells = places.Coordinates.ToArray();
        for (int i = 0; i < cells.Length; i++)
        {
            int at = Array.BinarySearch(axes[i % dimension], cells[i]);
            cells[i] = at < 0 ? ~at - 1 : at;
        }

        double[] periods = [.. axes.Select((values, axis) => places.Periods[axis] > 0 ? values.Length : 0.0)];
        return new Sites(cells, dimension, periods, []);
    }

    /// <summary>The values on an axis, in ascending order and apart by more than rounding. Null if they are too many for a grid.</summary>
    private static double[]? Values(Sites places, int axis)
    {
        if (!places.Shape.IsEmpty)
            return [.. Enumerable.Range(0, places.Shape[axis]).Select(cell => (cell + 0.499) * places.Spacing(axis))];
        HashSet<double> seen = [];
        for (int at = axis; at < places.Coordinates.Length; at += places.Dimension)
        {
            if (seen.Add(places.Coordinates[at]) && seen.Count > 64 * Math.Sqrt(places.Count))
                return null;
        }

        double[] sorted = [.. seen.Order()];
        double rounding = 1e-10 * (sorted[^1] - sorted[0]);
        return [.. sorted.Where((value, i) => i == 0 || value - sorted[i - 1] > rounding)];
    }
}
