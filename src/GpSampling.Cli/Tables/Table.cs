using System.Runtime.InteropServices;
using System.Text;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>A table whose shape is settled. Its columns are streamed from the file when asked for. What could be read in two ways is refused.</summary>
internal sealed class Table : IDisposable
{
    // Wider tables are matrices, whose rows are no records.
    private const int MostWatched = 100;

    private readonly TableSource _source;
    private readonly TableDialect _dialect;
    private readonly Action<string> _warn;
    private readonly TableHead _head;
    private readonly TableBody _body;

    private Table(TableSource source, TableDialect dialect, Action<string> warn)
    {
        _source = source;
        _dialect = dialect;
        _warn = warn;
        var census = new Census(source);
        _head = new TableHead(source, census, dialect);
        _body = new TableBody(source, census, _head, dialect.Missing ?? [], warn);
    }

    public string Path => _source.Path;

    /// <summary>The header, if there is one.</summary>
    public string[]? Names => _head.Names;

    public int Columns => _body.Facts.Length;

    public int Rows => _body.Rows;

    public static Table Read(string path, TableDialect dialect, Action<string>? warn = null)
    {
        warn ??= _ => { };
        var source = new TableSource(path, dialect, warn);
        try
        {
            return new Table(source, dialect, warn);
        }
        catch (OutOfMemoryException error)
        {
            source.Dispose();
            throw new InvalidDataException(
                $"{path} has lines too long for the {Limits.Size(Limits.Memory)} of memory. Save so wide an array as .npy.",
                error
            );
        }
        catch
        {
            source.Dispose();
            throw;
        }
    }

    /// <summary>Whether a field is one of the user's codes for no data. A huge one may have been rounded to single precision.</summary>
    public static bool IsCode(ReadOnlySpan<char> field, string[] codes)
    {
        foreach (string code in codes)
        {
            bool numeric =
                NumberText.TryParse(code, decimalComma: false, out double wanted)
                & NumberText.TryParse(field, field.Contains(','), out double value);

            // A huge code has often been through single precision.
            double slack = Math.Abs(wanted) > 1e15 ? 1e-5 * Math.Abs(wanted) : 0;
            if (numeric ? Math.Abs(value - wanted) <= slack : field.SequenceEqual(code))
                return true;
        }

        return false;
    }

    /// <summary>A name whatever its case and spacing.</summary>
    public static string Loose(string name) =>
        string.Concat(name.Normalize(NormalizationForm.FormC).Where(c => !char.IsWhiteSpace(c) && c is not ('_' or '\'' or '"')))
            .ToUpperInvariant();

    public bool IsDate(int column) => _body.Facts[column].HasDates;

    public bool IsEmpty(int column) => _body.Facts[column] is { HasWords: false, HasNumbers: false, HasDates: false };

    /// <summary>Whether a column holds words and no numbers.</summary>
    public bool IsText(int column) => _body.Facts[column] is { HasWords: true, HasNumbers: false, HasDates: false };

    /// <summary>The column of a name, or of a number from 1. Null if there is none.</summary>
    public int? Find(string name) =>
        FindName(name) ?? (int.TryParse(name, out int number) && number >= 1 && number <= Columns ? number - 1 : null);

    public int? FindName(string name)
    {
        int[] Matches(string[] names, Func<string, string> form) =>
            [.. Enumerable.Range(0, Math.Min(Columns, names.Length)).Where(column => form(names[column]) == form(name))];
        IEnumerable<int[]> found = Names is null
            ? []
            : _head.OtherNames.Prepend(Names).Select(names => Matches(names, Loose)).Prepend(Matches(Names, text => text));
        return found.FirstOrDefault(columns => columns.Length > 0) switch
        {
            null => null,
            [int column] => column,
            _ => throw new InvalidDataException($"{Path}: several columns are called '{name}'. Rename one, or give its number."),
        };
    }

    /// <summary>Mends a list that was split at commas, where those belong to a name.</summary>
    public string[] Rejoin(string[] parts)
    {
        if (parts.Length == 0)
            return [];
        int length = Enumerable
            .Range(2, parts.Length - 1)
            .LastOrDefault(count => FindName(string.Join(',', parts[..count])) is not null, 1);
        return [length == 1 ? parts[0] : Names![FindName(string.Join(',', parts[..length]))!.Value], .. Rejoin(parts[length..])];
    }

    public int[] Require(IEnumerable<string> names) =>
        [
            .. names.Select(name =>
                Find(name)
                ?? throw new InvalidDataException(
                    $"{Path} has no column '{name}'. {(Names is null ? $"It has no header, so give numbers from 1 to {Columns}" : $"It has: {string.Join(", ", Names)}")}."
                )
            ),
        ];

    /// <summary>Some columns, row after row. A date is in days since 1970. A missing value is NaN where that is allowed. A word is refused, with any cure.</summary>
    public double[] Numbers(int[] columns, bool allowMissing, string cure = "")
    {
        if (columns.Length == 0)
            return [];
        bool comma = UsesDecimalComma(columns);
        double[] values = Allocate((long)Rows * columns.Length);
        int at = 0;
        foreach (RecordReader record in _body.Read())
        {
            for (int i = 0; i < columns.Length; i++, at++)
                values[at] = Parse(record, columns[i], comma, allowMissing, cure);
        }

        foreach ((int i, int column) in columns.Index().Where(_ => Columns <= MostWatched))
        {
            foreach (
                (int row, string reason) in Suspects.In(row => values[(row * columns.Length) + i], Rows, mayBeTotal: allowMissing)
            )
                _warn($"{Path}, line {LineOf(row)} (row {row + 1}), {Describe(column)}: {reason}.");
        }

        return values;
    }

