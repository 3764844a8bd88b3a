namespace GpSampling.Cli;

/// <summary>Writes a sheet as text with commas and a line for each row, so that the rules for text find its table.</summary>
internal sealed class SheetText
{
    // No table has so many empty columns in a row. Longer runs are cut to this, so that a far cell costs nothing.
    private const int LongestGap = 64;

    private readonly Sheet _sheet;

    // The columns that are written.
    private readonly int[] _columns;

    private readonly ILookup<int, Merge> _mergesByTop;
    private readonly List<(Merge Cells, string Text)> _openMerges = [];
    private readonly Dictionary<int, string> _row = [];

    public SheetText(Sheet sheet)
    {
        _sheet = sheet;
        int[] used = [.. sheet.Cells().Select(cell => cell.Column).Distinct().Order()];
        IEnumerable<int> UpTo(int column, int previous) =>
            Enumerable.Range(previous + 1, Math.Min(LongestGap, column - previous - 1)).Append(column);
        _columns = [.. used.Zip(used.Prepend(-1), UpTo).SelectMany(columns => columns)];
        _mergesByTop = sheet.Merges.ToLookup(merge => merge.Top);
    }

    /// <summary>The hidden rows that hold something.</summary>
    public LineList Hidden { get; } = new();

    /// <summary>Returns false if the text would be longer than <paramref name="most"/> bytes.</summary>
    public bool TryWrite(Stream stream, long most)
    {
        using var text = new StreamWriter(stream, leaveOpen: true);
        int row = 0;
        foreach (Cell cell in _sheet.Cells())
        {
            for (; row < cell.Row; row++)
                EndRow(text, row);
            _row[cell.Column] = cell.Text;
            if (stream.Position > most)
                return false;
        }

        EndRow(text, row);
        return true;
    }

    private static string Field(string text) =>
        text.AsSpan().ContainsAny(",\"\r\n") || text.IndexOf('#') > 0
            ? $"\"{text.ReplaceLineEndings(" ").Replace("\"", "\"\"")}\""
            : text;

    private void EndRow(StreamWriter text, int row)
    {
        if (_row.Count > 0)
        {
            FillMerges(row);
            text.Write(string.Join(',', _columns.Select(column => Field(_row.GetValueOrDefault(column, "")))));
            if (_sheet.HiddenRows.Contains(row))
                Hidden.Add(row + 1, "");
            _row.Clear();
        }

        text.Write('\n');
    }

    /// <summary>A merged cell counts in each of its rows. It counts in each column only beside numbers, and so a wide title stays one cell.</summary>
    private void FillMerges(int row)
    {
        _openMerges.RemoveAll(merge => merge.Cells.Bottom < row);
        foreach (Merge merge in _mergesByTop[row])
        {
            if (_row.Remove(merge.Left, out string? text))
                _openMerges.Add((merge, text));
        }

        bool isData = _openMerges.Count > 0 && _row.Values.Any(text => Census.IsValue(text));
        foreach ((Merge merge, string text) in _openMerges)
        {
            for (int column = merge.Left; column <= Math.Min(_columns[^1], isData ? merge.Right : merge.Left); column++)
                _row[column] = text;
        }
    }
}
