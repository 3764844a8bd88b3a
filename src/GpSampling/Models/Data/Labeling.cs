namespace GpSampling;

/// <summary>A named column of text: a group, or a categorical covariate. A level stays when its rows are taken out.</summary>
/// <param name="Name">The column.</param>
/// <param name="Levels">Its different texts, in ordinal order.</param>
/// <param name="Codes">The level of each row.</param>
internal sealed record Labeling(string Name, string[] Levels, int[] Codes)
{
    public IEnumerable<string> Labels => Codes.Select(code => Levels[code]);

    /// <summary>The levels of a categorical covariate that have a column. The first is the baseline, and has none.</summary>
    public IEnumerable<string> Contrasts => Levels.Skip(1).Select(level => $"{Name}={level}");

    /// <summary>Their number. Rows that are all missing have no level.</summary>
    public int ContrastCount => Math.Max(0, Levels.Length - 1);

    public static Labeling Of(string name, string[] labels) => Over(name, labels, labels);

    /// <summary>The level of a text, or a negative number.</summary>
    public int CodeOf(string? label) => label is null ? -1 : Array.BinarySearch(Levels, label, StringComparer.Ordinal);

    /// <summary>A row's values in the columns of <see cref="Contrasts"/>.</summary>
    public IEnumerable<double> Indicators(int code) =>
        Enumerable.Range(1, Levels.Length - 1).Select(level => level == code ? 1.0 : 0);

    public Labeling Subset(int[] rows) => this with { Codes = Codes.At(rows) };

    /// <summary>Each column of some rows, and then the one of its name in further rows.</summary>
    public static Labeling[] Concat(Labeling[] first, Labeling[] more)
    {
        if (!first.Select(column => column.Name).Order().SequenceEqual(more.Select(column => column.Name).Order()))
            throw new ArgumentException("The new rows must have the groups and categories of the old ones.", nameof(more));
        return
        [
            .. from own in first
            join other in more on own.Name equals other.Name
            select Over(own.Name, [.. own.Levels, .. other.Levels], [.. own.Labels, .. other.Labels]),
        ];
    }

    private static Labeling Over(string name, string[] levels, string[] labels)
    {
        var empty = new Labeling(name, [.. levels.Distinct().Order(StringComparer.Ordinal)], []);
        return empty with { Codes = Array.ConvertAll(labels, empty.CodeOf) };
    }
}
