namespace GpSampling.Cli;

/// <summary>Reads a sparse matrix from Matrix Market, from SciPy's archive, or from the entries of a NumPy array that are not zero.</summary>
internal static class MatrixFile
{
    /// <summary>The reason for the shape of a square matrix.</summary>
    public static string Square(int? size) => size is null ? "it must be square" : $"there are {size} sites";

    /// <summary>Reads a square matrix, of any size if none is given.</summary>
    public static SparseMatrix Read(string path, int? size) => Read(path, size, size, Square(size));

    /// <summary>Reads a matrix of a given shape, and gives the reason for that if it has another. Null columns are as the file says, and null rows as many.</summary>
    public static SparseMatrix Read(string path, int? rows, int? columns, string reason)
    {
        if (!ArrayFile.IsNumPy(path))
            return MatrixMarket.Read(path, rows, columns, reason);
        using Npz? archive = InputFile.Kind(path) == ".npz" ? new Npz(path) : null;
        if (archive is { IsSparse: true })
            return archive.Sparse(rows, columns, reason);

        NumberArray dense = archive?.Dense() ?? Npy.Read(path);
        int width = columns ?? dense.Columns;
        if (!dense.Shape.SequenceEqual([rows ?? width, width]))
            throw new InvalidDataException($"{path} has shape {dense.ShapeText}, but {reason}.");
        if (Array.FindIndex(dense.Values, value => !double.IsFinite(value)) is int bad and >= 0)
            throw new InvalidDataException($"{path}: entry ({bad / width}, {bad % width}), from 0, is not finite.");
        return SparseMatrix.FromEntries(
            rows ?? width,
            width,
            [
                .. dense
                    .Values.Index()
                    .Where(entry => entry.Item != 0)
                    .Select(entry => (entry.Index / width, entry.Index % width, entry.Item)),
            ]
        );
    }
}
