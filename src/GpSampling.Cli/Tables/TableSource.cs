using System.Text;

namespace GpSampling.Cli;

/// <summary>The user's word on how tables are written. Null where it is to be detected.</summary>
internal sealed record TableDialect(
    string? Delimiter = null,
    string? Decimal = null,
    bool? HasHeader = null,
    string[]? Missing = null,
    string? Sheet = null
)
{
    /// <summary>The columns that will be asked for, as far as they are known.</summary>
    public string[] Asked { get; init; } = [];
}

/// <summary>A table's text, which can be read in any number of passes, and its delimiter.</summary>
internal sealed class TableSource : IDisposable
{
    // The delimiter is chosen on this much text. Every later line must then fit the table.
    private const int Sampled = 1 << 20;

    // The comma comes after the others because it may be a decimal mark beside them.
    private const string Delimiters = ";\t|, ";

    private readonly Stream _stream;
    private readonly Encoding _encoding;

    public TableSource(string path, TableDialect dialect, Action<string> warn)
    {
        Path = path;
        _stream = InputFile.Open(path);
        IsWorkbook = Workbook.Holds(_stream);
        _stream = IsWorkbook ? Workbook.ToText(_stream, path, dialect.Sheet, warn) : _stream;
        _encoding = TextFile.Inspect(_stream, path);
        using (StreamReader reader = TextFile.Open(_stream, _encoding, leaveOpen: true))
        {
            char[] start = new char[Math.Min(Sampled, _stream.Length)];
            Start = new string(start, 0, reader.ReadBlock(start));
        }

        Delimiter = dialect.Delimiter switch
        {
            _ when Start.Contains('\0') => throw new InvalidDataException(
                $"{path} is no text table: it holds a zero byte. Tables are read from text, .gz, .xlsx and .xls files, and arrays from .npy and .npz files."
            ),
            _ when IsWorkbook => ',',
            null => Detect(dialect),
            "tab" => '\t',
            "space" => ' ',
            [char given] when Delimiters.Contains(given) => given,
            _ => throw new ArgumentException("--delimiter must be , ; | tab or space."),
        };
    }

    public string Path { get; }

    public bool IsWorkbook { get; }

    /// <summary>The start of the text.</summary>
    public string Start { get; }

    public char Delimiter { get; }

    /// <summary>One pass. It yields the same reader for each record. The usual number of fields is 0 until it is known.</summary>
    public IEnumerable<RecordReader> Records(int length = 0)
    {
        using StreamReader reader = TextFile.Open(_stream, _encoding, leaveOpen: true);
        foreach (RecordReader record in Split(reader, Delimiter, length))
            yield return record.HasBadQuote ? throw Error(record.Line, "a quote is out of place or never closed") : record;
    }

    public InvalidDataException Error(long line, string cause) => TextFile.Error(Path, line, cause);

    public void Dispose() => _stream.Dispose();

    private static IEnumerable<RecordReader> Split(TextReader reader, char delimiter, int length = 0)
    {
        var record = new RecordReader(reader, delimiter, length);
        while (record.Read())
            yield return record;
    }

    /// <summary>The first delimiter that finds numbers in nearly the most lines. Blanks win if they leave more lines of nothing but numbers.</summary>
    private char Detect(TableDialect dialect)
    {
        Dictionary<char, Score> scores = Delimiters
            .Where(c => c != ',' || dialect.Decimal != "comma")
            .ToDictionary(c => c, Measure);
        int most = scores.Values.Max(score => score.WithNumbers);
        if (most == 0)
            return ';';
        char best = Delimiters.First(c => scores.TryGetValue(c, out Score score) && score.WithNumbers >= 0.8 * most);
        if (scores[';'].Single > scores[best].WithNumbers + 1)
            return ';';
        return
            scores[' '].OnlyNumbers > scores[best].OnlyNumbers + (scores[best].WithNumbers / 100)
            && scores[' '].OnlyNumbers >= 0.5 * most
            ? ' '
            : best;
    }

    private Score Measure(char delimiter)
    {
        Score score = default;
        foreach (
            RecordReader record in Split(new StringReader(Start), delimiter)
                .Where(record => !record.StartsWithHash || record.Count > 1 && record[0].Length > 1 && record[0][1] != ' ')
        )
        {
            int numbers = 0;
            int words = 0;
            for (int i = 0; i < record.Count; i++)
            {
                numbers += NumberText.IsNumber(record[i]) ? 1 : 0;
                words += NumberText.IsNumber(record[i]) || NumberText.IsMissing(record[i]) ? 0 : 1;
            }

            bool counts = numbers > 0 && record.Count > 1;
            score.WithNumbers += counts ? 1 : 0;
            score.OnlyNumbers += counts && words == 0 ? 1 : 0;
            score.Single += record.Count == 1 && NumberText.TryParse(record[0], decimalComma: false, out _) ? 1 : 0;
        }

        return score;
    }

    /// <summary>Lines of several fields with some numbers, those with nothing else, and lines that are one number.</summary>
    private record struct Score(int WithNumbers, int OnlyNumbers, int Single);
}
