using System.Text.RegularExpressions;
using static GpSampling.Cli.NumberText;

namespace GpSampling.Cli;

/// <summary>Finds a table's first row, by the columns that are asked for where it can, and else by all the numeric ones.</summary>
internal sealed partial class DataStart
{
    private readonly Census _census;
    private readonly char _delimiter;
    private readonly bool? _hasHeader;

    public DataStart(Census census, char delimiter, TableDialect dialect)
    {
        _census = census;
        _delimiter = delimiter;
        _hasHeader = dialect.HasHeader;
        (Named, int[] asked) = _hasHeader == false ? (null, []) : FindAsked(dialect.Asked);
        if (dialect.Asked.All(IsWhole))
            asked =
            [
                .. dialect.Asked.Select(name => int.TryParse(name, out int number) ? number - 1 : -1).Where(place => place >= 0),
            ];
        Asked = new(census, asked, Width);
        census.FirstIsSpare = asked.Length > 0 && !asked.Contains(0);
        Lines = census.Early.FindAll(line => !census.IsComment(line));
    }

    public AskedColumns Asked { get; }

    /// <summary>The first line that names all the columns asked for.</summary>
    public KeptLine? Named { get; }

    /// <summary>The early lines that are no comments.</summary>
    public List<KeptLine> Lines { get; }

    private int Width => _census.Width;

    /// <summary>The place of the first row among <see cref="Lines"/>, which lies outside them if there is none.</summary>
    public int Find()
    {
        int first = Lines.FindIndex(line => IsData(line, _hasHeader));
        int filled = Lines.FindIndex(line => line.Line > Named?.Line && Asked.AreHalfFilled(line) && !IsAboveHeader(line));
        if (filled >= 0 && (first < 0 || filled < first || IsInTitle(first, Named!)))
            first = filled;
        while (first > 0 && IsOddRow(Lines[first - 1]))
            first--;
        return _hasHeader == true && first == 0 && Named is not { StartsWithHash: true } ? 1 : first;
    }

    /// <summary>The first line that names all columns asked for, and their places in a row.</summary>
    private (KeptLine? Line, int[] Fields) FindAsked(string[] names)
    {
        string[] wanted = Array.ConvertAll(names, Table.Loose);
        foreach (KeptLine line in wanted.All(IsWhole) ? [] : _census.Early)
        {
            string[] fields = Array.ConvertAll(line.Uncommented(_delimiter).Fields, Table.Loose);
            int Numbered(string name) =>
                int.TryParse(name, out int number) && number > 0 ? number - (fields is ["", ..] ? 0 : 1) : -1;
            int[] places = Array.ConvertAll(wanted, name =>
                Array.IndexOf(fields, name) is int place and >= 0 ? place : Numbered(name)
            );
            int rowNames = fields.Length == Width - 1 ? 1 : 0;
            bool isSentence = fields.Length > _census.Length && (line.StartsWithHash || _delimiter == ' ');
            if (!places.Contains(-1) && fields.Length + rowNames >= Width && !isSentence)
                return (line, Array.ConvertAll(places, place => place + rowNames));
        }

        return (null, []);
    }

    /// <summary>Whether what looks like the first row is the named line itself, or above it in a few lines of settings or in a table of its own.</summary>
    private bool IsInTitle(int first, KeptLine named) =>
        !named.StartsWithHash
        && Lines[first].Line <= named.Line
        && (
            !_census.Early.Exists(line => line.Line == named.Line - 1)
            || !Lines.Skip(first).TakeWhile(line => line.Line < named.Line).Any(Asked.AreFilled)
        );

    /// <summary>A row with more words than numbers shows by the columns asked for, or by what stands for its numbers: &lt;0.1, a dash, or one word twice.</summary>
    private bool IsOddRow(KeptLine line)
    {
        string[] fields = [.. line.Fields.Take(Width).Where((_, i) => _census.HasValues(i))];
        string[] words = Array.FindAll(fields, field => Census.IsWord(field));
        return line.Count == _census.Length
            && words.Length > 0
            && fields.Any(field => Census.IsValue(field))
            && (
                (Asked.AreKnown && Asked.AreFilled(line))
                || words.CountBy(word => word).All(word => word.Value > 1 || StandIn().IsMatch(word.Key))
            );
    }

    /// <summary>Data have at least as many numbers as words in the numeric columns. Columns may be named by whole numbers too, such as years.</summary>
    private bool IsData(KeptLine line, bool? hasHeader)
    {
        string[] fields = [.. line.Fields.Take(Width).Where((field, i) => _census.IsNumeric(i) && !IsMissing(field))];
        string[] values = Array.FindAll(fields, field => Census.IsValue(field));
        int words = fields.Length - values.Length;
        if (line.Fields.Length != _census.Length && line.Used != Width)
            return words == 0 && values.Length > 0 && (values.Length == line.Used || line.Used > Width) && !IsAboveHeader(line);
        if (values.Length == 0)
            return line.Fields.All(field => IsMissing(field))
                || fields.Any(field => char.IsAsciiDigit(field[0]) && fields.Length == 1);
        if (line.Used == 1 && Width > 1 && IsAboveHeader(line))
            return false;
        return hasHeader == false || !(words > values.Length || IsNumberedHeader(line, values, words));
    }

    private bool IsAboveHeader(KeptLine line) =>
        Lines
            .SkipWhile(other => other.Line <= line.Line)
            .TakeWhile(other => other.Used != Width || !other.Fields.Any(field => Census.IsValue(field)))
            .Any(other => other.Used == Width);

    private bool IsNumberedHeader(KeptLine line, string[] values, int words)
    {
        if (line.Fields[0].Length == 0 && line.Used > 1 && Counts(line.Fields[1..line.Used], from: 0))
            return true;
        if (!values.All(IsWhole) || values.Distinct().Count() < values.Length)
            return false;
        static bool IsYear(string field) => field is ['1', '8' or '9', _, _] or ['2', '0' or '1', _, _] && IsWhole(field);
        bool nextHasYears = Lines.Find(other => other.Line > line.Line)?.Fields.Any(IsYear) ?? true;
        bool hasText = line.Fields.Any(field => field is [char start, ..] && char.IsLetter(start) && !IsMissing(field));
        return words >= 2 || (hasText && values.All(IsYear) && !nextHasYears);
    }

    [GeneratedRegex(
        @"^([<>≤≥~#].*|\W+|n\.?[dam]\.?|b\.?d\.?l?\.?|[bl]?lo[dq]|tr(ace)?\.?|missing)$",
        RegexOptions.IgnoreCase | RegexOptions.ExplicitCapture
    )]
    private static partial Regex StandIn();
}
