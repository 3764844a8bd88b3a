namespace GpSampling;

/// <summary>Says what each observation sees of a field, as a matrix H with one row for each observation and one column for each site.</summary>
public static class Sensors
{
    /// <summary>The values at the sites with these numbers. A site may be named any number of times.</summary>
    public static SparseMatrix AtSites(Sites sites, ReadOnlySpan<int> numbers)
    {
        ArgumentNullException.ThrowIfNull(sites);
        Require.Between(numbers.Length, 1, Sites.MaxCount, "the number of observations");
        foreach (int site in numbers)
            Require.Between(site, 0, sites.Count - 1);
        return SparseMatrix.Picking(numbers.ToArray(), sites.Count);
    }

    /// <summary>
    /// The values at some points. On a grid they are interpolated multilinearly, and held constant over the outer half cell.
    /// Between scattered sites they come from a plane through the nearest, which is exact for linear fields and at the sites.
    /// That knows nothing of slits or holes: for a mesh, see <c>FemSpace.Interpolation</c>.
    /// </summary>
    /// <exception cref="ArgumentException">A point lies outside the grid, or more than a few spacings outside the sites.</exception>
    public static SparseMatrix AtPoints(Sites sites, Sites points)
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(points);
        if (points == sites)
            return SparseMatrix.Picking([.. Enumerable.Range(0, sites.Count)], sites.Count);
        Require.Length(points.Dimension, sites.Dimension, "each site");
        var locator = new Locator(sites);
        List<(int, int, double)> entries = [];
        Span<int> corners = stackalloc int[Locator.MostCorners];
        Span<double> weights = stackalloc double[Locator.MostCorners];
        for (int point = 0; point < points.Count; point++)
        {
            int count = locator.Locate(points[point], point, corners, weights);
            for (int i = 0; i < count; i++)
                entries.Add((point, corners[i], weights[i]));
        }

        return SparseMatrix.FromEntries(points.Count, sites.Count, [.. entries]);
    }

    /// <summary>The mean over the sites within a radius of each centre, which may be at most 2,000.</summary>
    public static SparseMatrix Averages(Sites sites, Sites centers, double radius)
    {
        const int Most = 2000;
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(centers);
        Require.Length(centers.Dimension, sites.Dimension, "each centre");
        Require.Positive(radius);
        KdTree tree = KdTree.Over(sites, WorkerTeam.Shared);
        int[] inside = new int[Most + 1];
        double[] squared = new double[Most + 1];
        List<(int, int, double)> entries = [];
        for (int center = 0; center < centers.Count; center++)
        {
            int count = tree.Within(
                sites.Metric.Wrap(Point.From(centers[center])),
                radius * radius,
                int.MaxValue,
                inside,
                squared
            );
            if (count is 0 or > Most)
                throw Require.Invalid(
                    nameof(radius),
                    $"Centre {center} has {(count == 0 ? "no" : "too many")} sites within {radius}."
                );
            entries.AddRange(inside.Take(count).Select(site => (center, site, 1.0 / count)));
        }

        return SparseMatrix.FromEntries(centers.Count, sites.Count, [.. entries]);
    }
}
