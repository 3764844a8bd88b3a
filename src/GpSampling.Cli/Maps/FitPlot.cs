using ScottPlot;

namespace GpSampling.Cli;

/// <summary>Draws the empirical variogram against the model's, and the residuals of rows that were held out.</summary>
internal static class FitPlot
{
    private const int MostPoints = 3000;

    /// <summary>Without held-out predictions, only the variogram is drawn.</summary>
    public static void Write(string path, GpModel model, Measurements measured, Prediction? heldOut)
    {
        // Residuals are Gaussian only where the data are, or their logarithms.
        bool isLog = model.Family == ResponseFamily.LogNormal;
        bool standardised = model.Family is null || isLog;
        var figure = new Multiplot();
        figure.AddPlots(
            (heldOut, standardised) switch
            {
                (null, _) => 1,
                (_, true) => 3,
                _ => 2,
            }
        );
        figure.Layout = new ScottPlot.MultiplotLayouts.Columns();
        DrawVariogram(figure.GetPlot(0), model.Variogram());
        if (heldOut is not null)
        {
            double[] observed =
            [
                .. measured
                    .CompleteRows()
                    .Select(row => measured.Values[0][row] / (measured.Sizes.Length > 0 ? measured.Sizes[row] : 1)),
            ];
            observed = isLog ? Array.ConvertAll(observed, Math.Log) : observed;
            double[] predicted = standardised ? heldOut.Mean : heldOut.Response();
            double[] residuals =
            [
                .. observed.Select((value, row) => (value - predicted[row]) / (standardised ? heldOut.ObservationSd[row] : 1)),
            ];
            DrawResiduals(figure.GetPlot(1), predicted, residuals, standardised ? "residual / sd" : "residual");
            if (standardised)
                DrawHistogram(figure.GetPlot(2), residuals);
        }

        using Image image = figure.Render(440 * figure.Subplots.Count, 400);
        AtomicFile.Write(path, stream => stream.Write(image.GetImageBytes(ImageFormat.Png)));
    }

    private static void DrawVariogram(Plot plot, VariogramBin[] bins)
    {
        double[] distances = Array.ConvertAll(bins, bin => bin.Distance);
        plot.Add.ScatterPoints(distances, Array.ConvertAll(bins, bin => bin.Empirical), Colors.Black).LegendText = "data";
        var model = plot.Add.ScatterLine(distances, Array.ConvertAll(bins, bin => bin.Model), Colors.Crimson);
        model.LegendText = "model";
        model.LineWidth = 2;
        plot.Axes.SetLimits(
            0,
            1.05 * distances.DefaultIfEmpty(1).Max(),
            0,
            1.1 * bins.Select(bin => Math.Max(bin.Empirical, bin.Model)).DefaultIfEmpty(1).Max()
        );
        plot.ShowLegend(Alignment.LowerRight);
        Label(plot, "Variogram", "distance", "semivariance");
    }

    private static void DrawResiduals(Plot plot, double[] predicted, double[] residuals, string unit)
    {
        double[] Thinned(double[] values) => Array.ConvertAll(EvenSample.Rows(values.Length, MostPoints), row => values[row]);
        plot.Add.Markers(Thinned(predicted), Thinned(residuals), MarkerShape.FilledCircle, 4, Colors.Navy.WithAlpha(0.5));
        plot.Add.HorizontalLine(0, 1, Colors.Crimson);
        Label(plot, "Cross-validated residuals", "predicted", unit);
    }

    /// <summary>The outer bars also hold all that lies beyond them.</summary>
    private static void DrawHistogram(Plot plot, double[] residuals)
    {
        const double Width = 0.5;
        const double Edge = 4;
        plot.Add.Bars(
            residuals
                .CountBy(z => Math.Round(Math.Clamp(z, -Edge, Edge) / Width) * Width)
                .Select(bin => new Bar
                {
                    Position = bin.Key,
                    Value = bin.Value / Width / residuals.Length,
                    Size = Width,
                    FillColor = Colors.LightSteelBlue,
                })
                .ToArray()
        );
        double[] z = [.. Enumerable.Range(-80, 161).Select(step => step * Edge / 80)];
        plot
            .Add.ScatterLine(z, Array.ConvertAll(z, x => Math.Exp(-x * x / 2) / Math.Sqrt(2 * Math.PI)), Colors.Crimson)
            .LineWidth = 2;
        Label(plot, "Against a standard normal", "residual / sd", "density");
    }

    private static void Label(Plot plot, string title, string x, string y)
    {
        plot.Title(title);
        plot.XLabel(x);
        plot.YLabel(y);
    }
}
