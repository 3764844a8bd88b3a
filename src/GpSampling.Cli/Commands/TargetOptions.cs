using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The options that say where to predict: at the rows of a file, or at the cells of a raster.</summary>
internal sealed class TargetOptions(Verb verb, TotalOptions totals)
{
    // Targets are far from the data beyond this share of the data's extent. Single sites may well be meant to lie outside.
    private const double FarBox = 0.25;
    private const double FarSites = 2;

    private readonly Option<string?> _at = verb.Option<string?>(
        "--at",
        "The sites, with the model's coordinates and covariates. If it has the value column too, the prediction is scored."
    );
    private readonly Option<string?> _coords = verb.Option<string?>(
        "--coords",
        "The columns of the coordinates, if their names differ from the data's."
    );
    private readonly Option<string?> _index = verb.Option<string?>(
        "--index",
        "For a model of numbered unknowns: their column, if its name differs from the data's."
    );
    private readonly Option<string?> _box = verb.Option<string?>(
        "--box",
        "XMIN,YMIN,XMAX,YMAX: predict at the centres of a raster's cells, in the first two coordinates."
    );
    private readonly Option<double?> _cell = verb.Option<double?>("--cell", "The side of those cells.");
    private readonly Option<string?> _hold = verb.Option<string?>(
        "--hold",
        "With --box: the other inputs, the covariates and any levels of groups, such as day=2020-06-01,soil=clay."
    );
    private readonly Option<double?> _maxDistance = verb.Option<double?>(
        "--max-distance",
        "Give no data where no observation is this near, in the first two coordinates. With --lonlat it is in km."
    );

    /// <summary>The targets that get data: those with all their covariates, and near enough to the sites of the <paramref name="data"/>.</summary>
    public TargetRows Read(Call call, ModelColumns columns, string? value, Observations data, bool hasFunctionals)
    {
        Sites observed = data.Sites;
        if (call.Get(_maxDistance) <= 0)
            throw new ArgumentException("--max-distance must be positive.");
        call.Refuse(
            columns.IsNumbered ? "to a model without coordinates" : "to a model with coordinates",
            columns.IsNumbered ? [_coords, _maxDistance] : [_index]
        );
        TargetRows all = ReadAll(call, columns, value, data, hasFunctionals);
        TargetLevels.Warn(call, all, data);
        Inputs inputs = columns.ToInputs();
        if (!observed.Periods.ContainsAnyExcept(0) && !columns.IsNumbered)
            TargetChecks.WarnIfFar(call, inputs, inputs.ToPlaces(observed), all.Places, call.Has(_box) ? FarBox : FarSites);
        int count = all.Places.Length / inputs.Names.Length;
        int width = all.Covariates.Length / count;
        bool[] kept =
        [
            .. Enumerable.Range(0, count).Select(row => !all.Covariates.AsSpan(row * width, width).Contains(double.NaN)),
        ];
        if (!kept.Contains(true))
            throw new InvalidDataException($"{call.Get(_at)} has no row with all its covariates.");
        if (call.Get(_maxDistance) is not { } distance)
            return all.Only(kept);

        var vicinity = new Vicinity(observed, inputs.LonLat ? 3 : Math.Min(2, inputs.Dimension));
        Sites sites = inputs.ToSites(all.Places);
        for (int row = 0; row < count; row++)
            kept[row] = kept[row] && vicinity.Reaches(sites[row], distance);
        return kept.Contains(true)
            ? all.Only(kept)
            : throw new ArgumentException($"No target is within --max-distance {distance} of an observation.");
    }

    private TargetRows ReadAll(Call call, ModelColumns columns, string? value, Observations data, bool hasFunctionals)
    {
        if (call.Has(_at) == call.Has(_box) || call.Has(_box) != call.Has(_cell))
            throw new ArgumentException("Give either --at, or --box with --cell.");
        call.Refuse(call.Has(_at) ? "with --at" : "with --box", call.Has(_at) ? _hold : _coords);
        if (call.Get(_at) is not { } path)
            return totals.Read(call, InBox(call, columns, data.GroupNames), table: null);
        Option<string?> renaming = columns.IsNumbered ? _index : _coords;
        string[] asked = call.Has(renaming)
            ? call.Names(renaming)
            : [.. columns.Coordinates.Union(columns.Covariates).Select(columns.NameOf)];
        Table? table = ArrayFile.IsNumPy(path) ? null : call.ReadTable(path, [.. asked, .. totals.Columns(call)]);
        if (table is not null && call.Has(renaming))
            columns = Renamed(columns, table.Rejoin(call.Names(renaming)));

        // Functionals need no index, and the rows' own numbers then stand in.
        bool counts =
            columns.IsNumbered
            && hasFunctionals
            && table is not null
            && table.FindName(columns.NameOf(columns.Coordinates[0])) is null;
        columns = counts ? columns with { Coordinates = [] } : columns;
        string[] needed = [.. columns.Coordinates.Union(columns.Covariates)];
        TargetRows rows = table is null
            ? InOrder(call, ArrayFile.ReadNumPy(path), path, columns, needed)
            : InTable(call, table, columns, needed.Zip(Locate(call, table, columns, needed)).ToDictionary(), value) with
            {
                Levels = TargetLevels.Read(table, data, columns.Width),
            };
        return totals.Read(call, counts ? rows.Counted(table!.Rows) : rows, table);
    }

