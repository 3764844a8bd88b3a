using System.Globalization;

namespace GpSampling.Cli;

/// <summary>Matrix Market files of real values, in any of their forms. Entries at one place are added, as SciPy does.</summary>
internal static class MatrixMarket
{
    private static readonly string[] s_parts = ["no value", "one value", "a real and an imaginary part"];

    /// <summary>Reads a square matrix. So that no header decides what is allocated, one of unknown size needs as many entries as rows.</summary>
    public static SparseMatrix Read(string path, int? size) => Read(path, size, size, MatrixFile.Square(size));

    /// <summary>Writes every entry, with digits enough to give the same numbers back.</summary>
    public static void Write(string path, SparseMatrix matrix) => AtomicFile.Write(path, stream =>
        {
            using var text = new StreamWriter(stream, leaveOpen: true) { NewLine = "\n" };
            text.WriteLine("%%MatrixMarket matrix coordinate real general");
            text.WriteLine(FormattableString.Invariant($"{matrix.RowCount} {matrix.ColumnCount} {matrix.Values.Length}"));
            for (int row = 0; row < matrix.RowCount; row++)
            {
                for (int e = matrix.RowStarts[row]; e < matrix.RowStarts[row + 1]; e++)
                    text.WriteLine(
                        string.Create(CultureInfo.InvariantCulture, $"{row + 1} {matrix.Columns[e] + 1} {matrix.Values[e]:R}")
                    );
            }
        });

    /// <summary>Reads a matrix of a given shape, and gives the reason for that if it has another. Null columns are as the file says, and null rows as many.</summary>
    public static SparseMatrix Read(string path, int? rows, int? columns, string reason)
    {
        using StreamReader reader = TextFile.Open(path);
        int line = 1;
        InvalidDataException Error(string cause) => TextFile.Error(path, line, cause);
        static string[] Words(string? text) => text?.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries) ?? [];
        double[]? Next()
        {
            while (reader.ReadLine() is { } text)
            {
                line++;
                if (Words(text) is [[not '%', ..], ..] words)
                    return Array.ConvertAll(words, word =>
                        NumberText.TryParse(word, decimalComma: false, out double value)
                            ? value
                            : throw Error($"'{word}' is not a finite number with a decimal point")
                    );
            }

            return null;
        }

        (bool sparse, int parts, int mirror) = Banner(Words(reader.ReadLine()?.ToLowerInvariant()), Error);
        bool symmetric = mirror != 0;

        // A skew-symmetric array leaves out its diagonal.
        int below = mirror < 0 ? 1 : 0;
        double[]? counts = Next();
        if (counts?.Length != (sparse ? 3 : 2))
            throw Error($"the numbers of rows{(sparse ? ", columns and entries" : " and columns")} should stand here");
        int width = columns ?? (int)Math.Max(1, counts[1]);
        int size = rows ?? width;
        if (counts[0] != size || counts[1] != width || (symmetric && width != size))
            throw Error($"the matrix is {counts[0]} x {counts[1]}, but {reason}");

        List<(int, int, double)> entries = [];
        HashSet<(int, int)> stored = [];
        double expected =
            sparse ? counts[2]
            : symmetric ? size * (size + 1.0 - (2 * below)) / 2
            : (double)size * width;
        long found = 0;
        int row = below - 1;
        int column = 0;
        while (Next() is { } numbers)
        {
            found++;
            if (found > expected)
                throw Error($"there are more than the {expected} entries of the header");
            if (numbers.Length != (sparse ? 2 : 0) + parts)
                throw Error($"an entry should be {(sparse ? "a row, a column and " : "")}{s_parts[parts]}");
            if (parts == 2 && numbers[^1] != 0)
                throw Error("this entry has an imaginary part, but the matrix must be real");
            double value = parts == 0 ? 1 : numbers[^parts];
            if (
                sparse
                && (numbers[0] > size || numbers[1] > width || numbers[..2].Any(index => index < 1 || !double.IsInteger(index)))
            )
                throw Error($"rows and columns are whole numbers from 1 to {size}{(width == size ? "" : $" and to {width}")}");
            if (sparse)
            {
                row = (int)numbers[0] - 1;
                column = (int)numbers[1] - 1;
            }
            else if (row + 1 < size)
            {
                row++;
            }
            else
            {
                // An array runs down its columns, and a symmetric one starts each at the diagonal.
                column++;
                row = symmetric ? column + below : 0;
            }

            entries.Add((row, column, value));
            if (!symmetric || row == column)
                continue;
            if (sparse && stored.Add((row, column)) && stored.Contains((column, row)))
                throw Error(
                    "a symmetric file must hold each entry on one side of the diagonal only. Call it general if it holds both"
                );
            entries.Add((column, row, mirror * value));
        }

        if (found != expected)
            throw Error($"the file ends after {found} of its {expected} entries");
        return rows is not null || entries.Count >= size
            ? SparseMatrix.FromEntries(size, width, [.. entries])
            : throw Error($"its {entries.Count} entries cannot fill a diagonal of {size}");
    }

    /// <summary>Whether entries have their places, the numbers in a value, and the factor on an entry's mirror image.</summary>
    private static (bool Sparse, int Parts, int Mirror) Banner(string[] words, Func<string, InvalidDataException> error)
    {
        if (words is not ["%%matrixmarket" or "%matrixmarket", ..])
            throw error(
                "this is no Matrix Market file, which starts with %%MatrixMarket. A matrix may also be a .npy or .npz file"
            );
        if (words is not [_, "matrix", ("coordinate" or "array") and var format, var field, var symmetry])
            throw error(
                "it must read '%%MatrixMarket matrix', then coordinate or array, the kind of its values, and its symmetry"
            );
        int parts = field switch
        {
            "pattern" when format == "coordinate" => 0,
            "real" or "double" or "integer" or "unsigned-integer" => 1,
            "complex" => 2,
            _ => throw error(
                $"its values are '{field}', but must be real, integer, unsigned-integer, complex or, with coordinate, pattern"
            ),
        };
        int mirror = symmetry switch
        {
            "general" => 0,
            "symmetric" or "hermitian" => 1,
            "skew-symmetric" => -1,
            _ => throw error($"its symmetry is '{symmetry}', but must be general, symmetric, hermitian or skew-symmetric"),
        };
        return (format == "coordinate", parts, mirror);
    }
}
