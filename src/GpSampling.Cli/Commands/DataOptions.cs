using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>A table's measurements, with NaN where one is missing.</summary>
internal sealed record Measurements(
    ModelColumns Columns,
    Inputs Inputs,
    double[] Places,
    double[][] Values,
    double[] Covariates,
    double[] Noise,
    double[] Sizes
)
{
    public Sites Sites { get; } = Inputs.ToSites(Places);

    public bool SizesAreTrials { get; init; }

    /// <summary>The level of each row in each group, or null where it is missing.</summary>
    public (string Name, string?[] Levels)[] Groups { get; init; } = [];

    /// <summary>Where values are missing, and why.</summary>
    public string[] Gaps { get; init; } = [];

    /// <summary>The name of an input that never varies, or null.</summary>
    public string? ConstantInput() =>
        Inputs
            .Names.Where(
                (_, input) =>
                    Sites.Count > 1
                    && Places.Where((_, i) => i % Inputs.Names.Length == input).All(value => value == Places[input])
            )
            .FirstOrDefault();

    /// <summary>The rows with nothing missing.</summary>
    public int[] CompleteRows()
    {
        int width = Covariates.Length / Sites.Count;
        bool IsComplete(int row) =>
            !Values.Append(Noise).Append(Sizes).Any(column => double.IsNaN(column.ElementAtOrDefault(row)))
            && !Covariates.Skip(row * width).Take(width).Any(double.IsNaN)
            && !LacksLevel(row);
        return [.. Enumerable.Range(0, Sites.Count).Where(IsComplete)];
    }

    /// <summary>With functionals, each is that sum over a solver's field.</summary>
    public Observations ToObservations(SparseMatrix? functionals)
    {
        double[] values =
        [
            .. Values.SelectMany(column =>
                column.Select((value, row) => double.IsNaN(Sizes.ElementAtOrDefault(row)) || LacksLevel(row) ? double.NaN : value)
            ),
        ];
        var data = new Observations(Sites, values, Covariates, Noise, functionals)
        {
            CovariateNames = Columns.CovariateNames(),
            BaselineLevels = Columns.BaselineLevels(),
        };
        data = Groups.Aggregate(data, (sofar, group) => sofar.WithGroups(group.Name, group.Levels));
        if (Sizes.Length == 0)
            return data;
        return SizesAreTrials ? data.WithTrials(Sizes) : data.WithExposure(Sizes);
    }

    private bool LacksLevel(int row) => Groups.Any(group => group.Levels[row] is null);
}

/// <summary>The options that say which columns of a table hold the measurements.</summary>
internal sealed class DataOptions(Verb verb)
{
    private const int MostLevels = 100;

    private readonly Option<string?> _value = verb.Option<string?>(
        "--value",
        "The column of the values, or several for replicated fields or for --cokrige.",
        required: true
    );
    private readonly Option<string?> _covariates = verb.Option<string?>(
        "--covariates",
        "Columns that enter the trend. One of text is categorical."
    );
    private readonly Option<string?> _categorical = verb.Option<string?>(
        "--categorical",
        "Further covariates that are categorical, though they may look like numbers."
    );
    private readonly Option<string?> _groups = verb.Option<string?>(
        "--groups",
        "Columns with a random intercept for each level, such as observer,year."
    );
    private readonly Option<string?> _notMissing = verb.Option<string?>(
        "--not-missing",
        "Texts such as NA that are levels of a categorical covariate or a group, and not gaps."
    );
    private readonly Option<string?> _noise = verb.Option<string?>(
        "--noise",
        "A column of known noise variances, added to the nugget."
    );
    private readonly Option<string?> _exposure = verb.Option<string?>(
        "--exposure",
        "A column that multiplies the mean, such as the time of a count."
    );
    private readonly Option<string?> _trials = verb.Option<string?>(
        "--trials",
        "The column of a binomial's trials. Default: 1 in each row."
    );

    public Option<string?> Coords { get; } =
        verb.Option<string?>(
            "--coords",
            "The columns of up to 32 coordinates, by name or by number from 1. ISO dates count in days."
        );

    public Option<string?> Index { get; } =
        verb.Option<string?>("--index", "With --precision, in place of coordinates: the column of each row's unknown, from 0.");

    public Option<bool> LonLat { get; } =
        verb.Option<bool>(
            "--lonlat",
            "The first two coordinates are longitude and latitude in degrees. Lengths are then chords in km."
        );

    /// <summary>The options that only a single output takes.</summary>
    public Option[] ForOneOutput => [_noise, _exposure, _trials, _groups];

