namespace GpSampling.Cli;

/// <summary>The fields of one line of a table.</summary>
internal interface IRecord
{
    /// <summary>The line on which the record starts.</summary>
    long Line { get; }

    int Count { get; }

    /// <summary>The fields up to the last that is not empty.</summary>
    int Used { get; }

    /// <summary>Whether it starts with a # that is no spreadsheet's error, such as #N/A or #DIV/0!.</summary>
    bool StartsWithHash { get; }

    /// <summary>A field, or nothing beyond the last.</summary>
    ReadOnlySpan<char> this[int field] { get; }
}

/// <summary>A record that outlasts its reader's next step.</summary>
internal sealed record KeptLine(long Line, string[] Fields, int Used, bool IsIndented, bool StartsWithQuote, bool StartsWithHash)
    : IRecord
{
    public int Count => Fields.Length;

    public ReadOnlySpan<char> this[int field] => field < Count ? Fields[field] : default;

    /// <summary>The line without the # in front of it, which between blanks may be a field of its own.</summary>
    public KeptLine Uncommented(char delimiter)
    {
        if (!StartsWithHash)
            return this;
        string first = Fields[0].TrimStart('#', ' ');
        return delimiter == ' ' && first.Length == 0
            ? this with
            {
                Fields = Fields[1..],
                Used = Used - 1,
            }
            : this with
            {
                Fields = [first, .. Fields[1..]],
            };
    }
}
