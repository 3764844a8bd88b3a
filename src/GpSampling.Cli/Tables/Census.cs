using System.Runtime.InteropServices;

namespace GpSampling.Cli;

/// <summary>One line above or at the start of a table's data.</summary>
internal sealed record EarlyLine(long Line, string[] Fields, int Used, bool IsIndented, bool StartsWithQuote, bool IsComment);

/// <summary>What one pass over the whole file says of its shape. Only lines with a number or a date in them vote.</summary>
internal sealed class Census
{
    // A header is looked for in this many lines or fields, and at least in four lines.
    private const int MostEarlyLines = 2000;
    private const int MostEarlyFields = 200_000;

    private readonly Dictionary<int, long> _lengths = [];

    // For each column, the numbers less the words.
    private readonly List<long> _votes = [];

    public Census(TableSource source)
    {
        int fields = 0;
        long hashed = 0;
        long plain = 0;
        foreach (RecordReader record in source.Records().Where(record => record.Used > 0))
        {
            if (Early.Count < 4 || (Early.Count < MostEarlyLines && fields < MostEarlyFields))
            {
                Early.Add(
                    new EarlyLine(
                        record.Line,
                        record.Fields(),
                        record.Used,
                        record.IsIndented,
                        record.StartsWithQuote,
                        record.StartsWithHash
                    )
                );
                fields += record.Count;
            }

            if (!HasValue(record) || IsPlainComment(record))
                continue;
            hashed += record.StartsWithHash ? 1 : 0;
            plain += record.StartsWithHash ? 0 : 1;
            if (!record.StartsWithHash || plain == 0 && hashed > 1 && source.Delimiter != ' ')
                Vote(record);
        }

        Length =
            _lengths.Count > 0
                ? _lengths.MaxBy(entry => (entry.Value, entry.Key)).Key
                : throw new InvalidDataException($"{source.Path} has no rows of numbers.");
        HasLabels = !IsNumeric(0);
    }

    public List<EarlyLine> Early { get; } = [];

    /// <summary>The usual number of fields.</summary>
    public int Length { get; }

    /// <summary>The fields up to the last that any line of the usual length uses.</summary>
    public int Width => Math.Min(Length, _votes.Count);

    /// <summary>Whether the first column holds text, so that #12 may be a label in it.</summary>
    private bool HasLabels { get; }

    public static bool IsValue(ReadOnlySpan<char> field) => NumberText.IsNumber(field) || NumberText.IsDate(field);

    public bool IsNumeric(int column) => column < _votes.Count && _votes[column] >= 0;

    /// <summary>A line that starts with # is a comment, unless it is a whole row whose label starts so.</summary>
    public bool IsComment(RecordReader record) =>
        record.StartsWithHash && (IsPlainComment(record) || !HasLabels || record.Count != Length || !HasValue(record));

    public bool IsComment(EarlyLine line) =>
        line.IsComment
        && (
            line.Fields[0] is "#" or ['#', ' ', ..]
            || !HasLabels
            || line.Fields.Length != Length
            || !line.Fields.Any(field => IsValue(field))
        );

    private static bool IsPlainComment(RecordReader record) => record.StartsWithHash && record[0] is "#" or ['#', ' ', ..];

    private static bool HasValue(RecordReader record)
    {
        for (int i = 0; i < record.Used; i++)
        {
            if (IsValue(record[i]))
                return true;
        }

        return false;
    }

    private void Vote(RecordReader record)
    {
        CollectionsMarshal.GetValueRefOrAddDefault(_lengths, record.Count, out _)++;
        while (_votes.Count < record.Used)
            _votes.Add(0);
        for (int i = 0; i < record.Used; i++)
        {
            if (IsValue(record[i]))
                _votes[i]++;
            else if (!NumberText.IsMissing(record[i]))
                _votes[i]--;
        }
    }
}
