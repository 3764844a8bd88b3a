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
        stream = stream.CanSeek ? stream : Spool(stream);
        if (!stream.StartsWith([0x1F, 0x8B]))
            return stream;

        // The project file asks for strict validation, so that a file which is cut short does not just end early.
        try
        {
            return Spool(new GZipStream(stream, CompressionMode.Decompress));
        }
        catch (InvalidDataException error)
        {
            throw new InvalidDataException($"{path}: its gzip data are damaged or cut short.", error);
        }
    }

    public static bool StartsWith(this Stream stream, ReadOnlySpan<byte> magic)
    {
        Span<byte> start = stackalloc byte[magic.Length];
        stream.Position = 0;
        int length = stream.ReadAtLeast(start, start.Length, throwOnEndOfStream: false);
        stream.Position = 0;
        return start[..length].SequenceEqual(magic);
    }

    public static FileStream Temporary() =>
        new(Path.GetTempFileName(), FileMode.Open, FileAccess.ReadWrite, FileShare.None, 1 << 16, FileOptions.DeleteOnClose);

    /// <summary>Copies a stream to a temporary file, and closes it.</summary>
    public static FileStream Spool(Stream source)
    {
        FileStream copy = Temporary();
        try
        {
            using (source)
                source.CopyTo(copy);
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
}
