using System.Buffers.Binary;
using System.IO.Hashing;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace GpSampling;

/// <summary>A kind of file: eight magic bytes, and the newest version that this release writes and reads.</summary>
internal sealed record FileKind(string Name, ulong Magic, int Version)
{
    /// <summary>The magic, version and total length take this much with padding, and so does the length before each section.</summary>
    public const int Alignment = 64;

    public static readonly FileKind Factor = new("factor", BinaryPrimitives.ReadUInt64LittleEndian("GPFACTOR"u8), 5);
    public static readonly FileKind Plan = new("plan", BinaryPrimitives.ReadUInt64LittleEndian("GPSAPLAN"u8), 1);
    public static readonly FileKind Model = new("model", BinaryPrimitives.ReadUInt64LittleEndian("GPSMODEL"u8), 6);
}

/// <summary>Collects sections and writes them in the container that docs/formats.md describes.</summary>
internal sealed class SectionWriter
{
    public const int Piece = 1 << 24;
    private readonly List<(long Length, Func<long, int, ReadOnlySpan<byte>> Read)> _sections = [];

    public void Add<T>(params T[] values)
        where T : unmanaged =>
        _sections.Add(
            ((long)values.Length * Unit<T>(), (start, length) =>
                MemoryMarshal.AsBytes(values.AsSpan((int)(start / Unit<T>()), length / Unit<T>()))
            )
        );

    public void Add(Region<byte> bytes) => _sections.Add((bytes.Length, (start, length) => bytes[start, length]));

    public void Add(string text) => Add(Encoding.UTF8.GetBytes(text));

    public void Add(Sites sites)
    {
        Add(sites.Shape.ToArray());
        Add(sites.Periods.ToArray());
        Add(sites.CoordinateArray);
    }

    /// <summary>A grid with its sides in place of its coordinates, which files may have from version 4 of factors on.</summary>
    public void AddGrid(Sites grid)
    {
        Add(grid.Shape.ToArray());
        Add(grid.Periods.ToArray());
        Add(grid.Count > 1 ? [.. Enumerable.Range(0, grid.Dimension).Select(grid.Side)] : grid.CoordinateArray);
    }

    public void WriteTo(Stream stream, FileKind kind)
    {
        var hash = new XxHash3();
        void Put(ReadOnlySpan<byte> bytes)
        {
            hash.Append(bytes);
            stream.Write(bytes);
        }

        void PutHeader(ulong first, long second = 0, long third = 0) =>
            Put(MemoryMarshal.AsBytes<ulong>([first, (ulong)second, (ulong)third, 0, 0, 0, 0, 0]));

        PutHeader(
            kind.Magic,
            kind.Version,
            FileKind.Alignment
                + _sections.Sum(section => FileKind.Alignment + Region<byte>.Padded(section.Length))
                + sizeof(ulong)
        );
        foreach ((long length, Func<long, int, ReadOnlySpan<byte>> read) in _sections)
        {
            PutHeader((ulong)length);
            for (long start = 0; start < length; start += Piece)
                Put(read(start, (int)Math.Min(Piece, length - start)));
            Put(new byte[Region<byte>.Padded(length) - length]);
        }

        stream.Write(BitConverter.GetBytes(hash.GetCurrentHashAsUInt64()));
    }

    private static int Unit<T>() => Unsafe.SizeOf<T>();
}
