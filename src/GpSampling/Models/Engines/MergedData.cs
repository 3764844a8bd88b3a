using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Rows at one site, merged into their weighted mean. For the field that loses nothing, and what it takes out of the
/// likelihood is added back: with w = 1/R and each site's mean c̄, CᵀΣ⁻¹C gains Σ w(c − c̄)(c − c̄)ᵀ.
/// </summary>
internal sealed class MergedData
{
    // This share of the data's variance is far below the rounding of any variance, so it stands for no noise at all.
    private const double NoNoise = 1e-20;

    private readonly Problem _problem;
    private readonly int[] _placeOfRow;
    private readonly double[] _weights = [];
    private readonly double[] _totals = [];
    private readonly double _logDeterminant;

    public MergedData(Problem problem, double nugget)
    {
        int[] placeOf = problem.PlaceOfRow;
        Sites = problem.Places;
        double[] noise = problem.Options.Workers.Zeros<double>(placeOf.Length);
        TensorPrimitives.Add<double>(problem.Data.Noise ?? noise, nugget, noise);
        _placeOfRow = placeOf;
        _problem = problem;
        RowNoise = noise;
        Noise = noise;
        IsNoisy = TensorPrimitives.Max<double>(noise) > problem.LeastNoise;

        if (Sites.Count == placeOf.Length)
            return;

        // A row without noise outweighs all others at its site. Its own noise then cancels from both sums.
        const double Exact = 1e-30;
        double[] weights = Array.ConvertAll(noise, variance => 1 / Math.Max(variance, Exact * problem.Scale));
        double[] totals = problem.SumAtPlaces(weights);
        _totals = totals;
        Noise = Array.ConvertAll(totals, total => 1 / total);
        _weights = weights;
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
    public double[] Shares =>
        field ??= HasRepeats
            ? [.. _weights.Select((weight, row) => weight / _totals[_placeOfRow[row]])]
            : [.. Enumerable.Repeat(1.0, _placeOfRow.Length)];

    /// <summary>The columns of the levels and of the design, as means at the sites.</summary>
    public double[][] Columns => field ??= AtSites(_problem.AllColumns());

    /// <summary>Those of the design alone.</summary>
    public double[][] DesignColumns => field ??= AtSites(_problem.Design.Columns);

    private bool HasRepeats => Sites.Count < _placeOfRow.Length;

    /// <summary>Those of the levels alone, with a row for each site in some order. Null without groups.</summary>
    public SparseMatrix? Levels(int[] order)
    {
        SparseMatrix levels = _problem.Design.Levels.Matrix;
        if (levels.ColumnCount == 0)
            return null;
        int[] rankOf = SiteIndex.Invert(order);
        List<(int, int, double)> entries = [];
        for (int row = 0; row < _placeOfRow.Length; row++)
        {
            foreach (int level in levels.ColumnsOf(row))
                entries.Add((rankOf[_placeOfRow[row]], level, Shares[row]));
        }

        return SparseMatrix.FromEntries(Sites.Count, levels.ColumnCount, [.. entries]);
    }

    /// <summary>One over <see cref="Noise"/>, but finite.</summary>
    public double[] Precisions() => Array.ConvertAll(Noise, noise => 1 / Math.Max(noise, NoNoise * _problem.Scale));

    /// <summary>Adds what the rows say beyond their sites' means.</summary>
    public void AddWithin(Span<double> group, in Statistics layout)
    {
        if (!HasRepeats)
            return;
        double[] Within(double[] column, double[] means) =>
            [.. column.Select((value, row) => (value - means[_placeOfRow[row]]) * Math.Sqrt(_weights[row]))];
        group[Statistics.LogDeterminant] += _logDeterminant;
        layout.AddProducts(group, [.. _problem.AllColumns().Zip(Columns, Within)]);
    }

    /// <summary>The sites' means of a value for each row.</summary>
    public double[] Merge(double[] rows) => _problem.SumAtPlaces([.. rows.Zip(Shares, (value, share) => value * share)]);

    private double[][] AtSites(double[][] columns) => HasRepeats ? Array.ConvertAll(columns, Merge) : columns;
}
