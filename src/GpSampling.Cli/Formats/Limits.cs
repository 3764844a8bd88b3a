namespace GpSampling.Cli;

/// <summary>The sizes beyond which input is refused before it costs time, memory or disk. docs/limits.md states them.</summary>
internal static class Limits
{
    public const long LineBytes = 256_000_000;
    public const int RasterCells = 100_000_000;
    public const long UnpackedBytes = 16_000_000_000;

    // Tables of measurements pack to between a half and a thirtieth.
    private const int MostPacking = 200;
    private const long AlwaysUnpacked = 256_000_000;

    /// <summary>The machine's memory, or less under a cap: that of a container, of the runtime, or on the address space.</summary>
    public static long Memory =>
        Math.Min(
            GC.GetGCMemoryInfo().TotalAvailableMemoryBytes,
            GC.GetConfigurationVariables().GetValueOrDefault("GCRegionRange") is long range and > 0 ? range : long.MaxValue
        );

    /// <summary>What a packed table or workbook of some size may unpack to.</summary>
    public static long Unpacked(long packed) => Math.Clamp(MostPacking * packed, AlwaysUnpacked, UnpackedBytes);

    public static string Size(double bytes) => bytes < 1e9 ? $"{bytes / 1e6:0.#} MB" : $"{bytes / 1e9:0.#} GB";

    public static InvalidDataException TooLarge(string path, long most, string cure) =>
        new($"{path} unpacks to more than {Size(most)}, which is the limit for this file. {cure}.");
}

/// <summary>Watches the bytes of a text go by, in pieces far shorter than the limit, and refuses a line that is over it.</summary>
internal sealed class LineMeter(string path)
{
    private long _length;

    public void Add(ReadOnlySpan<byte> piece)
    {
        int end = piece.LastIndexOfAny((byte)'\n', (byte)'\r');
        _length = end < 0 ? _length + piece.Length : piece.Length - end - 1;
        if (_length > Limits.LineBytes)
            throw new InvalidDataException(
                $"{path} has a line longer than the limit of {Limits.Size(Limits.LineBytes)}. If it is an array, save it with numpy.save."
            );
    }
}
