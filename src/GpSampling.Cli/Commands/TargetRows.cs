namespace GpSampling.Cli;

/// <summary>Where to predict, and any observations there to score.</summary>
internal sealed record TargetRows(double[] Places, double[] Covariates)
{
    public Raster? Raster { get; init; }

    public double[]? Truth { get; init; }

    public double[] Sizes { get; init; } = [];

    /// <summary>The levels of those groups for which any are given.</summary>
    public Dictionary<string, string?[]> Levels { get; init; } = [];

    /// <summary>The weight of each in a total. Empty for 1.</summary>
    public double[] Weights { get; init; } = [];

    /// <summary>The region of each of <see cref="AllPlaces"/>, or null for one total.</summary>
    public string[]? AllRegions { get; init; }

    public string[]? Regions => AllRegions?.Where((_, row) => Kept?[row] != false).ToArray();

    /// <summary>The inputs and covariates that are the same everywhere, as the user gave them.</summary>
    public string[] Held { get; init; } = [];

    /// <summary>The places that were asked for, with those that get no data.</summary>
    public double[] AllPlaces { get; private init; } = Places;

    /// <summary>Which of those get data, or null if all do.</summary>
    public bool[]? Kept { get; private init; }

    /// <summary>The same targets, with their own numbers as places.</summary>
    public TargetRows Counted(int count)
    {
        double[] numbers = [.. Enumerable.Range(0, count).Select(row => (double)row)];
        return this with { Places = numbers, AllPlaces = numbers };
    }

    /// <summary>The targets that get data.</summary>
    public TargetRows Only(bool[] kept)
    {
        int count = kept.Count(isKept => isKept);
        double[] Rows(double[] values)
        {
            int width = values.Length / kept.Length;
            double[] rows = new double[count * width];
            int at = 0;
            foreach (int row in Enumerable.Range(0, kept.Length).Where(row => kept[row]))
            {
                Array.Copy(values, row * width, rows, at, width);
                at += width;
            }

            return rows;
        }

        return count == kept.Length
            ? this
            : this with
            {
                Places = Rows(Places),
                Covariates = Rows(Covariates),
                Truth = Truth is null ? null : Rows(Truth),
                Sizes = Rows(Sizes),
                Weights = Rows(Weights),
                Levels = Levels.ToDictionary(group => group.Key, group => group.Value.Where((_, row) => kept[row]).ToArray()),
                Kept = kept,
            };
    }

    /// <summary>Takes one or more fields from <see cref="Places"/> to <see cref="AllPlaces"/>, with NaN where there are no data.</summary>
    public double[] Spread(double[] fields)
    {
        if (Kept is null)
            return fields;
        double[] spread = new double[fields.Length / Kept.Count(isKept => isKept) * (long)Kept.Length];
        int at = 0;
        for (int i = 0; i < spread.Length; i++)
        {
            bool isKept = Kept[i % Kept.Length];
            spread[i] = isKept ? fields[at] : double.NaN;
            at += isKept ? 1 : 0;
        }

        return spread;
    }
}
