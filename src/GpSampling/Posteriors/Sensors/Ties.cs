using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>The pattern of HᵀH, a row at a time: the columns that share an observation with one.</summary>
internal sealed class Ties
{
    private readonly SparseMatrix _observed;
    private readonly int[] _starts;
    private readonly int[] _rows;
    private readonly bool[] _listed;
    private readonly List<int> _found = [];

    public Ties(SparseMatrix observed)
    {
        _observed = observed;
        _starts = new int[observed.ColumnCount + 1];
        _rows = new int[observed.RowStarts[^1]];
        _listed = new bool[observed.ColumnCount];
        foreach (int column in observed.Columns[.._rows.Length])
            _starts[column]++;
        for (int column = 0; column < observed.ColumnCount; column++)
            _starts[column + 1] += _starts[column];
        for (int row = 0; row < observed.RowCount; row++)
        {
            foreach (int column in observed.ColumnsOf(row))
                _rows[--_starts[column]] = row;
        }
    }

    /// <summary>Those of a column, itself too if it is observed, and any others given. Each is listed once, until the next call.</summary>
    public Span<int> Of(int column, ReadOnlySpan<int> besides = default)
    {
        _found.Clear();
        List(besides);
        foreach (int row in _rows.AsSpan(_starts[column].._starts[column + 1]))
            List(_observed.ColumnsOf(row));
        foreach (int other in _found)
            _listed[other] = false;
        return CollectionsMarshal.AsSpan(_found);
    }

    private void List(ReadOnlySpan<int> columns)
    {
        foreach (int column in columns)
        {
            if (!_listed[column])
                _found.Add(column);
            _listed[column] = true;
        }
    }
}
