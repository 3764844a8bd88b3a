namespace GpSampling;

/// <summary>
/// Rows at one site, merged into their weighted mean. For the field that loses nothing, and what it takes out of the
/// likelihood is added back: with w = 1/R and each site's mean c̄, CᵀΣ⁻¹C gains Σ w(c − c̄)(c − c̄)ᵀ.
/// </summary>
internal sealed class MergedData
{
    // This share of the data's variance is far below the rounding of any variance, so it stands for no noise at all.
    private const double NoNoise = 1e-20;

    private readonly double _scale;
    private readonly int[] _placeOfRow;
    private readonly double[][] _within;
    private readonly double _logDeterminant;

    public MergedData(Problem problem, double nugget)
    {
        int[] placeOf = problem.PlaceOfRow;
        Sites = problem.Places;
        double[] noise = [.. Enumerable.Range(0, placeOf.Length).Select(row => nugget + (problem.Data.Noise?[row] ?? 0))];
        _placeOfRow = placeOf;
        _scale = problem.Scale;
        RowNoise = noise;
        Noise = noise;
        Shares = Array.ConvertAll(noise, _ => 1.0);
        IsNoisy = Array.Exists(noise, variance => variance > problem.LeastNoise);
        Columns = problem.Design.Columns;
        _within = Array.ConvertAll(Columns, _ => Array.Empty<double>());
        if (Sites.Count == placeOf.Length)
            return;

        // A row without noise outweighs all others at its site. Its own noise then cancels from both sums.
        const double Exact = 1e-30;
        double[] weights = Array.ConvertAll(noise, variance => 1 / Math.Max(variance, Exact * problem.Scale));
        double[] totals = Sum(weights);
        Shares = [.. weights.Select((weight, row) => weight / totals[placeOf[row]])];
        Noise = Array.ConvertAll(totals, total => 1 / total);
        Columns = Array.ConvertAll(Columns, Merge);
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

    /// <summary>The same for each row.</summary>
    public double[] RowNoise { get; }

    /// <summary>The weight of each row in its site's mean.</summary>
    public double[] Shares { get; }

    /// <summary>The design's columns, as means at the sites.</summary>
    public double[][] Columns { get; }

    /// <summary>One over <see cref="Noise"/>, but finite.</summary>
    public double[] Precisions() => Array.ConvertAll(Noise, noise => 1 / Math.Max(noise, NoNoise * _scale));

    /// <summary>Adds what the rows say beyond their sites' means.</summary>
    public void AddWithin(Span<double> group, in Statistics layout)
    {
        group[Statistics.LogDeterminant] += _logDeterminant;
        layout.AddProducts(group, _within);
    }

    /// <summary>The sites' means of a value for each row.</summary>
    public double[] Merge(double[] rows) => Sum([.. rows.Zip(Shares, (value, share) => value * share)]);

    private double[] Sum(double[] rows)
    {
        double[] sums = new double[Sites.Count];
        for (int row = 0; row < rows.Length; row++)
            sums[_placeOfRow[row]] += rows[row];
        return sums;
    }
}
