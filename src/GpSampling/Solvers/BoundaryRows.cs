using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Finds the unknowns that a solver or a matrix holds at zero. A solver answers 0 there, next to nothing (a penalty), or its
/// own load (a row of the identity). The last is a boundary for certain only if its column was kept, and so moves the others.
/// </summary>
/// <param name="Fixed">The unknowns that are fixed for certain.</param>
/// <param name="Loose">The unknowns that are tied to no other. They may be a boundary, or may be meant as they are.</param>
internal sealed record BoundaryRows(int[] Fixed, int[] Loose)
{
    /// <summary>Whether a load on a fixed unknown moves the others.</summary>
    public bool ColumnsAreKept { get; private init; }

    // A variance this far below the largest is a penalty's, and nothing that is added to it would show.
    private const double Penalty = 1e-12;

    // An iterative solver answers its own load only to its tolerance.
    private const double OwnLoad = 1e-4;

    // Kept columns move the others about as much as their own loads do, and a solver's noise far less.
    private const double Unsymmetric = 1e-3;

    /// <summary>From a block of loads and responses, one vector after another.</summary>
    public static BoundaryRows Of(ReadOnlySpan<double> loads, ReadOnlySpan<double> responses, byte[] kinds)
    {
        int size = kinds.Length;
        double scale = PairTable.ScaleOf(responses);
        double[] squares = new double[size];
        double[] largest = new double[FitKernels.Width];
        List<int> own = [];
        for (int i = 0; i < size; i++)
        {
            double loadSquare = 0;
            double product = 0;
            for (int at = i; at < loads.Length; at += size)
            {
                double response = scale * responses[at];
                squares[i] += response * response;
                product += response * loads[at];
                loadSquare += loads[at] * loads[at];
            }

            if (squares[i] > 0 && product * product >= (1 - (OwnLoad * OwnLoad)) * squares[i] * loadSquare && loadSquare > 0)
                own.Add(i);
            else
                largest[kinds[i]] = Math.Max(largest[kinds[i]], squares[i]);
        }

        int[] tiny = [.. Enumerable.Range(0, size).Where(i => squares[i] <= Penalty * Penalty * largest[kinds[i]])];
        int[] loose = [.. own.Except(tiny)];
        if (tiny.Length == size)
            throw new NotPositiveDefiniteException($"every response is zero");
        if (loose.Length + tiny.Length == size)
            return new BoundaryRows(tiny, []);
        return loose.Length > 0 && MoveOthers(loads, responses, size, loose)
            ? new([.. tiny, .. loose], []) { ColumnsAreKept = true }
            : new(tiny, loose);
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
                $"{Loose.Length:N0} unknowns, such as {unknowns.UnknownOf(Loose[0])}, are tied to no other, so samples are plain noise there. If they are boundary rows, fix them at zero with --fixed, or SolverOptions.Fixed."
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

    /// <summary>Whether fᵥᵀu_w differs from f_wᵀuᵥ over the other unknowns, as it does if the loads of the loose ones reach them.</summary>
    private static bool MoveOthers(ReadOnlySpan<double> loads, ReadOnlySpan<double> responses, int size, int[] loose)
    {
        int count = loads.Length / size;
        double[] response = new double[size];
        double[] products = new double[count * count];
        double norm = 0;
        for (int w = 0; w < count; w++)
        {
            TensorPrimitives.Multiply(responses.Slice(w * size, size), PairTable.ScaleOf(responses[..size]), response);
            Array.ForEach(loose, unknown => response[unknown] = 0);
            norm = Math.Max(norm, TensorPrimitives.Norm<double>(response));
            for (int v = 0; v < count; v++)
                products[(v * count) + w] = TensorPrimitives.Dot<double>(loads.Slice(v * size, size), response);
        }

        double gap = products.Select((product, at) => Math.Abs(product - products[(at % count * count) + (at / count)])).Max();
        return gap > Unsymmetric * norm * TensorPrimitives.Norm(loads[..size]) / Math.Sqrt(size);
    }
}
