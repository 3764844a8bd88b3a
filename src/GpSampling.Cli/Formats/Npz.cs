using System.IO.Compression;
using System.Text;

namespace GpSampling.Cli;

/// <summary>NumPy's archive of arrays: one dense array, or a sparse matrix from SciPy's <c>save_npz</c> in the CSR, CSC, BSR, COO or DIA format.</summary>
internal sealed class Npz : IDisposable
{
    private readonly string _path;
    private readonly ZipArchive _archive;

    public Npz(string path)
    {
        _path = path;
        Stream stream = InputFile.Open(path);
        _archive = Guarded(() => new ZipArchive(stream));
        _ = Guarded(() => _archive.Entries);
    }

    public bool IsSparse => _archive.GetEntry("format.npy") is not null && _archive.GetEntry("shape.npy") is not null;

    public NumberArray Dense() =>
        _archive.Entries is [ZipArchiveEntry only]
            ? Array(only.FullName)
            : throw Error(
                IsSparse
                    ? "it holds a sparse matrix, but one dense array is needed here. Save that with numpy.save"
                    : $"it holds {string.Join(", ", _archive.Entries.Select(entry => entry.FullName))}, but one array is needed here. Save a dense one with numpy.save, or a sparse matrix with scipy.sparse.save_npz"
            );

    /// <summary>Reads a matrix of a given shape, and gives the reason for that if it has another. Null columns are as the file says, and null rows as many. Entries at one place are added, as SciPy does.</summary>
    public SparseMatrix Sparse(int? rows, int? columns, string reason)
    {
        double[] shape = Array("shape.npy").Values;
        int width = columns ?? (int)Math.Max(1, shape.LastOrDefault());
        int size = rows ?? width;
        if (!shape.SequenceEqual([size, width]))
            throw Error($"the matrix is {string.Join(" x ", shape)}, but {reason}");
        string format = Format();
        NumberArray data = Array("data.npy", mostAxes: format == "bsr" ? 3 : 2);
        if (rows is null && data.Values.Length < size)
            throw Error($"its {data.Values.Length} entries cannot fill a diagonal of {size}");
        (double Row, double Column)[] places = format switch
        {
            "csr" => [.. Compressed(size)],
            "csc" => [.. Compressed(width).Select(place => (place.Minor, place.Major))],
            "bsr" when data.Shape is [_, int high, int wide] =>
            [
                .. from block in Compressed(size / high)
                from within in Enumerable.Range(0, high * wide)
                select ((block.Major * high) + (within / wide), (block.Minor * wide) + (within % wide)),
            ],
            "coo" => [.. Array("row.npy").Values.Zip(Array("col.npy").Values)],
            "dia" =>
            [
                .. from offset in Array("offsets.npy").Values.Take(data.Shape[0])
                from column in Enumerable.Range(0, data.Columns)
                select (column - offset, (double)column),
            ],
            _ => throw Error($"its format '{format}' is not read. Convert it with tocsr()"),
        };
        bool Inside((double Row, double Column) place) =>
            Math.Min(place.Row, place.Column) >= 0 && place.Row < size && place.Column < width;
        if (places.Length != data.Values.Length || (format != "dia" && !places.All(Inside)))
            throw Error("its indices do not fit its values");
        if (!data.Values.All(double.IsFinite))
            throw Error("a value is not finite");

        // Blocks are padded with zeros, which are no part of the pattern.
        return SparseMatrix.FromEntries(
            size,
            width,
            [
                .. places
                    .Zip(data.Values)
                    .Where(entry => Inside(entry.First) && (format != "bsr" || entry.Second != 0))
                    .Select(entry => ((int)entry.First.Row, (int)entry.First.Column, entry.Second)),
            ]
        );
    }

    public void Dispose() => _archive.Dispose();

    private IEnumerable<(double Major, double Minor)> Compressed(int size)
    {
        double[] starts = Array("indptr.npy").Values;
        double[] indices = Array("indices.npy").Values;
        if (starts.Length != size + 1 || starts[0] != 0 || starts[^1] != indices.Length || !starts.SequenceEqual(starts.Order()))
            throw Error("its row pointers are not valid");
        return from major in Enumerable.Range(0, size)
            from minor in indices[(int)starts[major]..(int)starts[major + 1]]
            select ((double)major, minor);
    }

    /// <summary>The three letters after the header, as bytes or as wide characters.</summary>
    private string Format()
    {
        using var reader = new StreamReader(Entry("format.npy"), Encoding.Latin1);
        return reader.ReadToEnd().Split('\n')[^1].Replace("\0", "");
    }

    private NumberArray Array(string name, int mostAxes = 2)
    {
        using Stream stream = Entry(name);
        return Npy.Read(stream, $"{_path}, {name}", mostAxes);
    }

    private FileStream Entry(string name)
    {
        ZipArchiveEntry entry = _archive.GetEntry(name) ?? throw Error($"it lacks {name}");
        long most = Math.Min(Limits.UnpackedBytes, Limits.Memory);
        return entry.Length <= most
            ? InputFile.Spool(Guarded(entry.Open), _path, entry.CompressedLength)
            : throw Limits.TooLarge(_path, most, "Use a smaller array");
    }

    private T Guarded<T>(Func<T> read)
    {
        try
        {
            return read();
        }
        catch (InvalidDataException)
        {
            throw Error("this is no whole .npz archive");
        }
    }

    private InvalidDataException Error(string cause) => new($"{_path}: {cause}.");
}
