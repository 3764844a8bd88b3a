using System.IO.Compression;
using System.Text;

namespace GpSampling.Cli;

/// <summary>NumPy's archive of arrays: one dense array, or a sparse matrix from SciPy's <c>save_npz</c> in the CSR, CSC, COO or DIA format.</summary>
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
                $"it holds {(IsSparse ? "a sparse matrix" : string.Join(", ", _archive.Entries.Select(entry => entry.FullName)))}, but one dense array is needed here. Save that with numpy.save"
            );

    /// <summary>Reads a matrix that must be <paramref name="size"/> × <paramref name="size"/>. Entries at one place are added, as SciPy does.</summary>
    public SparseMatrix Sparse(int? size) => Sparse(size, size, size is null ? "it must be square" : $"there are {size} sites");

    /// <summary>Reads a matrix of a given shape, and gives the reason for that if it has another. Null columns are as the file says, and null rows as many.</summary>
    public SparseMatrix Sparse(int? rows, int? columns, string reason)
    {
        if (!IsSparse)
            throw Error("it holds no sparse matrix. Save one with scipy.sparse.save_npz");
        double[] shape = Array("shape.npy").Values;
        int width = columns ?? (int)Math.Max(1, shape.LastOrDefault());
        int size = rows ?? width;
        if (!shape.SequenceEqual([size, width]))
            throw Error($"the matrix is {string.Join(" x ", shape)}, but {reason}");
        NumberArray data = Array("data.npy");
        if (rows is null && data.Values.Length < size)
            throw Error($"its {data.Values.Length} entries cannot fill a diagonal of {size}");
        string format = Format();
        (double Row, double Column)[] places = format switch
        {
            "csr" => [.. Compressed(size)],
            "csc" => [.. Compressed(width).Select(place => (place.Minor, place.Major))],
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
        if (places.Length != data.Values.Length || (format != "dia" && !places.All(Inside)) || !data.Values.All(double.IsFinite))
            throw Error("its indices do not fit its values, or a value is not finite");
        return SparseMatrix.FromEntries(
            size,
            width,
            [
                .. places
                    .Zip(data.Values)
                    .Where(entry => Inside(entry.First))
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

    private NumberArray Array(string name)
    {
        using Stream stream = Entry(name);
        return Npy.Read(stream, $"{_path}, {name}");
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
