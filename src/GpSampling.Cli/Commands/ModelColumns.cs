using System.Text.Json;

namespace GpSampling.Cli;

/// <summary>The columns that a model was fitted to, as the user gave them. Its labels keep them, so that prediction finds the same ones.</summary>
internal sealed record ModelColumns(string[] Coordinates, string[] Covariates, string[] Values, bool LonLat)
{
    /// <summary>The targets' column of a model whose data had functionals and no index.</summary>
    public const string UsualIndex = "index";

    private const string Key = "columns";

    /// <summary>Whether the one coordinate is the number of an unknown.</summary>
    public bool IsNumbered { get; init; }

    /// <summary>The column of the exposure or the trials.</summary>
    public string? Size { get; init; }

    /// <summary>The coordinates that were dates.</summary>
    public int[] Dates { get; init; } = [];

    /// <summary>The covariates that were dates, or null if that is not known.</summary>
    public string[]? DateCovariates { get; init; }

    /// <summary>The levels of each categorical covariate. The first is the baseline.</summary>
    public Dictionary<string, string[]> Levels { get; init; } = [];

    /// <summary>The name in the header of each column that was given by number.</summary>
    public Dictionary<string, string> HeaderNames { get; init; } = [];

    /// <summary>The number of columns that the data had, or 0 if that is not known.</summary>
    public int Width { get; init; }

    /// <summary>A model that was saved from code has no names, and takes its columns in order.</summary>
    public static ModelColumns Of(GpModel model)
    {
        if (model.Labels.TryGetValue(Key, out string? json) && json.StartsWith("{\"Coordinates\"", StringComparison.Ordinal))
            return JsonSerializer.Deserialize<ModelColumns>(json)!;
        int dimension = model.Observations.Sites.Dimension;
        string[] Names(string key, int first, int count) =>
            model.Labels.TryGetValue(key, out string? list)
                ? list.Split(',', StringSplitOptions.RemoveEmptyEntries)
                : [.. Enumerable.Range(first, count).Select(number => $"{number}")];
        return new(
            Names("coords", 1, dimension),
            Names("covariates", dimension + 1, model.Observations.CovariateCount),
            Names("value", 0, 0),
            model.Labels.ContainsKey("lonlat")
        );
    }

    /// <summary>The inputs under the names that outputs give them.</summary>
    public Inputs ToInputs() =>
        new(
            [
                .. Coordinates.Zip(Inputs.Unnamed(Coordinates.Length).Names, (name, plain) =>
                    name.All(char.IsAsciiDigit) ? plain : name
                ),
            ],
            LonLat,
            Dates
        );

    /// <summary>A name for each covariate that the model sees. A categorical one has a column for each level but its baseline.</summary>
    public string[] CovariateNames() =>
        [
            .. Covariates.SelectMany(name =>
                Levels.TryGetValue(name, out string[]? levels)
                    ? levels.Skip(1).Select(level => $"{NameOf(name)}={level}")
                    : [NameOf(name)]
            ),
        ];

    public Dictionary<string, string> BaselineLevels() =>
        Levels.DistinctBy(column => NameOf(column.Key)).ToDictionary(column => NameOf(column.Key), column => column.Value[0]);

    public string NameOf(string column) => HeaderNames.GetValueOrDefault(column, column);

    /// <summary>A column's name for a reader.</summary>
    public string Title(string column) =>
        !HeaderNames.ContainsKey(column) && int.TryParse(column, out int number) && number <= Width
            ? $"column {column}"
            : NameOf(column);

    /// <summary>Whether a coordinate or covariate held dates, or null if that is not known.</summary>
    public bool? WasDate(string column) =>
        Array.IndexOf(Coordinates, column) is int input and >= 0 ? Dates.Contains(input) : DateCovariates?.Contains(column);

    /// <summary>The covariates that the model sees, row after row, from a table's column for each of <see cref="Covariates"/>. A missing one is NaN.</summary>
    public double[] ReadCovariates(Table table, int[] columns)
    {
        IEnumerable<double[]> Read(string name, int column) =>
            Levels.TryGetValue(name, out string[]? levels)
                ? Indicators(table, column, levels)
                : [table.Numbers([column], allowMissing: true, cure: $". If it is a category, fit with --categorical {name}")];
        double[][] all = [.. Covariates.Zip(columns, Read).SelectMany(some => some)];
        return [.. Enumerable.Range(0, table.Rows).SelectMany(row => all.Select(column => column[row]))];
    }

    public void Store(IDictionary<string, string> labels)
    {
        labels[Key] = JsonSerializer.Serialize(this);
        labels["coords"] = string.Join(',', Coordinates);
        labels["covariates"] = string.Join(',', Covariates);
        labels["value"] = string.Join(',', Values);
        if (LonLat)
            labels["lonlat"] = "degrees";
    }

    private static IEnumerable<double[]> Indicators(Table table, int column, string[] levels)
    {
        string?[] texts = table.Texts(column, levels);
        if (Array.FindIndex(texts, text => text is not null && !levels.Contains(text)) is int row and >= 0)
            throw TextFile.Error(
                table.Path,
                table.LineOf(row),
                $"{table.Describe(column)} is '{texts[row]}', but the model knows only {string.Join(", ", levels)}"
            );
        static double Indicator(string? text, string level) => text == level ? 1 : 0;
        return levels
            .Skip(1)
            .Select(level => Array.ConvertAll(texts, text => text is null ? double.NaN : Indicator(text, level)));
    }
}
