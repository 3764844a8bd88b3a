using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A sparse matrix in compressed rows, with sorted columns. Its pattern is fixed and its values may change.</summary>
public sealed class SparseMatrix : IOperator
{
    private readonly int[] _starts;
    private readonly int[] _columns;
    private readonly double[] _values;

    /// <summary>Takes over compressed rows, whose columns are sorted.</summary>
    internal SparseMatrix(int columnCount, int[] starts, int[] columns, double[] values)
    {
        ColumnCount = columnCount;
        _starts = starts;
        _columns = columns;
        _values = values;
    }

    /// <summary>The number of rows.</summary>
    public int RowCount => _starts.Length - 1;

    /// <summary>The number of columns.</summary>
    public int ColumnCount { get; }

    /// <summary>Where each row starts in <see cref="Columns"/> and <see cref="Values"/>, and at the end their length.</summary>
    public ReadOnlySpan<int> RowStarts => _starts;

    /// <summary>The column of each entry.</summary>
    public ReadOnlySpan<int> Columns => _columns;

    /// <summary>The value of each entry.</summary>
    public Span<double> Values => _values;

    int IOperator.Size => RowCount;

    /// <summary>One entry, or 0 outside the pattern.</summary>
    public double this[int row, int column] => Find(row, column) is int at and >= 0 ? _values[at] : 0;

    /// <summary>Builds a matrix from entries in any order, numbered from 0. Entries at the same place are added.</summary>
    public static SparseMatrix FromEntries(
        int rowCount,
        int columnCount,
        ReadOnlySpan<(int Row, int Column, double Value)> entries
    )
    {
        int[] starts = new int[Require.Between(rowCount, 1, Sites.MaxCount) + 1];
        int[] columns = new int[entries.Length];
        Require.Between(columnCount, 1, Sites.MaxCount);
        foreach ((int row, int column, double value) in entries)
        {
            if ((uint)row >= rowCount || (uint)column >= columnCount || !double.IsFinite(value))
                throw Require.Invalid(
                    nameof(entries),
                    $"The entry {value} at ({row}, {column}) is not finite, or lies outside the {rowCount} × {columnCount} matrix."
                );
            starts[row + 1]++;
        }

        for (int row = 0; row < rowCount; row++)
            starts[row + 1] += starts[row];
        int[] ends = starts[..^1];
        double[] values = new double[entries.Length];
        int kept = 0;
        foreach ((int row, int column, double value) in entries)
        {
            columns[ends[row]] = column;
            values[ends[row]] = value;
            ends[row]++;
        }
        for (int row = 0, from = 0; row < rowCount; from = ends[row], starts[++row] = kept)
        {
            Array.Sort(columns, values, from, ends[row] - from);
            for (int i = from; i < ends[row]; i++)
            {
                if (kept > starts[row] && columns[kept - 1] == columns[i])
                    values[kept - 1] += values[i];
                else
                {
                    columns[kept] = columns[i];
                    values[kept] = values[i];
                    kept++;
                }
            }
        }

        return new SparseMatrix(columnCount, starts, columns[..kept], values[..kept]);
    }

