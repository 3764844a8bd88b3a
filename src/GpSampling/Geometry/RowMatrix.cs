using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance;

namespace GpSampling;

/// <summary>
/// A copy of a matrix with a row for each site. Arrays of two dimensions, jagged arrays, 2-D spans and tensors convert to it
/// by themselves. They are read by their indices, so their layout in memory cannot be mistaken.
/// </summary>
[System.Diagnostics.CodeAnalysis.SuppressMessage("Performance", "CA1814", Justification = "Users hold such arrays.")]
public readonly struct RowMatrix
{
    private readonly double[]? _values;

    internal RowMatrix(double[] values, int rows, int columns)
    {
        _values = values;
        Rows = rows;
        Columns = columns;
    }

    /// <summary>The number of rows.</summary>
    public int Rows { get; }

    /// <summary>The number of columns.</summary>
    public int Columns { get; }

    /// <summary>The entries, row after row.</summary>
    public ReadOnlySpan<double> Values => _values;

    /// <summary>Copies matrix[row, column].</summary>
    public static implicit operator RowMatrix(double[,] matrix) =>
        new ReadOnlySpan2D<double>(matrix ?? throw new ArgumentNullException(nameof(matrix)));

    /// <summary>Copies matrix[row, column].</summary>
    public static implicit operator RowMatrix(Span2D<double> matrix) => (ReadOnlySpan2D<double>)matrix;

    /// <summary>Copies matrix[row, column].</summary>
    public static implicit operator RowMatrix(ReadOnlySpan2D<double> matrix)
    {
        double[] values = new double[matrix.Length];
        matrix.CopyTo(values.AsSpan());
        return new(values, matrix.Height, matrix.Width);
    }

    /// <summary>Copies rows[row][column]. All rows must be equally long.</summary>
    public static implicit operator RowMatrix(double[][] rows)
    {
        ArgumentNullException.ThrowIfNull(rows);
        int columns = rows.FirstOrDefault()?.Length ?? 0;
        return Array.FindIndex(rows, row => row?.Length != columns) is int odd and >= 0
            ? throw Require.Invalid(
                nameof(rows),
                $"Row {odd} (from 0) has {rows[odd]?.Length ?? 0} numbers, but the first has {columns}."
            )
            : new([.. rows.SelectMany(row => row)], rows.Length, columns);
    }

    /// <summary>Copies tensor[row, column], whatever its strides. A tensor of rank 1 is one column.</summary>
    public static implicit operator RowMatrix(Tensor<double> tensor)
    {
        ArgumentNullException.ThrowIfNull(tensor);
        int rank = Require.Between(tensor.Rank, 1, 2, "the rank of the tensor");
        int rows = (int)tensor.Lengths[0];
        int columns = rank == 1 ? 1 : (int)tensor.Lengths[1];
        return new(
            [.. Enumerable.Range(0, rows * columns).Select(i => rank == 1 ? tensor[i] : tensor[i / columns, i % columns])],
            rows,
            columns
        );
    }

    /// <summary>The entries of a matrix that is empty or has so many rows.</summary>
    internal ReadOnlySpan<double> For(int rows, string name)
    {
        Require.Length(Columns == 0 ? rows : Rows, rows, $"each column of {name}");
        return Values;
    }
}