    /// <summary>Covariates that are coordinates too follow them.</summary>
    private static ModelColumns Renamed(ModelColumns columns, string[] coordinates) =>
        coordinates.Length == columns.Coordinates.Length
            ? columns with
            {
                Coordinates = coordinates,
                Covariates =
                [
                    .. columns.Covariates.Select(name =>
                        Array.IndexOf(columns.Coordinates, name) is int axis and >= 0 ? coordinates[axis] : name
                    ),
                ],
                HeaderNames = columns.HeaderNames.Where(entry => !coordinates.Contains(entry.Key)).ToDictionary(),
            }
            : throw new ArgumentException($"--coords must name {columns.Coordinates.Length} columns, as the model has.");

    /// <summary>Without names, the columns are the coordinates and then those covariates that are not coordinates themselves.</summary>
    private static TargetRows InOrder(Call call, NumberArray all, string path, ModelColumns columns, string[] needed)
    {
        if (all.Columns != needed.Length || columns.Levels.Count > 0)
            throw new InvalidDataException(
                $"{path} has shape {all.ShapeText}, but needs the {needed.Length} columns {string.Join(", ", needed)}, and a table if any is categorical."
            );
        foreach ((int column, string name) in needed.Index())
        {
            string where = $"{path}: '{columns.NameOf(name)}'";
            TargetChecks.WarnOfKind(call, where, all.Values[column], isDate: false, columns.WasDate(name));
            int missing = Enumerable
                .Range(0, all.Shape[0])
                .Count(row => double.IsNaN(all.Values[(row * needed.Length) + column]));
            if (missing > 0 && !columns.Coordinates.Contains(name))
                call.Warn($"{where} is NaN in {missing} rows, where the output has no data.");
        }

        double[] Pick(string[] names) =>
            [.. all.Values.Chunk(needed.Length).SelectMany(row => names.Select(name => row[Array.IndexOf(needed, name)]))];
        return new TargetRows(Pick(columns.Coordinates), Pick(columns.Covariates));
    }

    private static TargetRows InTable(Call call, Table table, ModelColumns columns, Dictionary<string, int> places, string? value)
    {
        int[] coordinates = Array.ConvertAll(columns.Coordinates, name => places[name]);
        foreach (
            (int input, int column) in coordinates
                .Index()
                .Where(entry => table.IsDate(entry.Item) != columns.Dates.Contains(entry.Index) && !table.IsText(entry.Item))
        )
            throw new InvalidDataException(
                $"{table.Path}: {table.Describe(column)} must hold {(columns.Dates.Contains(input) ? "ISO dates" : "numbers")}, as the data did."
            );
        foreach (string name in columns.Covariates.Except(columns.Coordinates))
            WarnOfCovariate(call, table, places[name], columns.Levels.GetValueOrDefault(name), columns.WasDate(name));
        double[]? Named(string? name) =>
            name is not null && table.FindName(columns.NameOf(name)) is { } column
                ? table.Numbers([column], allowMissing: true)
                : null;
        double[]? sizes = columns.Size is null ? [] : Named(columns.Size);
        return new TargetRows(
            coordinates.Length == 0 ? [] : table.Numbers(coordinates, allowMissing: false),
            columns.ReadCovariates(table, Array.ConvertAll(columns.Covariates, name => places[name]))
        )
        {
            Truth = sizes is null
                ? null
                : Named(value)
                    ?.Select((truth, row) => double.IsNaN(sizes.ElementAtOrDefault(row)) ? double.NaN : truth)
                    .ToArray(),
            Sizes = sizes ?? [],
        };
    }

    private static void WarnOfCovariate(Call call, Table table, int column, string[]? levels, bool? wasDate)
    {
        foreach (string gap in Gaps.In(table, column, "where the output has no data", levels))
            call.Warn(gap);
        if (levels is not null || wasDate is null || wasDate == table.IsDate(column) || table.IsEmpty(column))
            return;
        double first = table.Numbers([column], allowMissing: true).First(double.IsFinite);
        TargetChecks.WarnOfKind(call, $"{table.Path}: {table.Describe(column)}", first, table.IsDate(column), wasDate);
    }

