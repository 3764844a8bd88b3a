using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Weighted sums of square sparse matrices of one size, on the union of their patterns.</summary>
internal sealed class SparseSum
{
    private readonly SparseMatrix _sum;

    // Each matrix's values, and their places among those of the sum.
    private readonly (double[] Values, int[] Places)[] _parts;

    private readonly bool[] _hasDiagonal;

    public SparseSum(IReadOnlyList<SparseMatrix> matrices)
    {
        int size = matrices[0].RowCount;
        _sum = SparseMatrix.FromRows(size, size, (row, sums) =>
        {
            foreach (SparseMatrix matrix in matrices)
                sums.Add(matrix, row, weight: 0);
        });
        _parts = [.. matrices.Select(matrix => (matrix.Values.ToArray(), Places(matrix)))];
        _hasDiagonal = [.. matrices.Select(matrix => Enumerable.Range(0, size).Any(row => matrix[row, row] > 0))];
    }

    public int Size => _sum.RowCount;

    public int Count => _parts.Length;

    /// <summary>The sum, in a matrix that the next call overwrites.</summary>
    public SparseMatrix At(ReadOnlySpan<double> weights)
    {
        Span<double> sum = _sum.Values;
        sum.Clear();
        for (int k = 0; k < _parts.Length; k++)
        {
            (double[] values, int[] places) = _parts[k];
            double weight = weights[k];
            for (int e = 0; e < values.Length && weight != 0; e++)
                sum[places[e]] += weight * values[e];
        }

        return _sum;
    }

    /// <summary>The mean size of one matrix's rows, Σ|aᵢⱼ| / N.</summary>
    public double Magnitude(int part) =>
        _parts[part].Values.Length > 0 ? TensorPrimitives.SumOfMagnitudes<double>(_parts[part].Values) / Size : 0;

    /// <summary>Whether one matrix has a positive entry on its diagonal.</summary>
    public bool HasDiagonal(int part) => _hasDiagonal[part];

    private int[] Places(SparseMatrix matrix)
    {
        int[] places = new int[matrix.Values.Length];
        for (int row = 0; row < Size; row++)
        {
            for (int e = matrix.RowStarts[row], at = _sum.RowStarts[row]; e < matrix.RowStarts[row + 1]; e++)
            {
                while (_sum.Columns[at] < matrix.Columns[e])
                    at++;
                places[e] = at;
            }
        }

        return places;
    }
}
