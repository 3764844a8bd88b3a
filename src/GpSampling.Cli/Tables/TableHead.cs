using System.Globalization;
using System.Text.RegularExpressions;
using static GpSampling.Cli.NumberText;

namespace GpSampling.Cli;

/// <summary>What stands above a table's data: a title, a header and units, or the head of a GeoEAS file. docs/formats.md states the rules.</summary>
internal sealed partial class TableHead
{
    private readonly TableSource _source;
    private readonly Census _census;
    private readonly List<KeptLine> _lines;

    public TableHead(TableSource source, Census census, TableDialect dialect)
    {
        _source = source;
        _census = census;
        Width = census.Width;
        var start = new DataStart(census, source.Delimiter, dialect);
        _lines = [.. start.Lines];
        Named = start.Named;
        if (!ReadGeoEas())
            ReadPlain(start.Find(), dialect);
        Asked = Names is null ? start.Asked : new(census, dialect.Asked.Select(Place).OfType<int>(), Width);
    }

    public AskedColumns Asked { get; }

    /// <summary>The first line of data.</summary>
    public long FirstLine { get; private set; }

    /// <summary>The fields of a row, with any row name.</summary>
    public int Width { get; private set; }

    /// <summary>1 if the first field is the row name that pandas and R write, and else 0.</summary>
    public int RowNames { get; private set; }

    public string[]? Names { get; private set; }

    /// <summary>Other lines of the header, whose names also find a column.</summary>
    public List<string[]> OtherNames { get; } = [];

    public List<long> HeaderLines { get; } = [];

    /// <inheritdoc cref="DataStart.Named"/>
    public KeptLine? Named { get; }

    public bool HasNoteBesideHeader { get; private set; }

    public long[] Titles { get; private set; } = [];

    /// <summary>Reads the header and the titles above the first row.</summary>
    private void ReadPlain(int first, TableDialect dialect)
    {
        if (first < 0 || first == _lines.Count)
            throw new InvalidDataException($"{_source.Path} has no rows of numbers.");
        _lines.RemoveRange(0, first);
        FirstLine = _lines[0].Line;
        List<KeptLine> above = _census.Early.FindAll(line => line.Line < FirstLine);
        if (dialect.HasHeader != false)
            ReadHeader(above, dialect.Asked);
        Titles = [.. above.Where(line => !_census.IsComment(line) && !HeaderLines.Contains(line.Line)).Select(line => line.Line)];
        if (Names is not null)
            return;
        RefuseAmbiguity(above, dialect);
        Width = _census.Extent;
    }

    /// <summary>The place in a row of a column that is given by name or by number.</summary>
    private int? Place(string name)
    {
        int column = OtherNames
            .Prepend(Names!)
            .Select(names => Array.FindIndex(names, other => Table.Loose(other) == Table.Loose(name)))
            .FirstOrDefault(found => found >= 0, -1);
        column = column < 0 && int.TryParse(name, out int number) ? number - 1 : column;
        return column >= 0 && column < Width - RowNames ? column + RowNames : null;
    }

