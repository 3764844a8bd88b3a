using ScottPlot;
using ScottPlot.Panels;
using ScottPlot.TickGenerators;

namespace GpSampling.Cli;

/// <summary>The words on a picture: its title, and the quantity on its colour bar or axis.</summary>
internal sealed record Caption(string Title, string Quantity)
{
    public string[] Notes { get; init; } = [];

    /// <summary>Whether the scale runs from 0 to 1, whatever the values.</summary>
    public bool IsProbability { get; init; }

    /// <summary>Whether the values are on the data's scale, and so get a log scale if they are positive and skewed.</summary>
    public bool IsResponse { get; init; }
}

/// <summary>Draws a field with north up, true proportions, coordinates, a colour bar and any observations. On a line it is a curve.</summary>
internal static class MapPlot
{
    // Pixels: the map's longer side, its least shorter one, and the room around it.
    private const int LongSide = 640;
    private const int ShortSide = 160;
    private static readonly PixelPadding s_margins = new(left: 100, right: 120, bottom: 60, top: 10);

    // More marks than these would hide the map.
    private const int MostMarks = 1500;

    /// <summary>A site whose value is NaN stays blank.</summary>
    public static void Write(string path, Chart sites, double[] values, Caption caption, Chart? observed = null)
    {
        using var figure = new Figure();
        var scale = new ValueScale(values, caption);
        double[] places = Array.ConvertAll(values, scale.Place);
        Plot plot = figure.Add(sites.XLabel, sites.Y is null ? scale.Label : sites.YLabel);
        plot.Layout.Fixed(s_margins);
        (int width, int height) = sites.Y is null
            ? DrawCurve(plot, sites, places, caption, observed)
            : DrawMap(plot, sites, places, scale, observed);
        if (sites.Y is null)
            plot.Axes.Left.TickGenerator = scale.Ticks();
        List<string> notes = [.. caption.Notes, .. scale.Notes];
        if (sites.Height is { } heights && heights.Min() < heights.Max())
            notes.Add("seen from the top of the third axis");
        if (observed is not null)
            notes.Add(
                observed.X.Length > MostMarks
                    ? $"{Thinned(observed.X).Length:N0} of the {observed.X.Length:N0} observations are marked"
                    : "observations are marked"
            );
        if (values.Any(double.IsNaN))
            notes.Add("blank where there are no data");
        figure.Write(
            path,
            width + (int)s_margins.Horizontal,
            height + (int)s_margins.Vertical,
            caption.Title,
            string.Join("; ", notes)
        );
    }

    /// <summary>Labels a map's axis of days since 1970 with dates.</summary>
    public static void ShowDates(Plot plot, Chart sites)
    {
        static NumericAutomatic Dates() => new() { LabelFormatter = NumberText.FormatDate, MinimumTickSpacing = 30 };
        if (sites.XIsDate)
            plot.Axes.Bottom.TickGenerator = Dates();
        if (sites.YIsDate)
            plot.Axes.Left.TickGenerator = Dates();
    }

    private static (int Width, int Height) DrawCurve(Plot plot, Chart sites, double[] values, Caption caption, Chart? observed)
    {
        double Place(double x) => sites.XIsDate ? DateTime.UnixEpoch.ToOADate() + x : x;
        double[] x = Array.ConvertAll(sites.X, Place);
        double[] y = [.. values];
        Array.Sort(x, y);
        plot.Add.ScatterLine(x, y, Colors.Navy);
        if (sites.XIsDate)
            plot.Axes.Bottom.TickGenerator = new DateTimeAutomatic
            {
                LabelFormatter = moment => NumberText.FormatDate((moment - DateTime.UnixEpoch).TotalDays),
            };
        if (caption.IsProbability)
            plot.Axes.SetLimitsY(-0.03, 1.03);
        double floor = caption.IsProbability ? 0 : y.Where(double.IsFinite).DefaultIfEmpty().Min();
        double[] marks = [.. Thinned(observed?.X ?? []).Select(Place).Where(mark => mark >= x[0] && mark <= x[^1])];
        if (marks.Length > 0)
            plot.Add.Markers(marks, [.. Enumerable.Repeat(floor, marks.Length)], MarkerShape.VerticalBar, 8, Colors.Black);
        return (LongSide, LongSide / 2);
    }

    private static (int Width, int Height) DrawMap(Plot plot, Chart sites, double[] values, ValueScale scale, Chart? observed)
    {
        // A degree of longitude is shorter than one of latitude.
        double squeeze = sites.IsLonLat ? Math.Max(0.05, double.CosPi((sites.Y!.Min() + sites.Y!.Max()) / 360)) : 1;
        if (sites.XIsDate != sites.YIsDate && Extent(sites.X) * Extent(sites.Y!) > 0)
        {
            // Time and place have no true proportions.
            squeeze = 1.5 * Extent(sites.Y!) / Extent(sites.X);
        }

        Raster? lattice = Raster.TryOf(sites.X, sites.Y!);
        Raster raster = lattice ?? Around(sites, squeeze);
        int[] order = [.. Enumerable.Range(0, sites.X.Length).OrderBy(site => sites.Height?[site] ?? 0)];
        var map = plot.Add.Heatmap(Paint(raster, order, values, reach: lattice is null ? Reach(raster, order.Length) : 0));
        map.Colormap = new ScottPlot.Colormaps.Viridis();
        map.ManualRange = scale.Range;
        var edges = new CoordinateRect(raster.Left, raster.Right, raster.Bottom, raster.Top);
        map.Rectangle = edges;
        map.RenderStrategy = new CellPainter(edges);
        ColorBar bar = plot.Add.ColorBar(map);
        Figure.Label(bar.LabelStyle, scale.Label);
        bar.MinimumSize = s_margins.Right - 26;
        bar.Axis.TickGenerator = scale.Ticks();
        plot.Axes.Left.TickGenerator = ValueScale.EvenTicks();
        plot.Axes.Bottom.TickGenerator = ValueScale.EvenTicks();
        ShowDates(plot, sites);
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

    private static double Extent(double[] values) => values.Max() - values.Min();

    private static void Mark(Plot plot, Chart observed, Raster raster)
    {
        double Turned(double x) => observed.IsLonLat ? x - (360 * Math.Floor((x - raster.Left) / 360)) : x;
        double[] x = [.. Thinned(observed.X).Select(Turned)];
        float size = x.Length > MostMarks / 3 ? 2 : 4.5f;
        plot.Add.Markers(x, Thinned(observed.Y!), MarkerShape.FilledCircle, 1.5f * size, Colors.White.WithAlpha(0.7));
        plot.Add.Markers(x, Thinned(observed.Y!), MarkerShape.FilledCircle, size, Colors.Black);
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
