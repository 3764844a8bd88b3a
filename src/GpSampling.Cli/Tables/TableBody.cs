using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>What a column holds. A mark is proven to be a decimal one where it could not separate thousands.</summary>
internal record struct ColumnFacts(bool HasNumbers, bool HasDates, bool HasWords, bool HasPoint, bool HasComma);

/// <summary>The rows of a table. One pass checks that every line below the head is a row, a comment or blank, and counts each kind.</summary>
internal sealed partial class TableBody
{
    private readonly TableSource _source;
    private readonly Census _census;
    private readonly TableHead _head;

    public TableBody(TableSource source, Census census, TableHead head, string[] missing, Action<string> warn)
    {
        _source = source;
        _census = census;
        _head = head;
        Facts = new ColumnFacts[head.Width - head.RowNames];
        foreach (RecordReader record in source.Records())
        {
            bool isComment = census.IsComment(record) && !head.HeaderLines.Contains(record.Line);
            Comments += isComment || record.EndsInComment ? 1 : 0;
            Blanks += record.Used == 0 ? 1 : 0;
            if (!IsRow(record))
                continue;
            if (record.Count < head.Width || record.Used > head.Width)
                throw source.Error(record.Line, $"this row has {record.Count} fields, but the others have {head.Width}");
            Rows = Rows < Array.MaxLength ? Rows + 1 : throw source.Error(record.Line, "there are too many rows");
            for (int column = 0; column < head.Width; column++)
            {
                if (record[column] is [> '9', ..] && Summary().IsMatch(record[column]))
                    warn(
                        $"{source.Path}, line {record.Line}: the row '{record[column]}' looks like a summary, and was read as data. Delete it if it is one."
                    );
                if (column >= head.RowNames && !Table.IsCode(record[column], missing))
                    Note(record[column], ref Facts[column - head.RowNames]);
            }
        }
    }

    public int Rows { get; }

    public long Comments { get; }

    public long Blanks { get; }

    public ColumnFacts[] Facts { get; }

    public bool ProvesPoint { get; private set; }

    public bool ProvesComma { get; private set; }

    /// <summary>One more pass over the rows.</summary>
    public IEnumerable<RecordReader> Read() => _source.Records().Where(IsRow);

    [GeneratedRegex(
        @"^((grand |sub-?)?totals?|sum|summe|mean|average)\s*:?$",
        RegexOptions.IgnoreCase | RegexOptions.ExplicitCapture
    )]
    private static partial Regex Summary();

    private bool IsRow(RecordReader record) => record.Line >= _head.FirstLine && record.Used > 0 && !_census.IsComment(record);

    private void Note(ReadOnlySpan<char> field, ref ColumnFacts facts)
    {
        if (!NumberText.IsNumber(field))
        {
            facts.HasDates |= NumberText.IsDate(field);
            facts.HasWords |= !NumberText.IsDate(field) && !NumberText.IsMissing(field);
            return;
        }

        facts.HasNumbers = true;
        facts.HasPoint |= field.Contains('.');
        facts.HasComma |= field.Contains(',');
        ProvesPoint = ProvesPoint || (field.Contains('.') && !NumberText.MayBeThousands(field));
        ProvesComma = ProvesComma || (field.Contains(',') && !NumberText.MayBeThousands(field));
    }
}
