namespace GpSampling;

/// <summary>The pattern of the matrix that a small solver inverts, with no help from its sites: a solve for each unknown, and a dense inverse.</summary>
internal static class InversePattern
{
    /// <summary>The inverse of this many takes seconds.</summary>
    public const int MostUnknowns = 8192;

    private const int Lanes = DenseCholesky.Lanes;

    // An entry below this share of its two diagonals is the solver's noise.
    private const double Negligible = 1e-6;
    private const int MostEachRow = 100;

    /// <summary>Null if the inverse is not sparse.</summary>
    public static SparseMatrix? Of(IOperator solver)
    {
        int size = solver.Size;

        // A solver is called from one thread.
        using var alone = new WorkerTeam(threads: 1);
        using var factor = new DenseCholesky(size, alone);
        if (factor.Factor(new Columns(solver), size) >= 0)
            return null;
        using var block = NativeBlock.Allocate((long)factor.BlockLength * sizeof(double));
        Region<double> inverse = block.As<double>();
        double[] roots = new double[size];
        List<(int, int, double)> entries = [];

        // A block of columns comes from its diagonal down, so the later blocks go first.
        for (int column = size - 1; column >= 0 && entries.Count <= MostEachRow * size; column--)
        {
            if (column == size - 1 || column % Lanes == Lanes - 1)
                factor.InverseColumns(column / Lanes, inverse);
            roots[column] = Math.Sqrt(inverse[(column * Lanes) + (column % Lanes)]);
            for (int row = column; row < size; row++)
            {
                if (Math.Abs(inverse[(row * Lanes) + (column % Lanes)]) > Negligible * roots[row] * roots[column])
                    entries.AddRange((row, column, 1), (column, row, 1));
            }
        }

        return entries.Count <= MostEachRow * size ? SparseMatrix.FromEntries(size, size, [.. entries]) : null;
    }

    private sealed class Columns(IOperator solver) : IDenseEntries
    {
        private readonly double[] _loads = new double[Lanes * solver.Size];
        private readonly double[] _responses = new double[Lanes * solver.Size];

        public void Fill(int item, int first, Span<double> block)
        {
            int size = solver.Size;
            int count = Math.Min(Lanes, size - first);
            Array.Clear(_loads);
            Array.Clear(_responses);
            for (int lane = 0; lane < count; lane++)
                _loads[(lane * size) + first + lane] = 1;
            solver.Apply(_loads.AsSpan(0, count * size), _responses.AsSpan(0, count * size), count);
            block.Clear();
            for (int i = 0; i < (first + count) * Lanes; i++)
                block[i] = _responses[(i % Lanes * size) + (i / Lanes)];
        }
    }
}
