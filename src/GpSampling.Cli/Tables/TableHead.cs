using System.Globalization;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>What stands above a table's data: a title, a header and units, or the head of a GeoEAS file. docs/formats.md states the rules.</summary>
internal sealed partial class TableHead
{
    private readonly TableSource _source;
    private readonly Census _census;
    private readonly List<EarlyLine> _lines;

    public TableHead(TableSource source, Census census, TableDialect dialect)
    {
        _source = source;
        _census = census;
        _lines = census.Early.FindAll(line => !census.IsComment(line));
        Width = census.Width;
        if (ReadGeoEas())
            return;

        int first = _lines.FindIndex(line => IsData(line, dialect.HasHeader));
        first += dialect.HasHeader == true && first == 0 ? 1 : 0;
        if (first < 0 || first == _lines.Count)
            throw new InvalidDataException($"{source.Path} has no rows of numbers.");
        _lines.RemoveRange(0, first);
        FirstLine = _lines[0].Line;
        List<EarlyLine> above = census.Early.FindAll(line => line.Line < FirstLine);
        if (dialect.HasHeader != false)
            ReadHeader(above);
        Titles = [.. above.Where(line => !census.IsComment(line) && !HeaderLines.Contains(line.Line)).Select(line => line.Line)];
        if (Names is null)
            RefuseAmbiguity(above, dialect);
    }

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

    public long[] Titles { get; private set; } = [];

    private static bool IsWhole(string field) => field.Length > 0 && field.All(char.IsAsciiDigit);

    private static bool Counts(IEnumerable<string> fields, int from) =>
        fields.Index().All(field => field.Item == $"{from + field.Index}");

    /// <summary>A title, the number of variables, a line with the name of each, and then the data.</summary>
    private bool ReadGeoEas()
    {
        string[] lines = _source.Start.ReplaceLineEndings("\n").Split('\n', 1003);
        static string FirstWord(string line) =>
            line.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries).FirstOrDefault("").Trim(',', ';');
        bool fits =
            lines.Length > Width + 2
            && FirstWord(lines[1]) == $"{Width}"
            && !NumberText.IsNumber(FirstWord(lines[0]))
            && lines[2..(2 + Width)]
                .All(line =>
                    FirstWord(line) is [char start, ..] word
                    && char.IsLetter(start)
                    && !NumberText.IsMissing(word)
                    && !line.Split(_source.Delimiter).Skip(1).Any(field => NumberText.IsNumber(field) && _source.Delimiter != ' ')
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

    /// <summary>Data have at least as many numbers as words in the numeric columns. Columns may be named by whole numbers too, such as years.</summary>
    private bool IsData(EarlyLine line, bool? hasHeader)
    {
        string[] fields = [.. line.Fields.Take(Width).Where((field, i) => _census.IsNumeric(i) && !NumberText.IsMissing(field))];
        string[] values = Array.FindAll(fields, field => Census.IsValue(field));
        int words = fields.Length - values.Length;
        if (line.Fields.Length != _census.Length && line.Used != Width)
            return words == 0 && values.Length > 0 && (values.Length == line.Used || line.Used > Width) && !IsAboveHeader(line);
        if (values.Length == 0)
            return line.Fields.All(field => NumberText.IsMissing(field))
                || fields.Any(field => char.IsAsciiDigit(field[0]) && fields.Length == 1);
        if (line.Used == 1 && Width > 1 && IsAboveHeader(line))
            return false;
        return hasHeader == false || !(words > values.Length || IsNumberedHeader(line, values, words));
    }

    private bool IsAboveHeader(EarlyLine line) =>
        _lines
            .SkipWhile(other => other.Line <= line.Line)
            .TakeWhile(other => other.Used != Width || !other.Fields.Any(field => Census.IsValue(field)))
            .Any(other => other.Used == Width);

    private bool IsNumberedHeader(EarlyLine line, string[] values, int words)
    {
        if (line.Fields[0].Length == 0 && line.Used > 1 && Counts(line.Fields[1..line.Used], from: 0))
            return true;
        if (!values.All(IsWhole) || values.Distinct().Count() < values.Length)
            return false;
        static bool IsYear(string field) => field is ['1', '8' or '9', _, _] or ['2', '0' or '1', _, _] && IsWhole(field);
        bool nextHasYears = _lines.Find(other => other.Line > line.Line)?.Fields.Any(IsYear) ?? true;
        bool hasText = line.Fields.Any(field =>
            field is [char start, ..] && char.IsLetter(start) && !NumberText.IsMissing(field)
        );
        return words >= 2 || (hasText && values.All(IsYear) && !nextHasYears);
    }

    /// <summary>The header is the last line above the data that names every column, unless that holds units.</summary>
    private void ReadHeader(List<EarlyLine> above)
    {
        bool hasPlain = above.Exists(line => !_census.IsComment(line) && NamesOf(line) is not null);
        List<(long Line, string[] Names)> run = [];
        foreach (EarlyLine line in Enumerable.Reverse(above).Where(line => !hasPlain || !_census.IsComment(line)))
        {
            if (NamesOf(line) is not { } names || run.Count == 3)
                break;
            run.Add((line.Line, names));
        }

        if (run.Count == 0)
            return;
        int chosen = run.Count > 1 && 2 * run[0].Names.Count(name => Unit().IsMatch(name)) >= run[0].Names.Length ? 1 : 0;
        Width = Math.Max(Width, Array.FindLastIndex(run[chosen].Names, name => name.Length > 0) + 1);
        RowNames = run[chosen].Names is ["", _, ..] ? 1 : 0;
        Names = run[chosen].Names[RowNames..Width];
        HeaderLines.AddRange(run.Take(chosen + 1).Select(entry => entry.Line).Order());
        OtherNames.AddRange(run.Select(entry => entry.Names.Skip(RowNames).ToArray()));
    }

    /// <summary>A name for each field of a row, with an empty one for row names, or null if the line has another length.</summary>
    private string[]? NamesOf(EarlyLine line)
    {
        string[] names = line.IsComment ? [line.Fields[0].TrimStart('#', ' '), .. line.Fields[1..]] : line.Fields;
        names = line.IsComment && _source.Delimiter == ' ' && names[0].Length == 0 ? names[1..] : names;
        int used = line.Used - (line.Fields.Length - names.Length);
        bool unitsWithGaps = names.Length >= Width && names.All(name => Unit().IsMatch(name));
        if ((used >= Width && used <= _census.Length) || unitsWithGaps)
            return names;
        return used == Width - 1 && used > 0 && !line.IsComment && HasRowNames(line) ? ["", .. names] : null;
    }

    /// <summary>Under a header that is one name short, the first column holds row names if it is quoted or counts, or pandas has indented the header.</summary>
    private bool HasRowNames(EarlyLine header)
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

    private void RefuseAmbiguity(List<EarlyLine> above, TableDialect dialect)
    {
        EarlyLine? last = above.FindLast(line => !_census.IsComment(line));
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
            && _lines.All(line => line.Fields is [string whole, string rest] && NumberText.IsNumber($"{whole},{rest}"));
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
