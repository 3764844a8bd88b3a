using System.Text.Json.Nodes;
using MathNet.Numerics.Distributions;
using ScottPlot;

namespace GpSampling.Cli;

/// <summary>Draws checks of a fit that a true model passes. Held-out rows give the residuals.</summary>
internal static class FitPlot
{
    private const int MostPoints = 3000;
    private const int Width = 440;
    private const int Height = 400;
    private const string Quantile = "quantile residual";

    /// <summary>Returns the report of a family's residuals. Without held-out predictions there are no residuals.</summary>
    public static JsonObject? Write(string path, Action<string> warn, GpModel model, Measurements measured, Prediction? heldOut)
    {
        int[] rows = measured.CompleteRows();
        double[] observed = Pick(measured.Values[0], rows);
        string variable = measured.Columns.Title(measured.Columns.Values[0]);
        Lettering.WarnOf([variable, .. measured.Inputs.Names.Take(2)], warn);
        using var figure = new Figure();
        if (model.Family is null || model.Family == ResponseFamily.LogNormal)
        {
            variable = model.Family is null ? variable : $"log({variable})";
            DrawGaussian(
                figure,
                model,
                model.Family is null ? observed : Array.ConvertAll(observed, Math.Log),
                heldOut,
                variable
            );
            figure.Write(path, Width, Height, $"Check of the fit to {variable}", $"{rows.Length:N0} observations");
            return null;
        }

        if (heldOut is null)
        {
            figure.Add("", "").HideAxesAndGrid();
            figure.Write(path, Width, Height, $"No check of the fit to {variable}", "its rows could not be cross-validated");
            return null;
        }

        var residuals = QuantileResiduals.Of(
            model,
            heldOut,
            observed,
            measured.Sizes.Length > 0 ? Pick(measured.Sizes, rows) : []
        );
        double[] scores = residuals.Scores;
        string rate = measured.Columns.Size is { } size ? $"{variable} / {measured.Columns.Title(size)}" : variable;
        DrawQuantiles(Panel(figure, "Against a standard normal", "normal quantile", Quantile), scores, residuals.Limit);
        DrawResiduals(figure, Pick(heldOut.Response(), residuals.Rows), scores, rate, Quantile);
        DrawPlaces(
            figure,
            Chart.Of(measured.Inputs, measured.Places),
            Array.ConvertAll(residuals.Rows, row => rows[row]),
            scores
        );
        figure.Write(
            path,
            Width,
            Height,
            $"Check of the fit to {variable}",
            $"{scores.Length:N0} quantile residuals; their Kolmogorov distance is {residuals.Distance:G2}, and a true model's is mostly below {residuals.Limit:G2}"
        );
        return new JsonObject
        {
            ["rows"] = scores.Length,
            ["mean"] = Report.Number(scores.Average()),
            ["rms"] = Report.Number(Math.Sqrt(scores.Average(score => score * score))),
            ["distance"] = residuals.Distance,
            ["limit"] = residuals.Limit,
        };
    }

    private static double[] Pick(double[] values, int[] rows) => Array.ConvertAll(rows, row => values[row]);

    private static void DrawGaussian(Figure figure, GpModel model, double[] observed, Prediction? heldOut, string variable)
    {
        DrawVariogram(Panel(figure, "Variogram", "distance", $"semivariance of {variable}"), model.Variogram());
        if (heldOut is null)
            return;
        double[] residuals = [.. observed.Select((value, row) => (value - heldOut.Mean[row]) / heldOut.ObservationSd[row])];
        DrawResiduals(figure, heldOut.Mean, residuals, variable, "residual / sd");
        DrawHistogram(Panel(figure, "Against a standard normal", "residual / sd", "density"), residuals);
    }

    /// <summary>The dashed lines lie Kolmogorov's limit away from the diagonal.</summary>
    private static void DrawQuantiles(Plot plot, double[] scores, double limit)
    {
        double[] shares = [.. scores.Select((_, i) => (i + 0.5) / scores.Length)];
        double[] Normals(double shift) =>
            Array.ConvertAll(shares, share => share + shift is > 0 and < 1 ? Normal.InvCDF(0, 1, share + shift) : double.NaN);
        double[] expected = Normals(0);
        foreach (double shift in (double[])[-limit, 0, limit])
            plot.Add.ScatterLine(expected, Normals(shift), Colors.Crimson).LinePattern =
                shift == 0 ? LinePattern.Solid : LinePattern.Dashed;
        plot.Add.Markers(expected, [.. scores.Order()], MarkerShape.FilledCircle, 4, Colors.Navy.WithAlpha(0.5));
    }

    /// <summary>Patches of one colour show structure that the model missed.</summary>
    private static void DrawPlaces(Figure figure, Chart sites, int[] rows, double[] scores)
    {
        Plot plot = Panel(
            figure,
            sites.Y is null ? "Residuals by place" : "Residuals: red above 0, blue below",
            sites.XLabel,
            sites.Y is null ? Quantile : sites.YLabel
        );
        foreach ((int row, double score) in rows.Zip(scores))
        {
            float size = (float)Math.Min(12, 2 + (2.5 * Math.Abs(score)));
            Color color = score > 0 ? Colors.Crimson : Colors.Navy;
            plot.Add.Marker(sites.X[row], sites.Y?[row] ?? score, MarkerShape.FilledCircle, size, color.WithAlpha(0.6));
        }

        MapPlot.ShowDates(plot, sites);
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
        plot.ShowLegend(Alignment.UpperLeft);
    }

    private static void DrawResiduals(Figure figure, double[] predicted, double[] residuals, string variable, string unit)
    {
        Plot plot = Panel(figure, "Cross-validated residuals", $"predicted {variable}", unit);
        double[] Thinned(double[] values) => Array.ConvertAll(EvenSample.Rows(values.Length, MostPoints), row => values[row]);
        plot.Add.Markers(Thinned(predicted), Thinned(residuals), MarkerShape.FilledCircle, 4, Colors.Navy.WithAlpha(0.5));
        plot.Add.HorizontalLine(0, 1, Colors.Crimson);
    }

    /// <summary>The outer bars also hold all that lies beyond them.</summary>
    private static void DrawHistogram(Plot plot, double[] residuals)
    {
        const double Bin = 0.5;
        const double Edge = 4;
        plot.Add.Bars(
            residuals
                .CountBy(z => Math.Round(Math.Clamp(z, -Edge, Edge) / Bin) * Bin)
                .Select(bin => new Bar
                {
                    Position = bin.Key,
                    Value = bin.Value / Bin / residuals.Length,
                    Size = Bin,
                    FillColor = Colors.LightSteelBlue,
                })
                .ToArray()
        );
        double[] z = [.. Enumerable.Range(-80, 161).Select(step => step * Edge / 80)];
        plot
            .Add.ScatterLine(z, Array.ConvertAll(z, x => Math.Exp(-x * x / 2) / Math.Sqrt(2 * Math.PI)), Colors.Crimson)
            .LineWidth = 2;
    }

    private static Plot Panel(Figure figure, string title, string x, string y)
    {
        Plot plot = figure.Add(x, y);
        plot.Title(title, size: 14);
        return plot;
    }
}
