using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A change of a sparse matrix's entries, as a share of their rows' diagonals.</summary>
/// <param name="Largest">The largest of any entry.</param>
/// <param name="Mean">The mean of the diagonal's own, with its sign.</param>
internal readonly record struct MatrixChange(double Largest, double Mean)
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static MatrixChange Of(SparseMatrix matrix, ReadOnlySpan<double> change)
    {
        ReadOnlySpan<int> starts = matrix.RowStarts;
        ReadOnlySpan<int> columns = matrix.Columns;
        double largest = 0;
        double sum = 0;
        for (int row = 0; row < matrix.RowCount; row++)
        {
            double most = 0;
            int diagonal = 0;
            for (int e = starts[row]; e < starts[row + 1]; e++)
            {
                most = double.MaxNative(most, Math.Abs(change[e]));
                diagonal = columns[e] == row ? e : diagonal;
            }

            largest = double.MaxNative(largest, most / matrix.Values[diagonal]);
            sum += change[diagonal] / matrix.Values[diagonal];
        }

        return new(largest, sum / matrix.RowCount);
    }
}