    /// <summary>Multiplies <paramref name="count"/> vectors, one after another.</summary>
    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Require.Length(input.Length, (long)count * ColumnCount, nameof(input));
        Require.Length(output.Length, (long)count * RowCount, nameof(output));
        Require.Apart(input, output);
        for (int v = 0; v < count; v++)
        {
            for (int row = 0; row < RowCount; row++)
                output[(v * RowCount) + row] = Dot(row, input.Slice(v * ColumnCount, ColumnCount));
        }
    }

    /// <summary>Checks that the matrix is square and symmetric up to rounding.</summary>
    /// <exception cref="NotSymmetricException">It is not symmetric.</exception>
    internal void RequireSymmetric(string name = "The matrix")
    {
        if (RowCount != ColumnCount)
            throw Require.Invalid("matrix", $"The matrix is {RowCount} × {ColumnCount}, but must be square.");
        for (int row = 0; row < RowCount; row++)
        {
            for (int i = _starts[row]; i < _starts[row + 1]; i++)
            {
                int column = _columns[i];
                if (_values[i] == this[column, row])
                    continue;
                double scale = Math.Max(
                    Math.Abs(_values[i]),
                    Math.Sqrt(Math.Abs(this[row, row])) * Math.Sqrt(Math.Abs(this[column, column]))
                );
                if (Math.Abs(_values[i] - this[column, row]) is double gap && gap > 1e-9 * scale)
                    throw new NotSymmetricException(name, row, column, _values[i], this[column, row], IsTriangle());
            }
        }
    }

    /// <summary>Whether all that is not zero lies on one side of the diagonal, or on it.</summary>
    private bool IsTriangle()
    {
        bool Has(int side) =>
            Enumerable
                .Range(0, RowCount)
                .Any(row =>
                    Enumerable
                        .Range(_starts[row], ColumnsOf(row).Length)
                        .Any(i => _values[i] != 0 && Math.Sign(_columns[i] - row) == side)
                );
        return !Has(side: 1) || !Has(side: -1);
    }

    /// <summary>The place of an entry in <see cref="Values"/>, or a negative number.</summary>
    internal int Find(int row, int column) => Array.BinarySearch(_columns, _starts[row], _starts[row + 1] - _starts[row], column);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal ReadOnlySpan<int> ColumnsOf(int row) => _columns.AsSpan(_starts[row].._starts[row + 1]);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal ReadOnlySpan<double> ValuesOf(int row) => _values.AsSpan(_starts[row].._starts[row + 1]);

    /// <summary>The same matrix with values of its own.</summary>
    internal SparseMatrix Copy() => new(ColumnCount, _starts, _columns, [.. _values]);

    /// <summary>The matrix whose rows an action sums up in turn.</summary>
    internal static SparseMatrix FromRows(int rowCount, int columnCount, Action<int, RowSums> write)
    {
        var sums = new RowSums(columnCount);
        for (int row = 0; row < rowCount; row++)
        {
            write(row, sums);
            sums.EndRow();
        }

        return sums.ToMatrix();
    }

    /// <summary>This matrix times another, whose rows are first divided by any divisors.</summary>
    internal SparseMatrix Times(SparseMatrix other, double[]? divisors = null) =>
        FromRows(RowCount, other.ColumnCount, (row, sums) =>
        {
            for (int i = _starts[row]; i < _starts[row + 1]; i++)
                sums.Add(other, _columns[i], _values[i] / (divisors?[_columns[i]] ?? 1));
        });

    /// <summary>The matrix whose rows each pick one column.</summary>
    internal static SparseMatrix Picking(int[] columns, int columnCount) =>
        new(columnCount, [.. Enumerable.Range(0, columns.Length + 1)], columns, [.. Enumerable.Repeat(1.0, columns.Length)]);

    /// <summary>The same matrix with each column moved to a new place.</summary>
    internal SparseMatrix MoveColumns(int[] placeOfColumn)
    {
        var moved = new SparseMatrix(ColumnCount, _starts, placeOfColumn.At(_columns), [.. _values]);
        for (int row = 0; row < RowCount; row++)
            Array.Sort(moved._columns, moved._values, _starts[row], _starts[row + 1] - _starts[row]);
        return moved;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal double Dot(int row, ReadOnlySpan<double> vector)
    {
        double sum = 0;
        for (int i = _starts[row]; i < _starts[row + 1]; i++)
            sum += _values[i] * vector[_columns[i]];
        return sum;
    }

    /// <summary>vector += weight · (a row).</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal void AddRow(int row, double weight, Span<double> vector)
    {
        for (int i = _starts[row]; i < _starts[row + 1]; i++)
            vector[_columns[i]] += weight * _values[i];
    }

    /// <summary>output = Aᵀ input, for one vector.</summary>
    internal void ApplyTransposed(ReadOnlySpan<double> input, Span<double> output)
    {
        output.Clear();
        for (int row = 0; row < RowCount; row++)
            AddRow(row, input[row], output);
    }

    internal SparseMatrix SelectRows(int[] rows) =>
        FromRows(rows.Length, ColumnCount, (row, sums) => sums.Add(this, rows[row], 1));

    /// <summary>These rows, and then those of another matrix.</summary>
    internal SparseMatrix Above(SparseMatrix other) =>
        FromRows(RowCount + other.RowCount, ColumnCount, (row, sums) =>
            sums.Add(row < RowCount ? this : other, row < RowCount ? row : row - RowCount, 1)
        );
}
