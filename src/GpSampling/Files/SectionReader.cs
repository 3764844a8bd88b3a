using System.IO.Hashing;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace GpSampling;

/// <summary>Checks a container and hands out its sections. No number in a file is trusted further than the bytes that are really there.</summary>
internal sealed class SectionReader
{
    private const int Piece = SectionWriter.Piece;
    private readonly string _name;
    private Region<byte> _rest;

    public SectionReader(Region<byte> bytes, FileKind kind, string name)
    {
        _name = name;
        long length = DeclaredLength(bytes[0, (int)Math.Min(bytes.Length, FileKind.Alignment)], kind, name);
        if (length != bytes.Length)
            throw WrongLength(name, length, bytes.Length);
        Version = (int)MemoryMarshal.Read<long>(bytes[sizeof(ulong), sizeof(long)]);
        var hash = new XxHash3();
        for (long start = 0, end = length - sizeof(ulong); start < end; start += Piece)
            hash.Append(bytes[start, (int)Math.Min(Piece, end - start)]);
        Check(
            hash.GetCurrentHashAsUInt64() == MemoryMarshal.Read<ulong>(bytes[length - sizeof(ulong), sizeof(ulong)]),
            "its checksum does not match"
        );
        _rest = bytes.Slice(FileKind.Alignment, length - FileKind.Alignment - sizeof(ulong));
    }

    /// <summary>The version of the format that the file was written in.</summary>
    public int Version { get; }

    /// <summary>Reads something that goes on living in the file's memory, and frees that memory if the file is refused.</summary>
    public static T Adopt<T>(NativeBlock memory, FileKind kind, string name, Func<SectionReader, NativeBlock, T> read)
    {
        T? result = default;
        memory.DisposeOnFailure(_ => result = read(new SectionReader(memory.As<byte>(), kind, name), memory));
        return result!;
    }

    /// <summary>Maps a file. Writing into it later is not safe. Renaming another over it is, but Windows refuses that.</summary>
    public static NativeBlock Map(string path)
    {
        using var file = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.Read | FileShare.Delete);
        return file.CanSeek && file.Length > 0 ? NativeBlock.Map(file) : NativeBlock.Allocate(0);
    }

    /// <summary>Copies one container out of a stream, and leaves the stream just after it.</summary>
    public static NativeBlock Copy(Stream stream, FileKind kind, string name)
    {
        byte[] header = new byte[FileKind.Alignment];
        long length = DeclaredLength(
            header.AsSpan(0, stream.ReadAtLeast(header, header.Length, throwOnEndOfStream: false)),
            kind,
            name
        );

        // Memory is committed only for bytes known to exist: all at once if the stream can tell, and else as they arrive.
        if (stream.CanSeek && length - header.Length > stream.Length - stream.Position)
            throw WrongLength(name, length, header.Length + stream.Length - stream.Position);
        List<byte[]> pieces = [header];
        for (long have = header.Length; !stream.CanSeek && have < length; have += pieces[^1].Length)
        {
            pieces.Add(new byte[Math.Min(Math.Min(Piece, 16 * have), length - have)]);
            if (
                stream.ReadAtLeast(pieces[^1], pieces[^1].Length, throwOnEndOfStream: false) is int read
                && read < pieces[^1].Length
            )
                throw WrongLength(name, length, have + read);
        }

        var block = NativeBlock.Allocate(length);
        long filled = 0;
        foreach (byte[] piece in pieces)
        {
            piece.CopyTo(block.As<byte>()[filled, piece.Length]);
            filled += piece.Length;
        }

        for (; filled < length; filled += Piece)
            stream.ReadExactly(block.As<byte>()[filled, (int)Math.Min(Piece, length - filled)]);
        return block;
    }

    public void Check(bool condition, string otherwise)
    {
        if (!condition)
            throw Damaged(otherwise);
    }

    public InvalidDataException Damaged(string reason) => new($"{_name} is damaged: {reason}. Restore it, or make it again.");

    /// <summary>What would be a bad argument from a caller is damage when it comes from a file.</summary>
    public T Guarded<T>(Func<T> read)
    {
        try
        {
            return read();
        }
        catch (ArgumentException error)
        {
            throw Damaged($"it holds an impossible value ({error.Message})");
        }
    }

    /// <summary>The next section, in place. It must have <paramref name="count"/> elements, if that is given.</summary>
    public Region<T> Next<T>(long? count = null)
        where T : unmanaged
    {
        Check(_rest.Length >= FileKind.Alignment, "a section is missing");
        long length = Region<byte>.Take(ref _rest, FileKind.Alignment).Cast<long>()[0];
        Check(length >= 0 && length <= _rest.Length && length % Unsafe.SizeOf<T>() == 0, "a section runs past its end");
        Region<T> section = Region<byte>.Take(ref _rest, length).Cast<T>();
        Check((count ?? section.Length) == section.Length, "a section has the wrong length");
        return section;
    }

    public T[] NextArray<T>(long? count = null)
        where T : unmanaged
    {
        Region<T> section = Next<T>(count);
        Check(section.Length <= Array.MaxLength, "a section is too long");
        return section.Span.ToArray();
    }

    /// <summary>A section that holds one struct.</summary>
    public T NextStruct<T>()
        where T : unmanaged => Next<T>(1)[0];

    public string NextText() => Encoding.UTF8.GetString(NextArray<byte>());

    public Sites NextSites()
    {
        int[] shape = NextArray<int>();
        double[] periods = NextArray<double>();
        double[] coordinates = NextArray<double>();

        // A grid of several cells may give its sides in place of its coordinates.
        if (coordinates.Length == shape.Length && shape.Any(cells => cells > 1))
        {
            Sites grid = Guarded(() => Sites.Grid(shape, Array.ConvertAll(periods, period => period > 0), sides: coordinates));
            Check(grid.Periods.SequenceEqual(periods), "its sites are not valid");
            return grid;
        }

        try
        {
            Sites.Validate(coordinates, periods.Length, periods);
        }
        catch (ArgumentException)
        {
            throw Damaged("its sites are not valid");
        }

        var sites = new Sites(coordinates, periods.Length, periods, shape);
        Check(
            shape.Length == 0
                || (
                    shape.Length == periods.Length
                    && shape.Min() > 0
                    && shape.Aggregate(1.0, (cells, side) => cells * side) == sites.Count
                ),
            "its grid does not match its sites"
        );
        return sites;
    }

    private static InvalidDataException WrongLength(string name, long declared, long actual) =>
        new(
            FormattableString.Invariant(
                $"{name} is {(actual < declared ? "truncated" : "damaged")}: it has {actual} bytes, but should have {declared}. Restore it, or make it again."
            )
        );

    private static long DeclaredLength(ReadOnlySpan<byte> header, FileKind kind, string name)
    {
        if (header.Length < sizeof(ulong) || MemoryMarshal.Read<ulong>(header) != kind.Magic)
            throw new InvalidDataException($"{name} is not a GpSampling {kind.Name} file.");
        if (header.Length < FileKind.Alignment)
            throw WrongLength(name, FileKind.Alignment, header.Length);
        long version = MemoryMarshal.Read<long>(header[8..]);
        long length = MemoryMarshal.Read<long>(header[16..]);
        if (version > kind.Version)
            throw new InvalidDataException(
                FormattableString.Invariant(
                    $"{name} has the newer format version {version}, and this release reads up to {kind.Version}. Upgrade GpSampling."
                )
            );
        return version >= 1 && length >= FileKind.Alignment + sizeof(ulong)
            ? length
            : throw new InvalidDataException($"{name} is damaged: its header is not valid. Restore it, or make it again.");
    }
}
