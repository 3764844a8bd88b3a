using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>The numeric columns that a command will ask for, as places among a line's fields. They decide what is a row.</summary>
internal sealed partial class AskedColumns(Census census, IEnumerable<int> fields, int width)
{
    private readonly int[] _fields = [.. fields.Where(census.HasValues)];

    public bool AreKnown => _fields.Length > 0;

    /// <summary>Whether each holds a value. If they are not known, whether most numeric columns do.</summary>
    public bool AreFilled(IRecord record)
    {
        if (AreKnown)
            return Values(record, _fields) == _fields.Length;
        int[] numeric = [.. Enumerable.Range(0, width).Where(census.HasValues)];
        return 2 * Values(record, numeric) > numeric.Length;
    }

    /// <summary>Whether a line has as many values as a row, in whichever fields, and even within quotes.</summary>
    public bool CouldBeFilled(KeptLine line, char delimiter) =>
        line.Fields.SelectMany(field => field.Split(delimiter)).Count(field => Census.IsValue(field.AsSpan().Trim()))
        >= Math.Max(2, AreKnown ? _fields.Length : Enumerable.Range(0, width).Count(census.HasValues));

    /// <summary>Whether they are known, and at least half hold a value.</summary>
    public bool AreHalfFilled(IRecord record) => AreKnown && 2 * Values(record, _fields) >= _fields.Length;

    /// <summary>Whether any holds a number, though perhaps a marked one such as &lt;0.1 or 4.5*.</summary>
    public bool HaveAnyNumber(IRecord record) =>
        _fields.Any(field => Census.IsValue(record[field]) || MarkedNumber().IsMatch(record[field]));

    // Units such as 1/s and 10^3 are none.
    [GeneratedRegex(@"^[<>≤≥~]? ?-?\d[\d.,]*(?![\d.,/^-])")]
    private static partial Regex MarkedNumber();

    private static int Values(IRecord record, int[] fields) => fields.Count(field => Census.IsValue(record[field]));
}
