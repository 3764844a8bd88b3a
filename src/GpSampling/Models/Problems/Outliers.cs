using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Takes outliers out of a heavy-tailed family's guesses, so that they set neither the scale nor any start. The likelihood still sees them.</summary>
internal static class Outliers
{
    // A normal's standard deviation is this many median deviations, and a value beyond three of those is far.
    private const double Far = 3 * 1.4826;

    private const int Neighbors = 9;

    // Each round shrinks the outliers' pull on the trend by about their share of the rows.
    private const int Rounds = 20;

    /// <summary>A row that is far from the trend, and also from the rows around it, gets their median. A true peak has high neighbours, and stays.</summary>
    public static Observations Replaced(Observations guesses, Design design, WorkerTeam team)
    {
        if (guesses.Count < 2 * Neighbors)
            return guesses;
        double[] residuals = Residuals(guesses.Values, design);
        (double center, double reach) = Bulk(residuals);
        int[] all = [.. Enumerable.Range(0, guesses.Count)];
        int[] suspects = Array.FindAll(all, row => reach > 0 && Math.Abs(residuals[row] - center) > reach);
        if (suspects.Length == 0)
            return guesses;

        var index = SiteIndex.InOrder(guesses.Sites, all, team);
        double[] values = [.. guesses.Values];
        int[] nearest = new int[Neighbors];
        double[] squared = new double[Neighbors];
        foreach (int row in suspects)
        {
            int found = index.Nearest(guesses.Sites[row], guesses.Count, nearest, squared);
            (double median, double spread) = Bulk([.. nearest.Take(found).Select(other => residuals[other])]);
            if (Math.Abs(residuals[row] - median) > Math.Max(spread, reach / 2))
                values[row] += median - residuals[row];
        }

        return guesses.WithValues(values, guesses.Noise);
    }

    /// <summary>Huber's regression: least squares on clipped residuals, again and again.</summary>
    private static double[] Residuals(double[] values, Design design)
    {
        double[] residuals = design.Count == 0 ? values : design.Columns[design.Count];
        for (int round = 0; round < Rounds && design.Count > 0; round++)
        {
            (double center, double reach) = Bulk([.. EvenSample.Rows(residuals.Length, 4096).Select(row => residuals[row])]);
            double[] clipped = Array.ConvertAll(residuals, value => Math.Clamp(value, center - reach, center + reach));
            foreach (double[] column in design.Columns[..design.Count])
                TensorPrimitives.MultiplyAdd<double>(
                    column,
                    -TensorPrimitives.Dot<double>(column, clipped),
                    residuals,
                    residuals
                );
        }

        return residuals;
    }

    /// <summary>The median, and the distance from it beyond which a value is far.</summary>
    private static (double Center, double Reach) Bulk(double[] values)
    {
        double center = values.Order().ElementAt(values.Length / 2);
        return (center, Far * values.Select(value => Math.Abs(value - center)).Order().ElementAt(values.Length / 2));
    }
}
