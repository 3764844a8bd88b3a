namespace GpSampling;

/// <summary>
/// Rows at one site, merged into their weighted mean. For the field that loses nothing, and what it takes out of the
/// likelihood is added back: with w = 1/R and each site's mean c̄, CᵀΣ⁻¹C gains Σ w(c − c̄)(c − c̄)ᵀ.
/// </summary>
internal sealed class MergedData
{
    private readonly double[][] _within;
    private readonly double _logDeterminant;

    public MergedData(Problem problem, double nugget)
    {
        int[] placeOf = problem.PlaceOfRow;
        Sites = problem.Places;
        double[] noise = [.. Enumerable.Range(0, placeOf.Length).Select(row => nugget + (problem.Data.Noise?[row] ?? 0))];
        Noise = noise;
        IsNoisy = Array.Exists(noise, variance => variance > PosteriorRoute.LeastNoise * problem.Scale);
        Columns = problem.Design.Columns;
        _within = Array.ConvertAll(Columns, _ => Array.Empty<double>());
        if (Sites.Count == placeOf.Length)
            return;

        // A row without noise outweighs all others at its site. Its own noise then cancels from both sums.
        const double Exact = 1e-30;
        double[] weights = Array.ConvertAll(noise, variance => 1 / Math.Max(variance, Exact * problem.Scale));
        double[] totals = Sum(weights, placeOf, Sites.Count);
        double[] shares = [.. weights.Select((weight, row) => weight / totals[placeOf[row]])];
        Noise = Array.ConvertAll(totals, total => 1 / total);
        Columns = Array.ConvertAll(Columns, column =>
            Sum([.. column.Zip(shares, (value, share) => value * share)], placeOf, Sites.Count)
        );
        _within =
        [
            .. problem.Design.Columns.Zip(Columns, (column, means) =>
                column.Select((value, row) => (value - means[placeOf[row]]) * Math.Sqrt(weights[row])).ToArray()
            ),
        ];
        _logDeterminant = totals.Sum(Math.Log) - weights.Sum(Math.Log);
    }

    public Sites Sites { get; }

    /// <summary>Whether any row has more noise than rounding.</summary>
    public bool IsNoisy { get; }

    /// <summary>The noise variance of each site's mean, with the nugget.</summary>
    public double[] Noise { get; }

    /// <summary>The design's columns, as means at the sites.</summary>
    public double[][] Columns { get; }

    /// <summary>Adds what the rows say beyond their sites' means.</summary>
    public void AddWithin(Span<double> group, in Statistics layout)
    {
        group[Statistics.LogDeterminant] += _logDeterminant;
        layout.AddProducts(group, _within);
    }

    private static double[] Sum(double[] values, int[] placeOf, int places)
    {
        double[] sums = new double[places];
        for (int row = 0; row < values.Length; row++)
            sums[placeOf[row]] += values[row];
        return sums;
    }
}
