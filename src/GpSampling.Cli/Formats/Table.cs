using System.Text;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>A text table: perhaps a title, perhaps a header, and rows of equal length. What could be read in two ways is refused.</summary>
internal sealed partial class Table
{
    private readonly string _path;
    private readonly string _delimiter;
    private readonly TableDialect _dialect;
    private readonly List<Record> _rows;

    // 1 where the first column is the unnamed row index that pandas and R write.
    private readonly int _skipped;

    private Table(string path, TableDialect dialect)
    {
        _path = path;
        _dialect = dialect;
        (List<Record> records, _delimiter) = Records.Read(path, dialect);
        int first = FirstRow(records);
        string[]? header =
            first > 0 ? [.. records[first - 1].Fields.Select((field, i) => i == 0 ? field.TrimStart('#', ' ') : field)] : null;
        header = _delimiter == " " && header is ["", ..] ? header[1..] : header;
        _rows = records[first..].FindAll(record => !IsComment(record));

        // Empty fields at the end of every line are no column.
        static int Used(string[] fields) => Array.FindLastIndex(fields, field => field.Length > 0) + 1;
        int usual = _rows.CountBy(row => row.Fields.Length).MaxBy(group => group.Value).Key;
        int width = _rows.Max(row => Math.Min(usual, Used(row.Fields)));
        if (header is not null && Used(header) >= width && Used(header) <= usual)
        {
            Names = header[..Used(header)];
            width = Used(header);
        }
        else if (header is not null && Used(header) > 1 && _delimiter != " " && !IsComment(records[first - 1]))
            throw TextFile.Error(path, _rows[0].Line, $"this row has {usual} fields, but the header has {Used(header)}");
        foreach (Record row in _rows.Where(row => row.Fields.Length < width || Used(row.Fields) > width))
            throw TextFile.Error(path, row.Line, $"this row has {row.Fields.Length} fields, but the others have {width}");

        _skipped = Names is ["", _, ..] ? 1 : 0;
        Names = Names?[_skipped..];
        Columns = width - _skipped;
        if (Names is null)
            RefuseAmbiguousShape(titled: header is not null);
    }

    /// <summary>The header, if there is one.</summary>
    public string[]? Names { get; }

    public int Columns { get; }

    public int Rows => _rows.Count;

    public static Table Read(string path, TableDialect dialect) => new(path, dialect);

    /// <summary>The column of a name, whatever its case and spaces, or of a number from 1. Null if there is none.</summary>
    public int? Find(string name)
    {
        static string Loose(string text) =>
            string.Concat(text.Normalize(NormalizationForm.FormC).Where(c => !char.IsWhiteSpace(c) && c is not ('_' or '\'')))
                .ToUpperInvariant();
        int[] Matches(Func<string, bool> test) =>
            [.. Enumerable.Range(0, Names?.Length ?? 0).Where(column => test(Names![column]))];
        return (
            Matches(other => other == name) is { Length: > 0 } exact ? exact : Matches(other => Loose(other) == Loose(name))
        ) switch
        {
            [int column] => column,
            [] => int.TryParse(name, out int number) && number >= 1 && number <= Columns ? number - 1 : null,
            _ => throw new InvalidDataException($"{_path}: several columns are called '{name}'. Rename one, or give its number."),
        };
    }

    public int[] Require(IEnumerable<string> names) =>
        [
            .. names.Select(name =>
                Find(name)
                ?? throw new InvalidDataException(
                    $"{_path} has no column '{name}'. {(Names is null ? $"It has no header, so give numbers from 1 to {Columns}" : $"It has: {string.Join(", ", Names)}")}."
                )
            ),
        ];

    /// <summary>Some columns, row after row. A missing value is NaN where that is allowed.</summary>
    public double[] Numbers(int[] columns, bool allowMissing)
    {
        bool comma = UsesDecimalComma(columns);
        double[] values = new double[checked(Rows * columns.Length)];
        for (int i = 0; i < values.Length; i++)
        {
            Record row = _rows[i / columns.Length];
            int column = columns[i % columns.Length];
            string field = row.Fields[_skipped + column];
            if (NumberText.TryParse(field, comma, out values[i]))
                continue;
            string cause = NumberText.IsMissing(field)
                ? $"is missing ('{field}'), which is not allowed here"
                : $"is '{field}', which is not a finite number with a decimal {(comma ? "comma" : "point")} and no group separators";
            values[i] =
                allowMissing && NumberText.IsMissing(field)
                    ? double.NaN
                    : throw TextFile.Error(
                        _path,
                        row.Line,
                        $"column {(Names is null ? column + 1 : $"'{Names[column]}'")} {cause}"
                    );
        }

        return values;
    }

