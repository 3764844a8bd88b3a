using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>Lines of one kind: how many there are, the first few, and a text from the very first.</summary>
internal sealed class LineList
{
    private const int MostKept = 100;
    private const int MostShown = 5;

    private readonly List<long> _lines = [];

    public long Count { get; private set; }

    public string Text { get; private set; } = "";

    public void Add(long line, ReadOnlySpan<char> text)
    {
        Text = Count == 0 ? NumberText.Shortened(text) : Text;
        Count++;
        if (_lines.Count < MostKept)
            _lines.Add(line);
    }

    public JsonArray ToJson() => new([.. _lines.Select(line => (JsonNode)line)]);

    public override string ToString() =>
        $"line{(Count > 1 ? "s" : "")} {string.Join(", ", _lines.Take(MostShown))}{(Count > MostShown ? $" and {Count - MostShown} more" : "")}";
}

/// <summary>Tells the notes beside and below a table from its rows. docs/formats.md states the rules.</summary>
internal sealed partial class Margins(Census census, TableHead head, char delimiter)
{
    /// <summary>The first field from some column on that is not empty.</summary>
    public static ReadOnlySpan<char> FirstText(IRecord record, int from = 0) => record[FirstUsed(record, from)];

    /// <summary>Whether a line has nothing in the table's own columns.</summary>
    public bool IsOutside(IRecord record) => FirstUsed(record, 0) >= head.Width;

    /// <summary>Whether a row's fields are sure to be in their columns, though it has more or fewer than the table.</summary>
    public bool IsAligned(IRecord record)
    {
        int width = head.Width;
        if (record.Count < width)
        {
            // Between blanks, only a number shows that it stands in its own column.
            bool endsInPlace = delimiter != ' ' || census.HasValues(record.Count - 1);
            return head.Names is not null && endsInPlace && LacksOnlyText(record) && Count(record).Words == 0;
        }

        if (record.Used <= width || record.Count == census.Length || record[width].IsEmpty)
            return true;

        // A stray delimiter would have pushed a number out of the table or into its last text, or a word among its numbers.
        return head.Names is not null
            && Census.IsWord(record[width])
            && (census.HasValues(width - 1) || !Census.IsValue(record[width - 1]))
            && Count(record).Words == 0;
    }

    /// <summary>Whether a line would start the notes below the table, if no row came after it.</summary>
    public bool MayStartNotes(IRecord record, bool afterBlank)
    {
        int lead = FirstUsed(record, 0);
        if (IsSummary(record[lead]))
            return !head.Asked.AreFilled(record);
        bool leadsWithWord = Census.IsWord(record[lead]) && record[lead] is not ['#', ..];
        if (!afterBlank && (!leadsWithWord || (!census.HasValues(lead) && Census.HasValue(record))))
            return false;
        (int values, int words, int gaps) = Count(record);
        if (values > 0 && words == 0 && gaps == 0 || !HasProse(record) || head.Asked.AreFilled(record))
            return false;
        bool isWhole = record.Used == head.Width && gaps == 0;
        bool isDisplaced = leadsWithWord && (values == 0 || census.HasValues(lead));
        return afterBlank
            ? isDisplaced || (leadsWithWord && !isWhole) || words > values || (words == values && !isWhole)
            : isDisplaced && !isWhole;
    }

    /// <summary>Once notes have started, only a line that could be used as a row ends them.</summary>
    public bool EndsNotes(IRecord record) => head.Asked.AreFilled(record);

    /// <summary>The word that marks a row as a total or a mean, or nothing. One beyond an empty column belongs to the notes there.</summary>
    public ReadOnlySpan<char> SummaryLabel(IRecord record)
    {
        for (int i = FirstUsed(record, 0); i < head.Width && census.IsUsed(i); i++)
        {
            if (IsSummary(record[i]))
                return record[i];
        }

        return default;
    }

    private static bool IsSummary(ReadOnlySpan<char> field) => field is [> '9', ..] && Summary().IsMatch(field);

    [GeneratedRegex(
        @"^((grand |sub-?)?totals?|sum|summe|mean|average)\s*:?$",
        RegexOptions.IgnoreCase | RegexOptions.ExplicitCapture
    )]
    private static partial Regex Summary();

    private static int FirstUsed(IRecord record, int from)
    {
        while (from < record.Used && record[from].IsEmpty)
            from++;
        return from;
    }

    /// <summary>Whether a field has letters, or is a rule such as -----. A number that was cut off or mistyped is neither.</summary>
    private static bool HasProse(IRecord record) =>
        Enumerable
            .Range(0, record.Used)
            .Select(i => record[i].ToString())
            .Any(field => Census.IsWord(field) && (field.Any(char.IsLetter) || (field.Length > 2 && !field.Any(char.IsDigit))));

    private bool LacksOnlyText(IRecord record)
    {
        for (int i = record.Count; i < head.Width; i++)
        {
            if (census.HasValues(i))
                return false;
        }

        return true;
    }

    /// <summary>What a line holds in the numeric columns.</summary>
    private (int Values, int Words, int Gaps) Count(IRecord record)
    {
        (int Values, int Words, int Gaps) count = default;
        for (int i = 0; i < head.Width; i++)
        {
            if (!census.HasValues(i))
                continue;
            count.Values += Census.IsValue(record[i]) ? 1 : 0;
            count.Words += Census.IsWord(record[i]) ? 1 : 0;
            count.Gaps += record[i].IsEmpty ? 1 : 0;
        }

        return count;
    }
}
