using System.Globalization;
using CsvHelper;
using CsvHelper.Configuration;

namespace GpSampling.Cli;

/// <summary>The user's word on how text tables are written. Null where it is to be detected.</summary>
internal sealed record TableDialect(string? Delimiter = null, string? Decimal = null);

/// <summary>The trimmed fields of one line of a table.</summary>
internal readonly record struct Record(int Line, string[] Fields);

/// <summary>Splits text into records, and finds the delimiter.</summary>
internal static class Records
{
    private const int SampledLines = 40;

    // The comma comes after the others because it may be a decimal mark beside them.
    private static readonly string[] s_delimiters = [";", "\t", "|", ",", " "];

    public static (List<Record> Records, string Delimiter) Read(string path, TableDialect dialect)
    {
        string text;
        using (StreamReader reader = TextFile.Open(path))
            text = reader.ReadToEnd().TrimEnd('\x1A').ReplaceLineEndings("\n");
        string delimiter = dialect.Delimiter switch
        {
            null => Detect(text, dialect),
            "tab" => "\t",
            "space" => " ",
            string given => s_delimiters.Contains(given)
                ? given
                : throw new ArgumentException("--delimiter must be , ; | tab or space."),
        };
        return (
            Split(text, delimiter, line => throw TextFile.Error(path, line, "a quote is out of place or never closed")),
            delimiter
        );
    }

    /// <summary>The delimiter that finds numbers in the most of the last lines, which are data whatever stands above.</summary>
    private static string Detect(string text, TableDialect dialect)
    {
        string sample = text.TrimEnd();
        for (int at = sample.Length, lines = 0; at > 0 && (at = sample.LastIndexOf('\n', at - 1)) > 0; )
        {
            if (++lines == SampledLines || sample.Length - at > 1 << 20)
            {
                sample = sample[at..];
                at = 0;
            }
        }

        int Score(string delimiter) =>
            Split(sample, delimiter, _ => { })
                .Count(record => record.Fields.Length > 1 && record.Fields.Any(NumberText.IsNumber));
        string[] candidates = [.. s_delimiters.Where(delimiter => delimiter != "," || dialect.Decimal != "comma")];
        int[] scores = Array.ConvertAll(candidates, Score);

        // "1,5 2,5" splits at commas too, but leaves a field that is two numbers.
        bool spaced = Split(sample, " ", _ => { })
            .TakeLast(2)
            .All(record =>
                record.Fields.Length > 1
                && record.Fields.All(field =>
                    NumberText.IsMissing(field) || (NumberText.IsNumber(field) && field.Trim(',') == field)
                )
            );
        int single = Split(sample, ";", _ => { })
            .Count(record => record.Fields is [string field] && NumberText.TryParse(field, decimalComma: false, out _));
        int best = Array.FindIndex(scores, score => score > 0 && score >= 0.8 * scores.Max());
        return best < 0 || single > scores[best] + 1 ? ";"
            : candidates[best] == "," && spaced ? " "
            : candidates[best];
    }

    private static List<Record> Split(string text, string delimiter, Action<int> onBadQuote)
    {
        List<Record> records = [];
        int line = 1;
        var configuration = new CsvConfiguration(CultureInfo.InvariantCulture)
        {
            Delimiter = delimiter,
            NewLine = "\n",
            IgnoreBlankLines = false,
            TrimOptions = delimiter == " " ? TrimOptions.None : TrimOptions.Trim,
            WhiteSpaceChars = delimiter == " " ? [] : [' '],
            BadDataFound = bad =>
            {
                // A stray quote inside a field is harmless. One that swallows lines is not.
                if (bad.Field.Contains('\n'))
                    onBadQuote(line);
            },
        };
        using var parser = new CsvParser(new StringReader(delimiter == " " ? text.Replace('\t', ' ') : text), configuration);
        for (; parser.Read(); line += parser.RawRecord.AsSpan().Count('\n'))
        {
            string[] fields =
            [
                .. parser
                    .Record!.Where(field => delimiter != " " || field.Length > 0)
                    .Select(field => field.Trim().Trim('\uFEFF', '\u200B')),
            ];
            if (fields.Any(field => field.Length > 0))
                records.Add(new Record(line, fields));
        }

        return records;
    }
}
