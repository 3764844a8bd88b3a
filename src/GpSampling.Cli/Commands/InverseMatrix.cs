using GpSampling.Fem;

namespace GpSampling.Cli;

/// <summary>The inverse of a sparse matrix. It is factored only if a product is asked for, which elimination never does.</summary>
internal sealed class InverseMatrix(SparseMatrix precision) : IOperator
{
    private DirectSolver? _solver;

    public SparseMatrix Precision => precision;

    public int Size => precision.RowCount;

    /// <summary>The same with rows and columns of the identity for some unknowns, so that the others see them as zero.</summary>
    public InverseMatrix Holding(int[] unknowns)
    {
        HashSet<int> held = [.. unknowns];
        List<(int, int, double)> entries = [.. held.Select(unknown => (unknown, unknown, 1.0))];
        for (int row = 0; row < Size; row++)
        {
            for (int e = precision.RowStarts[row]; e < precision.RowStarts[row + 1]; e++)
            {
                if (!held.Contains(row) && !held.Contains(precision.Columns[e]))
                    entries.Add((row, precision.Columns[e], precision.Values[e]));
            }
        }

        return new InverseMatrix(SparseMatrix.FromEntries(Size, Size, [.. entries]));
    }

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count) =>
        (_solver ??= new DirectSolver(precision)).Apply(input, output, count);
}
