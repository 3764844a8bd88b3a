namespace GpSampling;

/// <summary>Writes a file beside its target and then renames it, so that a crash or a full disk leaves any older file whole.</summary>
internal static class AtomicFile
{
    private const int BufferBytes = 1 << 16;

    public static void Write(string path, Action<Stream> write)
    {
        path = Path.GetFullPath(path);
        if (!Directory.Exists(Path.GetDirectoryName(path)))
            throw new DirectoryNotFoundException($"The folder of '{path}' does not exist. Create it first.");
        try
        {
            // A pipe or a device has no length, and must not be replaced. Nor has an empty file anything to lose.
            FileInfo? old = File.Exists(path)
                ? new FileInfo(File.ResolveLinkTarget(path, returnFinalTarget: true)?.FullName ?? path)
                : null;
            if (old is { Exists: false } or { Length: 0 })
                WriteThrough(path, write);
            else
                Replace(old?.FullName ?? path, old, write);
        }
        catch (ArgumentOutOfRangeException error) when (error.ParamName == "value")
        {
            // This is how .NET reports a limit on the size of files.
            throw new IOException($"'{path}' would be larger than the file system allows.", error);
        }
    }

    private static void WriteThrough(string path, Action<Stream> write)
    {
        using var stream = new FileStream(path, FileMode.OpenOrCreate, FileAccess.Write, FileShare.ReadWrite, BufferBytes);
        try
        {
            write(stream);
            stream.Flush();
        }
        catch when (stream.CanSeek && stream.Length > 0)
        {
            stream.SetLength(0);
            throw;
        }
    }

    private static void Replace(string path, FileInfo? old, Action<Stream> write)
    {
        string temporary = $"{path}.{Path.GetRandomFileName()}.tmp";
        try
        {
            using (var stream = new FileStream(temporary, FileMode.CreateNew, FileAccess.Write, FileShare.None, BufferBytes))
            {
                if (old is not null && !OperatingSystem.IsWindows())
                    File.SetUnixFileMode(stream.SafeFileHandle, old.UnixFileMode);
                write(stream);
                stream.Flush(flushToDisk: true);
            }

            Rename(temporary, path);
        }
        finally
        {
            File.Delete(temporary);
        }
    }

    private static void Rename(string temporary, string path)
    {
        try
        {
            File.Move(temporary, path, overwrite: true);
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException && OperatingSystem.IsWindows())
        {
            throw new IOException(
                $"'{path}' cannot be replaced. Windows forbids that while it is read-only or mapped, as it is while a factor or a model opened from it lives. Dispose of that first, or save under another name.",
                error
            );
        }
    }
}
