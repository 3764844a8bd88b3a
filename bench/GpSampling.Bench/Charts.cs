using ScottPlot;
using ScottPlot.TickGenerators;

namespace GpSampling.Bench;

/// <summary>One line of a chart.</summary>
internal sealed record Series(string Label, double[] X, double[] Y);

/// <summary>One chart. Its y axis is logarithmic.</summary>
internal sealed record Chart(
    string Title,
    string XLabel,
    string YLabel,
    IReadOnlyList<Series> Lines,
    bool LogX = false,
    Alignment Legend = Alignment.LowerLeft
);

internal static class Charts
{
    /// <summary>Draws charts side by side into docs/images.</summary>
    public static void Save(string name, params Chart[] charts)
    {
        var figure = new Multiplot();
        figure.AddPlots(charts.Length);
        figure.Layout = new ScottPlot.MultiplotLayouts.Columns();
        foreach ((int i, Chart chart) in charts.Index())
        {
            Plot plot = figure.GetPlot(i);
            foreach (Series line in chart.Lines.Where(line => line.X.Length > 0))
            {
                var drawn = plot.Add.Scatter(
                    chart.LogX ? Array.ConvertAll(line.X, Math.Log10) : line.X,
                    Array.ConvertAll(line.Y, Math.Log10)
                );
                drawn.LegendText = line.Label;
                drawn.LineWidth = 2;
                drawn.MarkerSize = 7;
            }

            plot.Axes.Left.TickGenerator = Decades();
            if (chart.LogX)
                plot.Axes.Bottom.TickGenerator = Decades();
            plot.Title(chart.Title);
            plot.XLabel(chart.XLabel);
            plot.YLabel(chart.YLabel);
            plot.ShowLegend(chart.Legend);
        }

        figure.SavePng(Path.Combine(Checkout.Root, "docs", "images", name), 450 * charts.Length, 380);
    }

    private static NumericAutomatic Decades() =>
        new()
        {
            IntegerTicksOnly = true,
            MinorTickGenerator = new LogMinorTickGenerator(),
            LabelFormatter = power => power is >= -2 and <= 4 ? $"{Math.Pow(10, power):G5}" : $"1e{power:F0}",
        };
}
