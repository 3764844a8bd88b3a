using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The option with which users say what each row sees of a solver's field, in place of its value at the row's coordinates.</summary>
internal sealed class FunctionalsOption(Verb verb, string row)
{
    public Option<string?> File { get; } =
        verb.Option<string?>(
            "--functionals",
            $"For a solver or a precision: a Matrix Market, SciPy .npz or dense .npy file with a row for each {row} and a column for each site, in place of interpolation."
        );

    /// <summary>The matrix, if one is given. Without a number of sites, the model checks that.</summary>
    public SparseMatrix? Read(Call call, int rows, int? sites)
    {
        if (call.Get(File) is not { } path)
            return null;
        string reason =
            $"it needs a row for each {row}, of which there are {rows}, and a column for each {(sites is null ? "site" : $"of the {sites} sites")}";
        return MatrixFile.Read(path, rows, sites, reason);
    }

    /// <summary>The rows of the targets that get data.</summary>
    public static SparseMatrix? Keep(SparseMatrix? functionals, bool[]? kept)
    {
        if (functionals is null || kept is null)
            return functionals;
        List<(int, int, double)> entries = [];
        int rows = 0;
        foreach (int target in Enumerable.Range(0, kept.Length).Where(target => kept[target]))
        {
            for (int e = functionals.RowStarts[target]; e < functionals.RowStarts[target + 1]; e++)
                entries.Add((rows, functionals.Columns[e], functionals.Values[e]));
            rows++;
        }

        return SparseMatrix.FromEntries(rows, functionals.ColumnCount, [.. entries]);
    }
}
