using ScottPlot;
using ScottPlot.Plottables;
using SkiaSharp;

namespace GpSampling.Cli;

/// <summary>Draws a heat map's cells. ScottPlot's own painter holds no reference to its image, so a collection can free that while it is drawn.</summary>
internal sealed class CellPainter(CoordinateRect edges) : Heatmap.IRenderStrategy
{
    public void Render(RenderPack rp, Heatmap hm)
    {
        ScottPlot.Range range = hm.GetRange();
        SKColor Color(double value) =>
            double.IsNaN(value) ? SKColors.Transparent : hm.Colormap.GetColor(value, range).ToSKColor();
        PixelRect area = hm.Axes.GetPixelRect(edges);

        // No more cells are coloured than there are pixels.
        int rows = hm.Intensities.GetLength(0);
        int columns = hm.Intensities.GetLength(1);
        int height = (int)Math.Clamp(Math.Ceiling(area.Height), 1, rows);
        int width = (int)Math.Clamp(Math.Ceiling(area.Width), 1, columns);
        using var cells = new SKBitmap(width, height);
        cells.Pixels =
        [
            .. from row in Enumerable.Range(0, height)
            from column in Enumerable.Range(0, width)
            select Color(hm.Intensities[(int)((row + 0.5) * rows / height), (int)((column + 0.5) * columns / width)]),
        ];
        rp.Canvas.DrawBitmap(cells, area.ToSKRect());
    }
}