    /// <summary>Names come first. Columns that the data had by number are taken so only where the layout leaves no doubt.</summary>
    private int[] Locate(Call call, Table table, ModelColumns columns, string[] needed)
    {
        int?[] byName = Array.ConvertAll(needed, name => table.FindName(columns.NameOf(name)));
        if (byName.All(column => column is not null))
            return [.. byName.Select(column => column!.Value)];
        if (call.Has(_coords) && table.Names is not null)
            return table.Require(needed.Select(columns.NameOf));
        bool numbered = needed.All(name => name.All(char.IsAsciiDigit));
        int?[] byAxis = [.. columns.ToInputs().Names.Select(table.FindName)];
        if (
            numbered
            && needed.Length == byAxis.Length
            && byAxis.All(column => column is not null)
            && table.Columns != columns.Width
        )
            return [.. byAxis.Select(column => column!.Value)];
        if (numbered && columns.Width == 0 && !call.Has(_coords) && table.Names is { } names && table.Columns >= needed.Length)
            call.Warn(
                $"the model has no names for its columns, so they are taken in order: {string.Join(", ", names.Take(needed.Length))}. Give --coords if that is wrong."
            );
        if (table.Columns == needed.Length && (table.Names is null || numbered) && !(call.Has(_coords) && numbered))
            return [.. Enumerable.Range(0, needed.Length)];
        if (numbered && !call.Has(_coords) && columns.Width > 0 && table.Columns != columns.Width)
            throw new InvalidDataException(
                $"{table.Path} has {table.Columns} columns, but the data had {columns.Width}. Say which are the coordinates with --coords."
            );
        return table.Require(needed);
    }

    private TargetRows InBox(Call call, ModelColumns columns, IReadOnlyList<string> groups)
    {
        if (columns.Coordinates.Length < 2)
            throw new ArgumentException("--box needs a model of at least two coordinates. Give --at.");

        // Each coordinate and covariate is held three times over, beside the columns of the output and the cell's number.
        int bytesPerCell = sizeof(double) * ((3 * (columns.ToInputs().Dimension + columns.CovariateNames().Length)) + 6);
        var raster = Raster.Over(call.Numbers(_box), call.Get(_cell)!.Value, bytesPerCell, call.Warn);
        Dictionary<string, string> held = [];
        foreach (string[] parts in call.Names(_hold).Select(text => text.Split('=', 2)))
            held[Table.Loose(parts[0])] =
                parts.Length == 2
                    ? parts[1].Trim()
                    : throw new ArgumentException($"--hold needs name=value, but got '{parts[0]}'.");
        string[] others = [.. columns.Coordinates.Union(columns.Covariates).Skip(2).Select(columns.NameOf)];
        IEnumerable<string> optional = groups.Select(Table.Loose).Except(others.Select(Table.Loose));
        if (!held.Keys.Except(optional).Order().SequenceEqual(others.Select(Table.Loose).Order()))
            throw new ArgumentException(
                $"With --box, --hold must give a value for {(others.Length == 0 ? "nothing" : $"each of: {string.Join(", ", others)}")}."
            );

        double[] Fixed(string name)
        {
            string text = held[Table.Loose(columns.NameOf(name))];
            if (!columns.Levels.TryGetValue(name, out string[]? levels))
            {
                bool isDate = NumberText.TryParseDate(text, out double days);
                double number = isDate ? days : Call.Number(text, _hold);
                TargetChecks.WarnOfKind(call, $"--hold {columns.NameOf(name)}", number, isDate, columns.WasDate(name));
                return [number];
            }

            return levels.Contains(text)
                ? [.. levels.Skip(1).Select(level => level == text ? 1 : 0)]
                : throw new ArgumentException($"--hold has '{text}', but the model knows only {string.Join(", ", levels)}.");
        }

        Dictionary<string, double[]> constants = columns
            .Coordinates.Union(columns.Covariates)
            .Skip(2)
            .ToDictionary(name => name, Fixed);
        double[] Columns(string[] names) =>
            [
                .. raster
                    .Centers()
                    .SelectMany(center =>
                        names.SelectMany(name =>
                            constants.GetValueOrDefault(name) ?? [name == columns.Coordinates[0] ? center.X : center.Y]
                        )
                    ),
            ];
        double[] places = Columns(columns.Coordinates);
        string[] given = [.. groups.Where(group => held.ContainsKey(Table.Loose(group)))];
        return new TargetRows(places, Columns(columns.Covariates))
        {
            Raster = raster,
            Levels = given.ToDictionary(
                group => group,
                group =>
                    Enumerable.Repeat<string?>(held[Table.Loose(group)], places.Length / columns.Coordinates.Length).ToArray()
            ),
            Held = [.. others.Union(given).Select(name => $"{name} = {held[Table.Loose(name)]}")],
        };
    }
}
