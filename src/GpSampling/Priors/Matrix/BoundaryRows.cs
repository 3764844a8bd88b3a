using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Finds the unknowns that a solver or a matrix holds at zero. A solver answers 0 there, next to nothing (a penalty), or its
/// own load (a row of the identity). The last is a boundary for certain only if its column was kept, and so moves the others.
/// </summary>
/// <param name="Fixed">The unknowns that are fixed for certain.</param>
/// <param name="Loose">The unknowns that are tied to no other. They may be a boundary, or may be meant as they are.</param>
internal sealed record BoundaryRows(int[] Fixed, int[] Loose)
{
    // An unknown that moves this much less than the others is held by a penalty. Stiff materials stay far above it.
    private const double Penalty = 1e-18;

    // How exactly an unknown answers with its own load, if it is tied to no other, and after a pivoted or iterative solve.
    private const double Untied = 1e-5;
    private const double Echoes = 1e-2;

    /// <summary>The unknowns that answer with about their own loads, which the loose ones are among.</summary>
    public int[] Echoing { get; private init; } = [];

    /// <summary>From a block of loads and responses, one vector after another.</summary>
    public static BoundaryRows Of(ReadOnlySpan<double> loads, ReadOnlySpan<double> responses, byte[] kinds, WorkerTeam team)
    {
        int size = kinds.Length;
        double[] sizes = GC.AllocateUninitializedArray<double>(size);
        double[] misfits = GC.AllocateUninitializedArray<double>(size);
        team.Run(WorkerTeam.Chunks(size, MeasureJob.Rows), new MeasureJob(loads, responses, sizes, misfits));
        double[] largest = new double[FitKernels.Width];
        for (int i = 0; i < size; i++)
            largest[kinds[i]] = misfits[i] <= Echoes ? largest[kinds[i]] : Math.Max(largest[kinds[i]], sizes[i]);

        List<int> held = [];
        List<int> echoing = [];
        for (int i = 0; i < size; i++)
        {
            if (sizes[i] <= Penalty * largest[kinds[i]])
                held.Add(i);
            else if (misfits[i] <= Echoes)
                echoing.Add(i);
        }

        if (held.Count == size)
            throw new NotPositiveDefiniteException(
                $"The covariance is not positive definite: every response is zero",
                "Check that the operator writes its output."
            );
        if (held.Count + echoing.Count == size)
            echoing.Clear();
        return new BoundaryRows([.. held], [.. echoing.Where(i => misfits[i] <= Untied)]) { Echoing = [.. echoing] };
    }

    /// <summary>From a matrix, whose rows need not be symmetric yet.</summary>
    public static BoundaryRows Of(SparseMatrix matrix)
    {
        int size = matrix.RowCount;
        bool[] isLoose = new bool[size];
        List<int> penalties = [];
        for (int row = 0; row < size; row++)
        {
            double diagonal = 0;
            double others = 0;
            for (int e = 0; e < matrix.ColumnsOf(row).Length; e++)
            {
                diagonal += matrix.ColumnsOf(row)[e] == row ? matrix.ValuesOf(row)[e] : 0;
                others += matrix.ColumnsOf(row)[e] == row ? 0 : Math.Abs(matrix.ValuesOf(row)[e]);
            }

            isLoose[row] = others == 0 && diagonal > 0;
            if (others > 0 && others <= Penalty * diagonal && IsStifferThanNeighbors(matrix, row))
                penalties.Add(row);
        }

        int[] loose = [.. Enumerable.Range(0, size).Where(row => isLoose[row])];
        if (loose.Length == 0 || loose.Length == size)
            return new BoundaryRows([.. penalties], []);
        bool KeepsColumn(int row) =>
            Enumerable
                .Range(matrix.RowStarts[row], matrix.ColumnsOf(row).Length)
                .Any(e => isLoose[matrix.Columns[e]] && matrix.Values[e] != 0);
        bool columnsAreKept = Enumerable.Range(0, size).Any(row => !isLoose[row] && KeepsColumn(row));
        return columnsAreKept ? new([.. penalties, .. loose], []) : new([.. penalties], loose);
    }

    /// <summary>What to tell the user of the loose unknowns, or null.</summary>
    public string? Warning(FreeUnknowns unknowns) =>
        Loose.Length == 0
            ? null
            : FormattableString.Invariant(
                $"{Loose.Length:N0} unknowns, such as {unknowns.UnknownOf(Loose[0])}, are tied to next to no other, so samples are plain noise there. If they are boundary rows, fix them at zero with --fixed, or SolverOptions.Fixed."
            );

    /// <summary>Every row of a nearly diagonal matrix outweighs its ties. A penalty also outweighs the unknowns that are not held.</summary>
    private static bool IsStifferThanNeighbors(SparseMatrix matrix, int row)
    {
        double stiffness = Penalty * matrix[row, row];
        foreach (int near in matrix.ColumnsOf(row))
        {
            foreach (int further in matrix.ColumnsOf(near))
            {
                if (matrix[further, further] <= stiffness)
                    return true;
            }
        }

        return false;
    }

    /// <summary>The largest response of each unknown, and the sine of the angle between its responses and its loads.</summary>
    private readonly ref struct MeasureJob(
        ReadOnlySpan<double> loads,
        ReadOnlySpan<double> responses,
        double[] sizes,
        double[] misfits
    ) : IJob
    {
        public const int Rows = 4096;

        private readonly ReadOnlySpan<double> _loads = loads;
        private readonly ReadOnlySpan<double> _responses = responses;

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Run(int item, int worker)
        {
            for (int i = item * Rows; i < Math.Min(sizes.Length, (item + 1) * Rows); i++)
            {
                double size = 0;
                for (int at = i; at < _loads.Length; at += sizes.Length)
                    size = double.MaxNative(size, Math.Abs(_responses[at]));
                double ff = 0;
                double fu = 0;
                double uu = 0;
                for (int at = i; at < _loads.Length; at += sizes.Length)
                {
                    double u = _responses[at] / size;
                    ff += _loads[at] * _loads[at];
                    fu += _loads[at] * u;
                    uu += u * u;
                }

                sizes[i] = size;
                misfits[i] = Math.Sqrt(Math.Abs(1 - (fu * fu / (ff * uu))));
            }
        }
    }
}