    public Measurements Read(Call call, string path)
    {
        Option<string?>[] asking = [Coords, Index, _value, _covariates, _categorical, _groups, _noise, _exposure, _trials];
        Table table = call.ReadTable(path, [.. asking.SelectMany(call.Names)]);
        if (call.Has(_exposure))
            call.Refuse("with --exposure", _trials);
        if (call.Has(Index))
            call.Refuse("with --index", Coords, LonLat);
        ModelColumns columns = ReadColumns(call, table);
        if (columns.Levels.Count == 0 && !call.Has(_groups))
            call.Refuse("without a categorical covariate", _notMissing);
        int[] groups = table.Require(table.Rejoin(call.Names(_groups)));
        int[] coordinates = table.Require(columns.Coordinates);
        int[] values = table.Require(columns.Values);

        // Functionals need no index, and the rows' own numbers then stand in.
        bool counts = columns.IsNumbered && !call.Has(Index);
        columns = counts ? columns with { Coordinates = [ModelColumns.UsualIndex] } : columns;
        Inputs inputs = counts ? columns.ToInputs() : Inputs.Of(table, coordinates, columns.LonLat);
        if (
            (coordinates.Length == 0 && !counts)
            || values.Length == 0
            || coordinates.Concat(values).Distinct().Count() < coordinates.Length + values.Length
        )
            throw new ArgumentException(
                $"{(columns.IsNumbered ? "--index" : "--coords")} and --value must name different columns."
            );

        InvalidDataException NoValues(int column) =>
            new($"{table.Path}: {table.Describe(column)} has no values. {Gaps.Causes(table, column)}");
        double[] Column(int column)
        {
            double[] numbers = table.Numbers([column], allowMissing: true);
            return numbers.All(double.IsNaN) ? throw NoValues(column) : numbers;
        }

        foreach (int column in table.Require(columns.Covariates.Except(columns.Levels.Keys)).Where(table.IsEmpty))
            throw NoValues(column);
        double[] Optional(string? name) => name is null ? [] : Column(table.Require([name])[0]);
        return new Measurements(
            columns with
            {
                Dates = inputs.Dates,
                DateCovariates = [.. columns.Covariates.Where(name => table.IsDate(table.Require([name])[0]))],
            },
            inputs,
            counts
                ? [.. Enumerable.Range(0, table.Rows).Select(row => (double)row)]
                : table.Numbers(coordinates, allowMissing: false),
            Array.ConvertAll(values, Column),
            columns.ReadCovariates(table, table.Require(columns.Covariates)),
            Optional(call.Get(_noise)),
            Optional(columns.Size)
        )
        {
            SizesAreTrials = call.Has(_trials),
            Groups = Array.ConvertAll(groups, column =>
                (table.Names?[column] ?? $"{column + 1}", table.Texts(column, call.Names(_notMissing)))
            ),
            Gaps =
            [
                .. groups.SelectMany(column => Gaps.In(table, column, "and left out of the fit", call.Names(_notMissing))),
                .. columns
                    .Values.Union(columns.Covariates)
                    .Union(new[] { call.Get(_noise), columns.Size }.OfType<string>())
                    .SelectMany(name =>
                        Gaps.In(
                            table,
                            table.Require([name])[0],
                            "and left out of the fit",
                            columns.Levels.GetValueOrDefault(name)
                        )
                    ),
            ],
        };
    }

    private string[] Levels(Call call, Table table, int column)
    {
        string?[] texts = table.Texts(column, call.Names(_notMissing));
        string[] levels = [.. texts.OfType<string>().Distinct().Order(StringComparer.Ordinal)];
        if (levels.Length > 0 && levels.All(level => NumberText.IsLocalDate(level)))
            throw new InvalidDataException(
                $"{table.Path}: {table.Describe(column)} holds dates such as '{levels[0]}', which read two ways. Write them as year-month-day."
            );
        foreach (
            string[] alike in levels
                .GroupBy(Table.Loose)
                .Select(same => same.ToArray())
                .Where(same => same.Length > 1 && levels.Length <= MostLevels)
        )
            call.Warn(
                $"{table.Path}: {table.Describe(column)} has the levels '{alike[0]}' and '{alike[1]}', which were kept apart."
            );
        foreach (
            (string level, _) in texts
                .OfType<string>()
                .CountBy(text => text)
                .Where(entry => entry.Value == 1 && levels.Length <= MostLevels)
        )
            call.Warn(
                $"{table.Path}, line {table.LineOf(Array.IndexOf(texts, level))}: the level '{level}' of {table.Describe(column)} is in this row alone. Check its spelling."
            );
        return levels.Length is >= 2 and <= MostLevels
            ? levels
            : throw new InvalidDataException(
                $"{table.Path}: {table.Describe(column)} has {levels.Length} different values, but a categorical covariate needs 2 to {MostLevels}. {Gaps.Causes(table, column, levels)}".TrimEnd()
            );
    }

    private ModelColumns ReadColumns(Call call, Table table)
    {
        string[] Names(Option<string?> option) => table.Rejoin(call.Names(option));
        string[] coordinates = Names(call.Has(Index) ? Index : Coords);
        if (call.Has(Index) && coordinates.Length != 1)
            throw new ArgumentException("--index must name one column.");
        if (call.Get(LonLat) && Inputs.AreSwapped(table, table.Require(coordinates)))
            coordinates = [coordinates[1], coordinates[0], .. coordinates[2..]];
        string[] covariates = [.. Names(_covariates), .. Names(_categorical).Except(Names(_covariates))];
        string? size = call.Get(_exposure) ?? call.Get(_trials);
        IEnumerable<string> all = coordinates.Union(covariates).Union(Names(_value)).Union(size is null ? [] : [size]);
        int ColumnOf(string name) => table.Require([name])[0];

        // Words with digits in front, such as 1.234,5 or 12 m, are more likely numbers in an odd form than categories.
        bool IsCategorical(string name) =>
            Names(_categorical).Contains(name)
            || (
                table.IsText(ColumnOf(name))
                && !table
                    .Texts(ColumnOf(name), levels: [])
                    .All(text => text is null || (char.IsAsciiDigit(text[0]) && !NumberText.IsLocalDate(text)))
            );
        return new ModelColumns(coordinates, covariates, Names(_value), call.Get(LonLat))
        {
            IsNumbered = !call.Has(Coords),
            Size = size,
            Width = table.Columns,
            Levels = covariates
                .Where(IsCategorical)
                .Distinct()
                .ToDictionary(name => name, name => Levels(call, table, ColumnOf(name))),
            HeaderNames = all.Where(name => table.Names is not null && table.FindName(name) is null)
                .ToDictionary(name => name, name => table.Names![ColumnOf(name)]),
        };
    }
}
