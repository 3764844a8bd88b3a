using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>Builds a sparse matrix a row at a time, each as a sum of entries and of other matrices' rows.</summary>
internal sealed class RowSums(int columnCount)
{
    private readonly double[] _sums = new double[columnCount];
    private readonly bool[] _isMet = new bool[columnCount];
    private readonly List<int> _starts = [0];
    private readonly List<int> _columns = [];
    private readonly List<double> _values = [];

    public void Add(int column, double value)
    {
        if (!_isMet[column])
            _columns.Add(column);
        _isMet[column] = true;
        _sums[column] += value;
    }

    public void Add(SparseMatrix matrix, int row, double weight)
    {
        ReadOnlySpan<int> columns = matrix.ColumnsOf(row);
        ReadOnlySpan<double> values = matrix.ValuesOf(row);
        for (int e = 0; e < columns.Length; e++)
            Add(columns[e], weight * values[e]);
    }

    public void EndRow()
    {
        Span<int> own = CollectionsMarshal.AsSpan(_columns)[_starts[^1]..];
        own.Sort();
        foreach (int column in own)
        {
            _values.Add(_sums[column]);
            _sums[column] = 0;
            _isMet[column] = false;
        }

        _starts.Add(_columns.Count);
    }

    public SparseMatrix ToMatrix() => new(columnCount, [.. _starts], [.. _columns], [.. _values]);
}
