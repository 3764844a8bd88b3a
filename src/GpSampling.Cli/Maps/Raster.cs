using System.Collections;

namespace GpSampling.Cli;

/// <summary>A value for each site, under a name.</summary>
internal sealed record Band(string Name, double[] Values);

/// <summary>Cells in rows from the top, and the cell of each site. The edges are those of the outer cells, and not their centres.</summary>
internal sealed record Raster(
    double Left,
    double Top,
    double CellWidth,
    double CellHeight,
    int Width,
    int Height,
    int[] CellOfSite
)
{
    // Coordinates in a file may be rounded by this share of a cell.
    private const double Slack = 0.02;

    // Sites that fill less of their lattice than one in this many only happen to have round coordinates.
    private const int SparsestLattice = 50;

    public double Right => Left + (Width * CellWidth);

    public double Bottom => Top - (Height * CellHeight);

    /// <summary>Square cells that cover a box from its top left corner, with a site in each. Sites run as in a grid: up each column in turn.</summary>
    public static Raster Over(double[] box, double cell, int bytesPerCell, Action<string> warn)
    {
        if (box is not [double left, double bottom, double right, double top] || !(right > left && top > bottom && cell > 0))
            throw new ArgumentException(
                "--box needs XMIN,YMIN,XMAX,YMAX with each maximum above its minimum, and --cell a positive side."
            );
        double across = Math.Max(1, Math.Ceiling(((right - left) / cell) - 1e-6));
        double down = Math.Max(1, Math.Ceiling(((top - bottom) / cell) - 1e-6));
        if (!(across * down <= Limits.RasterCells))
            throw new ArgumentException(
                $"The box has {across:G6} x {down:G6} cells, which is more than the limit of {Limits.RasterCells:N0}. Give a larger --cell."
            );
        if (across * down * bytesPerCell > Limits.Memory)
            throw new ArgumentException(
                $"The box has {across:G6} x {down:G6} cells, which need about {Limits.Size(across * down * bytesPerCell)}, but the limit of memory is {Limits.Size(Limits.Memory)}. Give a larger --cell, or map the box in parts."
            );
        if (Math.Max(across - ((right - left) / cell), down - ((top - bottom) / cell)) > 1e-6)
            warn(
                $"the box is no whole number of cells, so it reaches to x = {left + (across * cell):G10} and y = {top - (down * cell):G10}."
            );
        int width = (int)across;
        int height = (int)down;
        return new(
            left,
            top,
            cell,
            cell,
            width,
            height,
            [.. Enumerable.Range(0, width * height).Select(site => ((height - 1 - (site % height)) * width) + (site / height))]
        );
    }

    /// <summary>The raster of sites in the plane that are the centres of some or all of its cells.</summary>
    public static Raster Of(double[] coordinates, int dimension) =>
        (
            dimension == 2
                ? TryOf([.. coordinates.Where((_, i) => i % 2 == 0)], [.. coordinates.Where((_, i) => i % 2 == 1)])
                : null
        )
        ?? throw new ArgumentException(
            "A .tif or .asc file needs sites on a regular grid in the plane, such as those of --box or --grid."
        );

    public static Raster? TryOf(double[] x, double[] y)
    {
        if (
            Lattice(x) is not (double cellWidth, int width)
            || Lattice(y) is not (double cellHeight, int height)
            || (long)width * height > Math.Min(Limits.RasterCells, (long)SparsestLattice * x.Length)
        )
            return null;

        // A single row or column has square cells.
        double side = Math.Max(cellWidth, cellHeight) is > 0 and double larger ? larger : 1;
        cellWidth = width > 1 ? cellWidth : side;
        cellHeight = height > 1 ? cellHeight : side;
        double left = x.Min() - (cellWidth / 2);
        double top = y.Max() + (cellHeight / 2);
        return new(
            left,
            top,
            cellWidth,
            cellHeight,
            width,
            height,
            [.. x.Zip(y, (a, b) => ((int)((top - b) / cellHeight) * width) + (int)((a - left) / cellWidth))]
        );
    }

    public IEnumerable<(double X, double Y)> Centers() =>
        CellOfSite.Select(cell => (Left + (((cell % Width) + 0.5) * CellWidth), Top - (((cell / Width) + 0.5) * CellHeight)));

    public bool HasRepeats()
    {
        var taken = new BitArray(Width * Height);
        foreach (int cell in CellOfSite)
        {
            if (taken[cell])
                return true;
            taken[cell] = true;
        }

        return false;
    }

    /// <summary>The cells, with NaN where there is no site.</summary>
    public double[] Fill(double[] values)
    {
        double[] cells = new double[Width * Height];
        Array.Fill(cells, double.NaN);
        for (int site = 0; site < values.Length; site++)
            cells[CellOfSite[site]] = values[site];
        return cells;
    }

    private static (double Step, int Count)? Lattice(double[] coordinates)
    {
        double[] sorted = [.. coordinates.Distinct().Order()];
        double range = sorted[^1] - sorted[0];
        double[] gaps = [.. sorted.Zip(sorted.Skip(1), (a, b) => b - a).Where(gap => gap > 1e-6 * range)];
        if (gaps.Length == 0)
            return (0, 1);

        // Each gap is counted by itself, so that the rounding of the least does not add up.
        double least = gaps.Min();
        double steps = gaps.Sum(gap => Math.Round(gap / least));
        double step = range / steps;
        return sorted.All(value => Math.Abs(Math.IEEERemainder(value - sorted[0], step)) <= Slack * step)
            ? (step, (int)steps + 1)
            : null;
    }
}
