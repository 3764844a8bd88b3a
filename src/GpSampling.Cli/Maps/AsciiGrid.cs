using System.Globalization;

namespace GpSampling.Cli;

/// <summary>Writes ESRI's ASCII grid. Cells that are not square get the <c>dx</c> and <c>dy</c> that GDAL reads.</summary>
internal static class AsciiGrid
{
    public static void Write(string path, Raster raster, double[] values) => AtomicFile.Write(path, stream =>
        {
            // A reader takes a grid of whole numbers for integers, and one with a decimal point for floats.
            static string Text(double value) =>
                value.ToString(double.IsInteger(value) ? "F1" : "R", CultureInfo.InvariantCulture);
            double least = values.Where(double.IsFinite).DefaultIfEmpty().Min();
            double noData = least > -9000 ? -9999 : Math.Floor(2 * least);
            bool isSquare = Math.Abs(raster.CellWidth - raster.CellHeight) < 1e-9 * raster.CellWidth;
            using var text = new StreamWriter(stream, leaveOpen: true);
            text.Write(
                $"ncols {raster.Width}\nnrows {raster.Height}\nxllcorner {Text(raster.Left)}\nyllcorner {Text(raster.Bottom)}\n"
            );
            text.Write(
                isSquare ? $"cellsize {Text(raster.CellWidth)}\n" : $"dx {Text(raster.CellWidth)}\ndy {Text(raster.CellHeight)}\n"
            );
            text.Write($"NODATA_value {Text(noData)}\n");
            foreach (double[] row in raster.Fill(values).Chunk(raster.Width))
                text.Write(string.Join(' ', row.Select(value => Text(double.IsNaN(value) ? noData : value))) + "\n");
        });
}
