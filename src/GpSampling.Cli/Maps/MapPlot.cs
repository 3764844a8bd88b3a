using ScottPlot;

namespace GpSampling.Cli;

/// <summary>Draws a field with north up, true proportions, coordinates, a colour bar and any observations. On a line it is a curve.</summary>
internal static class MapPlot
{
    // Pixels: the map's longer side, its least shorter one, and the room around it.
    private const int LongSide = 640;
    private const int ShortSide = 160;
    private static readonly PixelPadding s_margins = new(left: 90, right: 120, bottom: 60, top: 40);

    // More marks than these would hide the map.
    private const int MostMarks = 1500;

    public static void Write(string path, Chart sites, Band band, Chart? observed = null)
    {
        using var plot = new Plot();
        plot.XLabel(sites.XLabel);
        plot.YLabel(sites.Y is null ? band.Name : sites.YLabel);
        plot.Layout.Fixed(s_margins);
        (int width, int height) = sites.Y is null ? DrawCurve(plot, sites, band, observed) : DrawMap(plot, sites, band, observed);
        byte[] png = plot.GetImageBytes(width + (int)s_margins.Horizontal, height + (int)s_margins.Vertical, ImageFormat.Png);
        AtomicFile.Write(path, stream => stream.Write(png));
    }

    private static (int Width, int Height) DrawCurve(Plot plot, Chart sites, Band band, Chart? observed)
    {
        double Place(double x) => sites.XIsDate ? DateTime.UnixEpoch.AddDays(x).ToOADate() : x;
        double[] x = Array.ConvertAll(sites.X, Place);
        double[] y = [.. band.Values];
        Array.Sort(x, y);
        plot.Add.ScatterLine(x, y, Colors.Navy);
        if (sites.XIsDate)
            plot.Axes.Bottom.TickGenerator = new ScottPlot.TickGenerators.DateTimeAutomatic();
        double[] marks = [.. Thinned(observed?.X ?? []).Select(Place).Where(mark => mark >= x[0] && mark <= x[^1])];
        if (marks.Length > 0)
            plot.Add.Markers(marks, [.. Enumerable.Repeat(y.Min(), marks.Length)], MarkerShape.VerticalBar, 8, Colors.Black);
        return (LongSide, LongSide / 2);
    }

    private static (int Width, int Height) DrawMap(Plot plot, Chart sites, Band band, Chart? observed)
    {
        // A degree of longitude is shorter than one of latitude.
        double squeeze = sites.IsLonLat ? Math.Max(0.05, double.CosPi((sites.Y!.Min() + sites.Y!.Max()) / 360)) : 1;
        Raster? lattice = Raster.TryOf(sites.X, sites.Y!);
        Raster raster = lattice ?? Around(sites, squeeze);
        int[] order = [.. Enumerable.Range(0, sites.X.Length).OrderBy(site => sites.Height?[site] ?? 0)];
        var map = plot.Add.Heatmap(Paint(raster, order, band.Values, reach: lattice is null ? Reach(raster, order.Length) : 0));
        map.Colormap = new ScottPlot.Colormaps.Viridis();

        map.Rectangle = new CoordinateRect(raster.Left, raster.Right, raster.Bottom, raster.Top);
        plot.Add.ColorBar(map).Label = band.Name;
        plot.HideGrid();
        if (observed?.Y is not null)
            Mark(plot, observed, raster);

        double across = (raster.Right - raster.Left) * squeeze;
        double up = raster.Top - raster.Bottom;
        double pixels = LongSide / Math.Max(across, up);
        int width = Math.Max(ShortSide, (int)Math.Round(across * pixels));
        int height = Math.Max(ShortSide, (int)Math.Round(up * pixels));
        double spareX = ((width / pixels) - across) / squeeze / 2;
        double spareY = ((height / pixels) - up) / 2;
        plot.Axes.SetLimits(raster.Left - spareX, raster.Right + spareX, raster.Bottom - spareY, raster.Top + spareY);
        return (width, height);
    }

    private static void Mark(Plot plot, Chart observed, Raster raster)
    {
        double Turned(double x) => observed.IsLonLat ? x - (360 * Math.Floor((x - raster.Left) / 360)) : x;
        double[] x = [.. Thinned(observed.X).Select(Turned)];
        float size = x.Length > MostMarks / 3 ? 2 : 4.5f;
        plot.Add.Markers(x, Thinned(observed.Y!), MarkerShape.FilledCircle, 1.5f * size, Colors.White.WithAlpha(0.7));
        plot.Add.Markers(x, Thinned(observed.Y!), MarkerShape.FilledCircle, size, Colors.Black);
        plot.Title(
            x.Length < observed.X.Length
                ? $"{x.Length:N0} of the {observed.X.Length:N0} observations are marked"
                : "Observations are marked",
            size: 13
        );
    }

    private static double[] Thinned(double[] values) =>
        Array.ConvertAll(EvenSample.Rows(values.Length, MostMarks), row => values[row]);

    /// <summary>A raster of about the picture's pixels for scattered sites.</summary>
    private static Raster Around(Chart sites, double squeeze)
    {
        double[] y = sites.Y!;
        double cell = Math.Max((sites.X.Max() - sites.X.Min()) * squeeze, y.Max() - y.Min()) / (0.96 * LongSide);
        double margin = 0.02 * LongSide * cell;
        double left = sites.X.Min() - (margin / squeeze);
        double top = y.Max() + margin;
        int width = (int)Math.Ceiling((((sites.X.Max() - left) * squeeze) + margin) / cell);
        int height = (int)Math.Ceiling((top - y.Min() + margin) / cell);
        return new(
            left,
            top,
            cell / squeeze,
            cell,
            width,
            height,
            [.. sites.X.Zip(y, (a, b) => ((int)((top - b) / cell) * width) + (int)((a - left) * squeeze / cell))]
        );
    }

    private static int Reach(Raster raster, int sites) =>
        (int)Math.Clamp(0.7 * Math.Sqrt((double)raster.Width * raster.Height / sites), 1, 12);

    /// <summary>Paints a square of cells around each site, in order.</summary>
    [System.Diagnostics.CodeAnalysis.SuppressMessage(
        "Performance",
        "CA1814",
        Justification = "The plotting library takes such an array."
    )]
    private static double[,] Paint(Raster raster, int[] order, double[] values, int reach)
    {
        double[,] cells = new double[raster.Height, raster.Width];
        for (int cell = 0; cell < cells.Length; cell++)
            cells[cell / raster.Width, cell % raster.Width] = double.NaN;
        foreach (int site in order)
        {
            (int row, int column) = Math.DivRem(raster.CellOfSite[site], raster.Width);
            for (int r = Math.Max(0, row - reach); r <= Math.Min(raster.Height - 1, row + reach); r++)
            {
                for (int c = Math.Max(0, column - reach); c <= Math.Min(raster.Width - 1, column + reach); c++)
                    cells[r, c] = values[site];
            }
        }

        return cells;
    }
}