    /// <summary>A column as text, with null where it is missing. "None" and the given levels are words like any other.</summary>
    public string?[] Texts(int column, string[] levels)
    {
        var known = new HashSet<string>().GetAlternateLookup<ReadOnlySpan<char>>();
        string? Text(RecordReader record)
        {
            ReadOnlySpan<char> field = record[_head.RowNames + column];
            if (IsMissing(field, levels))
                return null;
            known.Add(field);
            return known.TryGetValue(field, out string? text) ? text : null;
        }

        return [.. _body.Read().Select(Text)];
    }

    /// <summary>The lines where a column is missing, for each spelling. Levels are given for a column of text.</summary>
    public IEnumerable<LineList> Missing(int column, string[]? levels)
    {
        Dictionary<string, LineList> found = [];
        foreach (RecordReader record in _body.Facts[column].HasGaps ? _body.Read() : [])
        {
            ReadOnlySpan<char> field = record[_head.RowNames + column];
            if (IsMissing(field, levels))
                (CollectionsMarshal.GetValueRefOrAddDefault(found, field.ToString(), out _) ??= new()).Add(record.Line, field);
        }

        return found.Values;
    }

    public long LineOf(int row) => _body.Read().ElementAt(row).Line;

    public string Describe(int column) => Names is null ? $"column {column + 1}" : $"column '{Names[column]}'";

    /// <summary>What was read, and what was not.</summary>
    public JsonObject Report() =>
        new()
        {
            ["rows"] = Rows,
            ["columns"] = Columns,
            ["names"] = Names is null || Columns > MostWatched ? null : new JsonArray([.. Names.Select(name => (JsonNode)name)]),
            ["headerLines"] = new JsonArray([.. _head.HeaderLines.Select(line => (JsonNode)line)]),
            ["skipped"] = Skipped(),
        };

    public void Dispose() => _source.Dispose();

    private JsonObject Skipped()
    {
        var skipped = new JsonObject
        {
            ["titleLines"] = new JsonArray([.. _head.Titles.Select(line => (JsonNode)line)]),
            ["comments"] = _body.Comments,
            ["blankLines"] = _body.Blanks,
            ["rowNames"] = _head.RowNames > 0,
        };
        if (_body.NotesBeside.Count > 0)
            skipped["notesBeside"] = _body.NotesBeside.ToJson();
        if (_body.NotesBelow.Count > 0)
            skipped["notesBelow"] = _body.NotesBelow.ToJson();
        return skipped;
    }

    private double[] Allocate(long count)
    {
        try
        {
            return new double[count];
        }
        catch (Exception error) when (error is OutOfMemoryException or OverflowException)
        {
            throw new InvalidDataException(
                $"{Path}: its {count:N0} numbers need {count * 8e-6:N0} MB, which is more than there is. Use fewer rows or columns.",
                error
            );
        }
    }

    private bool IsMissing(ReadOnlySpan<char> field, string[]? levels = null) =>
        (NumberText.IsMissing(field) || IsCode(field, _dialect.Missing ?? []))
        && (levels is null || !(field.Equals("none", StringComparison.OrdinalIgnoreCase) || levels.Contains(field.ToString())));

    private double Parse(RecordReader record, int column, bool comma, bool allowMissing, string cure)
    {
        ReadOnlySpan<char> field = record[_head.RowNames + column];
        double value;
        bool parsed = IsDate(column) ? NumberText.TryParseDate(field, out value) : NumberText.TryParse(field, comma, out value);
        if (parsed && !IsCode(field, _dialect.Missing ?? []))
            return value;
        if (allowMissing && IsMissing(field))
            return double.NaN;
        string shown = NumberText.Shortened(field);
        string cause = field switch
        {
            NumberText.Uncalculated => $"is {Gaps.NoResult}",
            _ when IsMissing(field) => $"is missing ('{shown}'), which is not allowed here",
            _ when NumberText.IsLocalDate(field) =>
                $"is '{shown}'. Such a date reads two ways, with the day or the month first. Write it as year-month-day",
            _ when NumberText.HasNamedZone(field) => $"is '{shown}'. Write its zone as UTC, or as an offset such as +01:00",
            _ when IsDate(column) => $"is '{shown}', which is not a date like the others",
            _ =>
                $"is '{shown}', which is not a finite number with a decimal {(comma ? "comma" : "point")} and no group separators{cure}"
                    + (allowMissing && !IsText(column) ? $". If it stands for no data, give --missing \"{shown}\"" : ""),
        };
        throw _source.Error(record.Line, $"{Describe(column)} {cause}");
    }

    /// <summary>A point is a decimal mark unless semicolons separate the fields. The other mark must be proven somewhere in the file.</summary>
    private bool UsesDecimalComma(int[] columns)
    {
        if (_dialect.Decimal is not null)
            return _dialect.Decimal == "comma";
        bool semicolons = _source.Delimiter == ';' && Columns > 1;
        bool hasComma = columns.Any(column => _body.Facts[column].HasComma);
        bool doubtful = hasComma
            ? !_body.ProvesComma && !(semicolons && !_body.ProvesPoint)
            : semicolons && !_body.ProvesPoint && columns.Any(column => _body.Facts[column].HasPoint);
        foreach (RecordReader record in doubtful ? _body.Read() : [])
        {
            foreach (
                string field in columns
                    .Select(column => record[_head.RowNames + column].ToString())
                    .Where(field => NumberText.MayBeThousands(field) && field.Contains(hasComma ? ',' : '.'))
            )
                throw _source.Error(
                    record.Line,
                    $"the mark in '{field}' may be a decimal one or separate thousands. Give --decimal point or comma, and remove any group separators"
                );
        }

        return hasComma;
    }
}