    /// <summary>The first record that has numbers, and not mostly words, in the columns where the table's last rows have numbers.</summary>
    private int FirstRow(List<Record> records)
    {
        HashSet<int> numeric =
        [
            .. records
                .TakeLast(Math.Clamp(records.Count / 2, 1, 20))
                .SelectMany(record =>
                    Enumerable.Range(0, record.Fields.Length).Where(i => NumberText.IsNumber(record.Fields[i]))
                ),
        ];
        bool IsData(Record record, int index)
        {
            string[] fields =
            [
                .. numeric
                    .Select(i => i < record.Fields.Length ? record.Fields[i] : "?")
                    .Where(field => !NumberText.IsMissing(field)),
            ];
            int numbers = fields.Count(field =>
                NumberText.IsNumber(field) || (numeric.Count == 1 && char.IsAsciiDigit(field[0]))
            );
            bool title =
                index + 1 < records.Count
                && records[index + 1].Fields.Length != record.Fields.Length
                && !record.Fields.All(NumberText.IsNumber);
            return !IsComment(record)
                && !(record.Fields[0].Length == 0 && index == 0 && Counts(record.Fields[1..]))
                && !title
                && (fields.Length == 0 ? record.Fields.All(NumberText.IsMissing) : 2 * numbers >= fields.Length);
        }

        int first = Enumerable.Range(0, records.Count).FirstOrDefault(index => IsData(records[index], index), -1);
        return first >= 0 ? first : throw new InvalidDataException($"{_path} has no rows of numbers.");
    }

    /// <summary>A # also starts labels such as #12 and spreadsheet errors such as #DIV/0!, whose rows are data.</summary>
    private static bool IsComment(Record record) =>
        record.Fields[0] is "#" or ['#', ' ', ..]
        || (record.Fields[0] is ['#', .., not ('!' or '?')] and not "#N/A" && !record.Fields.Any(NumberText.IsNumber));

    private static bool Counts(string[] fields) =>
        fields.Length > 0 && fields.Index().All(field => field.Item == $"{field.Index}");

    private void RefuseAmbiguousShape(bool titled)
    {
        if (
            Columns > 1
            && Rows > 1
            && Counts(_rows[0].Fields)
            && _rows.Skip(1).All(row => row.Fields.All(field => field.Contains('.')))
        )
            throw TextFile.Error(
                _path,
                _rows[0].Line,
                "this may be data or a header of column numbers. Name the columns, or write the numbers as 0.0, 1.0"
            );
        if (
            _delimiter == ","
            && _dialect == new TableDialect()
            && Columns == 2
            && _rows.All(row => row.Fields[1].All(char.IsAsciiDigit) && !row.Fields[0].Contains('.'))
            && (
                titled
                || _rows.Any(row => row.Fields[1] is ['0', _, ..] || row.Fields[0] == "-0")
                || _rows.All(row => row.Fields[0] == "0")
            )
        )
        {
            throw TextFile.Error(
                _path,
                _rows[0].Line,
                "this may be two columns, or one with decimal commas. Give --delimiter , or --decimal comma"
            );
        }
    }

    /// <summary>A mark is a decimal one if it occurs where no separator of thousands could.</summary>
    private bool UsesDecimalComma(int[] columns)
    {
        if (_dialect.Decimal is not null)
            return _dialect.Decimal == "comma";
        IEnumerable<(int Line, string Text)> With(char mark, IEnumerable<int> among) =>
            _rows
                .SelectMany(row => among.Select(column => (row.Line, Text: row.Fields[_skipped + column])))
                .Where(field => field.Text.Contains(mark) && NumberText.IsNumber(field.Text));
        bool Proven(char mark) => With(mark, Enumerable.Range(0, Columns)).Any(field => !Thousands().IsMatch(field.Text));
        char odd = _delimiter == ";" && !With(',', columns).Any() ? '.' : ',';
        if (With(odd, columns).FirstOrDefault() is not (int line, string text))
            return false;
        return Proven(odd) || (odd == ',' && _delimiter == ";" && !Proven('.'))
            ? odd == ','
            : throw TextFile.Error(
                _path,
                line,
                $"the mark in '{text}' may be a decimal one or separate thousands. Give --decimal point or comma, and remove any group separators"
            );
    }

    [GeneratedRegex(@"^[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}$")]
    private static partial Regex Thousands();
}