    /// <summary>A title, the number of variables, a line with the name of each, and then the data.</summary>
    private bool ReadGeoEas()
    {
        string[] lines = _source.Start.ReplaceLineEndings("\n").Split('\n', 1003);
        static string FirstWord(string line) =>
            line.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries).FirstOrDefault("").Trim(',', ';');
        bool fits =
            lines.Length > Width + 2
            && FirstWord(lines[1]) == $"{Width}"
            && !IsNumber(FirstWord(lines[0]))
            && lines[2..(2 + Width)]
                .All(line =>
                    FirstWord(line) is [char start, ..] word
                    && char.IsLetter(start)
                    && !IsMissing(word)
                    && !line.Split(_source.Delimiter).Skip(1).Any(field => IsNumber(field) && _source.Delimiter != ' ')
                );
        if (!fits || _lines.Find(line => line.Line > 2 + Width)?.Used != Width)
            return false;
        Names = [.. lines[2..(2 + Width)].Select(line => line.Trim().TrimEnd(',', ';'))];
        OtherNames.Add(Array.ConvertAll(Names, FirstWord));
        FirstLine = 3 + Width;
        Titles = [1];
        HeaderLines.AddRange(Enumerable.Range(2, Width + 1).Select(line => (long)line));
        return true;
    }

    /// <summary>The last few lines that have a name for every column, from the bottom up.</summary>
    private List<(long Line, string[] Names)> LastNames(List<KeptLine> above)
    {
        bool hasPlain = above.Exists(line => !_census.IsComment(line) && NamesOf(line) is not null);
        List<(long Line, string[] Names)> run = [];
        foreach (KeptLine line in Enumerable.Reverse(above).Where(line => !hasPlain || !_census.IsComment(line)))
        {
            if (NamesOf(line) is not { } names || run.Count == 3)
                break;
            run.Add((line.Line, names));
        }

        return run;
    }

    /// <summary>The header is the last line above the data that names every column, unless that holds units, or the names asked for stand higher.</summary>
    private void ReadHeader(List<KeptLine> above, string[] asked)
    {
        bool HasAsked(IEnumerable<string> names) =>
            !asked.Where(name => !IsWhole(name)).Select(Table.Loose).Except(names.Select(Table.Loose)).Any();
        List<(long Line, string[] Names)> run = LastNames(above);
        int named = above.FindLastIndex(line => NamesOf(line) is { } names && HasAsked(names));
        if (named >= 0 && !HasAsked(run.SelectMany(entry => entry.Names)))
            run = LastNames(above[..(named + 1)]);
        if (run.Count == 0)
            return;
        string[] lowest =
        [
            .. run[0].Names.Take(run.Max(entry => NamedWidth(entry.Names))).Where((_, column) => _census.IsUsed(column)),
        ];
        int chosen = run.Count > 1 && 2 * lowest.Count(name => Unit().IsMatch(name)) >= lowest.Length ? 1 : 0;
        Width = NamedWidth(run[chosen].Names);
        HasNoteBesideHeader = run[chosen].Names.Skip(Width).Any(name => name.Length > 0);
        RowNames = run[chosen].Names is ["", _, ..] ? 1 : 0;
        Names = run[chosen].Names[RowNames..Width];
        HeaderLines.AddRange(run.Take(chosen + 1).Select(entry => entry.Line).Order());
        OtherNames.AddRange(run.Select(entry => entry.Names.Skip(RowNames).ToArray()));
    }

    /// <summary>A table ends at its last name. After a column with neither name nor content, only a named column that is used is part of it.</summary>
    private int NamedWidth(string[] names)
    {
        int width = Array.FindLastIndex(names, name => name.Length > 0) + 1;
        while (width > Width && !_census.IsUsed(width - 1) && names[width - 2].Length == 0)
            width = Array.FindLastIndex(names, width - 2, name => name.Length > 0) + 1;
        return width < Width && !HasOnlyNotesFrom(width) ? Width : width;
    }

    /// <summary>Whether the columns from one on lie beyond an empty one or the last name, or hold no numbers.</summary>
    private bool HasOnlyNotesFrom(int column) =>
        column > 1
        && (
            !_census.IsUsed(column)
            || (Named is { StartsWithHash: false } && column == Named.Used)
            || !Enumerable.Range(column, Width - column).Any(_census.HasValues)
        )
        && Enumerable.Range(0, column).Any(_census.HasValues);

    /// <summary>A name for each field of a row, with an empty one for row names, or null if the line is no header.</summary>
    private string[]? NamesOf(KeptLine line)
    {
        KeptLine bare = line.Uncommented(_source.Delimiter);
        string[] names = bare.Fields;
        int used = bare.Used;
        if (line.StartsWithHash && names.All(name => !Census.IsWord(name)))
            return null;

        // Rows may leave out a last column of remarks, and a header need not name the notes beside the table.
        bool isLonger = used > _census.Length && line.Line == FirstLine - 1 && !line.StartsWithHash && _source.Delimiter != ' ';
        if (isLonger ? !Census.HasValue(line) : used < Width && names.Length >= Width && HasOnlyNotesFrom(used))
            return names;
        bool unitsWithGaps = names.Length >= Width && names.All(name => Unit().IsMatch(name));
        if ((used >= Width && used <= _census.Length) || unitsWithGaps)
            return names;
        return used == Width - 1 && used > 0 && !line.StartsWithHash && HasRowNames(line) ? ["", .. names] : null;
    }

    /// <summary>Under a header that is one name short, the first column holds row names if it is quoted or counts, or pandas has indented the header.</summary>
    private bool HasRowNames(KeptLine header)
    {
        string[] first = [.. _lines.Select(line => line.Fields[0])];
        bool counts = first.Length > 1 && (Counts(first, from: 0) || Counts(first, from: 1));
        bool indexed = _source.Delimiter == ' ' && header.IsIndented && first.All(IsWhole);
        bool quoted =
            header.StartsWithQuote
            && _lines.All(line => line.StartsWithQuote)
            && !_lines.All(line => line.Fields[0].Contains(',') || line.Fields[0].Contains('.'));
        return header.Fields.Length == Width - 1 && (quoted || indexed || (counts && header.Used > 1));
    }

    private void RefuseAmbiguity(List<KeptLine> above, TableDialect dialect)
    {
        KeptLine? last = above.FindLast(line => !_census.IsComment(line));
        if (dialect.HasHeader != false && last is { Used: > 1 })
        {
            if (_source.Delimiter != ' ' && last.Line == FirstLine - 1)
                throw _source.Error(
                    FirstLine,
                    $"this row has {Width} fields, but the header has {last.Used}. If that is a title, give --header no"
                );
            if (
                last.Used == Width - 1
                && _lines.All(line => IsWhole(line.Fields[0]))
                && _lines.DistinctBy(line => line.Fields[0]).Count() == _lines.Count
                && _lines.Count > 1
            )
                throw _source.Error(
                    last.Line,
                    "this may be a title, or a header over row names. Name the first column, or give --header no"
                );
        }

        if (
            dialect.HasHeader is null
            && _lines.Count > 1
            && Counts(_lines[0].Fields, from: 0)
            && !Enumerable.Range(0, Width).All(FirstRowFits)
        )
            throw _source.Error(FirstLine, "this may be data or a header of column numbers. Give --header yes or no");
        bool wholePairs =
            _source is { Delimiter: ',', IsWorkbook: false }
            && dialect is { Delimiter: null, Decimal: null }
            && Width == 2
            && _lines.All(line => line.Fields is [string whole, string rest] && IsNumber($"{whole},{rest}"));
        if (
            wholePairs
            && (
                last is not null
                || _lines.Exists(line => line.Fields[1] is ['0', _, ..] || line.Fields[0] == "-0")
                || _lines.All(line => line.Fields[0] == "0")
            )
        )
            throw _source.Error(
                FirstLine,
                "this may be two columns, or one with decimal commas. Give --delimiter , or --decimal comma"
            );
    }

    /// <summary>Whether a column's first value is plainly one of its data: it comes again, or the next two go on from it in even steps.</summary>
    private bool FirstRowFits(int column)
    {
        string[] fields = [.. _lines.Select(line => line.Fields.ElementAtOrDefault(column) ?? "")];
        double[] start =
        [
            .. fields
                .Take(3)
                .Select(field =>
                    double.TryParse(field.Replace(',', '.'), CultureInfo.InvariantCulture, out double value) ? value : double.NaN
                ),
        ];
        return fields.Skip(1).Contains(fields[0])
            || (start is [double a, double b, double c] && Math.Abs(c - (2 * b) + a) <= 1e-3 * Math.Abs(b - a));
    }

    [GeneratedRegex(
        @"^(|-+|[\[(].*[\])]|[kcmµu]?[mglLs]|ft|%|pp[mbt]|°.?|deg\w*|[CKF]|h|d|days?|yr|[kMGh]?Pa|\w{1,3}/\w{1,3}|m[23²³])$",
        RegexOptions.ExplicitCapture
    )]
    private static partial Regex Unit();
}
