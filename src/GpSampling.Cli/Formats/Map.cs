namespace GpSampling.Cli;

/// <summary>Draws a field with x to the right and y up: a lattice cell by cell, and other sites as small squares. In 3-D it is the view from above.</summary>
internal static class Map
{
    private const int LongestSide = 4096;
    private const int ScatteredSide = 768;

    public static void Write(string path, Sites sites, double[] values)
    {
        double[] Axis(int axis) =>
            [.. Enumerable.Range(0, sites.Count).Select(site => axis < sites.Dimension ? sites[site][axis] : 0)];
        double[] x = Axis(0);
        double[] y = sites.Dimension == 1 ? values : Axis(1);
        double[] z = Axis(2);
        double left = x.Min();
        double bottom = y.Min();
        double across = x.Max() - x.Min();
        double up = y.Max() - y.Min();
        int width = Cells(x, across);
        int height = Cells(y, up);
        int spread = 0;
        if (sites.Dimension == 1)
        {
            width = ScatteredSide;
            height = ScatteredSide / 2;
            spread = 1;
        }
        else if (Math.Max(width, height) > LongestSide || (long)width * height > 50L * sites.Count)
        {
            width = 1 + (int)(ScatteredSide * across / Math.Max(across, up));
            height = 1 + (int)(ScatteredSide * up / Math.Max(across, up));
            spread = (int)Math.Clamp(0.7 * Math.Sqrt((double)width * height / sites.Count), 1, 12);
        }

        double[] raster = [.. Enumerable.Repeat(double.NaN, width * height)];
        foreach (int site in Enumerable.Range(0, sites.Count).OrderBy(site => z[site]))
        {
            int column = across > 0 ? (int)Math.Round((x[site] - left) / across * (width - 1)) : 0;
            int row = height - 1 - (up > 0 ? (int)Math.Round((y[site] - bottom) / up * (height - 1)) : 0);
            for (int r = Math.Max(0, row - spread); r <= Math.Min(height - 1, row + spread); r++)
                raster
                    .AsSpan(((r * width) + Math.Max(0, column - spread))..((r * width) + Math.Min(width, column + spread + 1)))
                    .Fill(values[site]);
        }

        AtomicFile.Write(path, stream => Picture.Write(stream, raster, width));
    }

    /// <summary>The cells along an axis if the sites lie on a lattice, and a huge number if they do not.</summary>
    private static int Cells(double[] coordinates, double range)
    {
        double[] sorted = [.. coordinates.Order()];
        return 1
            + (int)
                Math.Round(
                    range / sorted.Zip(sorted.Skip(1), (a, b) => b - a).Where(gap => gap > 1e-5 * range).DefaultIfEmpty(1).Min()
                );
    }
}
