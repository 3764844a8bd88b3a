using System.IO.Compression;

namespace GpSampling.Cli;

/// <summary>Opens a user's file so that it can be read more than once. A pipe or a gzip file is first copied to a temporary one.</summary>
internal static class InputFile
{
    /// <summary>The extension in lower case, under any .gz.</summary>
    public static string Kind(string path) => ArrayFile.Extension(ArrayFile.Extension(path) == ".gz" ? path[..^3] : path);

    public static Stream Open(string path)
    {
        Stream stream = new FileStream(path, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, 1 << 16);
        stream = stream.CanSeek ? stream : Spool(stream, path, Limits.UnpackedBytes);
        if (!stream.StartsWith([0x1F, 0x8B]))
            return stream;
        long packed = stream.Length;
        return Spool(new GZipStream(stream, CompressionMode.Decompress), path, packed);
    }

    public static bool StartsWith(this Stream stream, ReadOnlySpan<byte> magic)
    {
        Span<byte> start = stackalloc byte[magic.Length];
        stream.Position = 0;
        int length = stream.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
        stream.Position = 0;
        return start[..length].SequenceEqual(magic);
    }

    /// <summary>A file that goes when it is closed, or however the process ends. On Unix it has no name from the start.</summary>
    public static FileStream Temporary()
    {
        string path = Path.GetTempFileName();
        if (OperatingSystem.IsWindows())
            return new(path, FileMode.Open, FileAccess.ReadWrite, FileShare.None, 1 << 16, FileOptions.DeleteOnClose);
        var file = new FileStream(path, FileMode.Open, FileAccess.ReadWrite, FileShare.None, 1 << 16);
        File.Delete(path);
        return file;
    }

    /// <summary>Copies a stream that was packed into some bytes to a temporary file, within the limits, and closes it.</summary>
    public static FileStream Spool(Stream source, string path, long packed)
    {
        FileStream copy = Temporary();
        try
        {
            using (source)
                Copy(source, copy, path, packed);
            copy.Position = 0;
            return copy;
        }
        catch
        {
            copy.Dispose();
            throw;
        }
    }

    /// <summary>Whether two paths lead to one file, through any links. Then a lock on one keeps the other from being opened.</summary>
    public static bool AreSame(string first, string second)
    {
        static FileInfo Target(string path) => new(File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? path);
        if (!File.Exists(first) || !File.Exists(second))
            return false;
        FileInfo one = Target(first);
        FileInfo other = Target(second);
        if (
            !one.Exists
            || !other.Exists
            || one.Length == 0
            || one.Length != other.Length
            || one.LastWriteTimeUtc != other.LastWriteTimeUtc
        )
            return false;
        try
        {
            using var held = new FileStream(first, FileMode.Open, FileAccess.Read, FileShare.None);
            using var again = new FileStream(second, FileMode.Open, FileAccess.Read, FileShare.None);
            return one.FullName == other.FullName;
        }
        catch (IOException)
        {
            return true;
        }
    }

    private static void Copy(Stream source, Stream copy, string path, long packed)
    {
        byte[] piece = new byte[1 << 16];
        int length = ReadPiece(source, piece, path);

        // An array of zeros packs as tightly as anything can, but it is of no use unless it fits in memory.
        bool isArray = piece.AsSpan().StartsWith(Npy.Magic);
        long most = isArray ? Math.Min(Limits.UnpackedBytes, Limits.Memory) : Limits.Unpacked(packed);
        LineMeter? lines = isArray ? null : new(path);
        for (; length > 0; length = ReadPiece(source, piece, path))
        {
            if (copy.Position + length > most)
                throw Limits.TooLarge(path, most, isArray ? "Use a smaller array" : "If it is a table, unpack it first");
            lines?.Add(piece.AsSpan(0, length));
            copy.Write(piece, 0, length);
        }
    }

    private static int ReadPiece(Stream source, byte[] piece, string path)
    {
        // The project file asks for strict validation, so that a file which is cut short does not just end early.
        try
        {
            return source.ReadAtLeast(piece, piece.Length, throwOnEndOfStream: false);
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"{path}: its packed data are damaged or cut short.", error);
        }
    }
}
