using System.Runtime.InteropServices;

namespace GpSampling.Cli;

/// <summary>What one pass over the whole file says of its shape. Only lines with a number or a date in them vote.</summary>
internal sealed class Census
{
    // A header is looked for in this many lines or fields, and at least in four lines.
    private const int MostEarlyLines = 2000;
    private const int MostEarlyFields = 200_000;

    private readonly Dictionary<int, long> _lengths = [];
    private readonly List<Tally> _columns = [];
    private long _voters;

    public Census(TableSource source)
    {
        long hashed = 0;
        long plain = 0;
        foreach (RecordReader record in source.Records().Where(record => HasValue(record) && !IsPlainComment(record)))
        {
            hashed += record.StartsWithHash ? 1 : 0;
            plain += record.StartsWithHash ? 0 : 1;
            if (!record.StartsWithHash || plain == 0 && hashed > 1 && source.Delimiter != ' ')
                Vote(record);
        }

        Length =
            _lengths.Count > 0
                ? _lengths.MaxBy(entry => (entry.Value, entry.Key)).Key
                : throw new InvalidDataException($"{source.Path} has no rows of numbers.");
        int filled = _columns.Take(Length).ToList().FindLastIndex(column => 2 * column.Used > _voters) + 1;
        Width = filled > 0 ? filled : Math.Min(Length, _columns.Count);
        Extent = Width + _columns.Take(Length).Skip(Width).TakeWhile(column => column.Used > 0).Count();

        int fields = 0;
        foreach (RecordReader record in source.Records(Length).Where(record => record.Used > 0))
        {
            if (Early.Count >= 4 && (Early.Count >= MostEarlyLines || fields >= MostEarlyFields))
                break;
            Early.Add(record.Keep());
            fields += record.Count;
        }
    }

    /// <summary>The lines above and at the start of the data.</summary>
    public List<KeptLine> Early { get; } = [];

    /// <summary>The usual number of fields.</summary>
    public int Length { get; }

    /// <summary>The fields up to the last that most rows use.</summary>
    public int Width { get; }

    /// <summary>Those, and the ones that some rows use, up to the first empty column.</summary>
    public int Extent { get; }

    /// <summary>Whether the first column is known not to be asked for, so that its numbers are only labels.</summary>
    public bool FirstIsSpare { get; set; }

    public static bool IsValue(ReadOnlySpan<char> field) => NumberText.IsNumber(field) || NumberText.IsDate(field);

    public static bool IsWord(ReadOnlySpan<char> field) => !IsValue(field) && !NumberText.IsMissing(field);

    public static bool IsPlainComment(IRecord record) => record.StartsWithHash && record[0] is "#" or ['#', ' ', ..];

    public static bool HasValue(IRecord record)
    {
        for (int i = 0; i < record.Used; i++)
        {
            if (IsValue(record[i]))
                return true;
        }

        return false;
    }

    /// <summary>Whether a column has no more words than values.</summary>
    public bool IsNumeric(int column) => column < _columns.Count && _columns[column].Values >= _columns[column].Words;

    /// <summary>Whether a column is numeric, and not just for want of words.</summary>
    public bool HasValues(int column) => IsNumeric(column) && _columns[column].Values > 0;

    public bool IsUsed(int column) => column < _columns.Count && _columns[column].Used > 0;

    /// <summary>A line that starts with # is a comment, unless it is a whole row whose label starts so.</summary>
    public bool IsComment(IRecord record) =>
        record.StartsWithHash && (IsPlainComment(record) || !IsLabel(record[0]) || record.Count != Length || !HasValue(record));

    /// <summary>Among numbers, #12 may be a label, but #1.25 starts a row that was commented out.</summary>
    private bool IsLabel(ReadOnlySpan<char> first) => !IsNumeric(0) || (FirstIsSpare && !first.ContainsAny('.', ','));

    private void Vote(RecordReader record)
    {
        _voters++;
        CollectionsMarshal.GetValueRefOrAddDefault(_lengths, record.Count, out _)++;
        while (_columns.Count < record.Used)
            _columns.Add(default);
        for (int i = 0; i < record.Used; i++)
        {
            ref Tally tally = ref CollectionsMarshal.AsSpan(_columns)[i];
            tally.Used += record[i].IsEmpty ? 0 : 1;
            if (IsValue(record[i]))
                tally.Values++;
            else if (!NumberText.IsMissing(record[i]))
                tally.Words++;
        }
    }

    private record struct Tally(long Used, long Values, long Words);
}
