using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The option with which a fit tunes the weights of the user's own sparse matrices.</summary>
internal sealed class PrecisionOptions(Verb verb)
{
    public Option<string?> Files { get; } =
        verb.Option<string?>(
            "--precision",
            "Matrix Market, SciPy .npz or dense .npy files, such as A.mtx,B.mtx. The field's precision is weight1·A + weight2·B."
        );

    /// <summary>Each must have the size of the first, and that of any sites.</summary>
    public SparseMatrix[] Read(Call call, int? sites)
    {
        string[] paths = File.Exists(call.Get(Files)) ? [call.Get(Files)!] : call.Names(Files);
        if (paths.Length == 0)
            throw new ArgumentException("--precision needs a file.");
        SparseMatrix first = MatrixFile.Read(paths[0], sites);
        int size = first.RowCount;
        return [first, .. paths.Skip(1).Select(path => MatrixFile.Read(path, size, size, $"{paths[0]} is {size} × {size}"))];
    }
}
