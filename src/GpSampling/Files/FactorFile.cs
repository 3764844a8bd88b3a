namespace GpSampling;

/// <summary>Saves and opens <c>.gpf</c> files, which have a version and a checksum. A file that is not whole raises <see cref="InvalidDataException"/>.</summary>
public static class FactorFile
{
    /// <summary>Saves a factor atomically: if that fails, an older file at the path stays whole.</summary>
    public static void Save(this Factor factor, string path) => AtomicFile.Write(path, factor.Save);

    /// <summary>Writes a factor to a stream, which need not be seekable.</summary>
    public static void Save(this Factor factor, Stream stream)
    {
        ArgumentNullException.ThrowIfNull(factor);
        ArgumentNullException.ThrowIfNull(stream);
        using Factor.Access access = factor.Use();
        LogDeterminantEstimate estimate = factor.EstimateLogDeterminant() ?? new(double.NaN, double.NaN);
        SectionWriter file = FactorFormat.Write(factor, new SectionWriter());
        file.Add(new StoredEstimate(estimate, factor.Report.MatrixLogDeterminantError));
        file.WriteTo(stream, FileKind.Factor);
    }

    /// <summary>Maps a file into memory. Nothing may write into the file until the factor is disposed.</summary>
    public static Factor Open(string path) => Read(SectionReader.Map(path), $"'{path}'");

    /// <summary>Uses a file's bytes where they are, without copying the values. They must not change until the factor is disposed.</summary>
    /// <param name="memory">The whole file, starting at a multiple of 8 bytes. A multiple of 64 is faster.</param>
    public static Factor Open(ReadOnlyMemory<byte> memory) => Read(NativeBlock.Pin(memory), "The data");

    /// <summary>Copies a factor out of a stream.</summary>
    public static Factor Load(Stream stream)
    {
        ArgumentNullException.ThrowIfNull(stream);
        return Read(SectionReader.Copy(stream, FileKind.Factor, "The stream"), "The stream");
    }

    /// <summary>Copies a factor out of a file's bytes.</summary>
    public static Factor Load(ReadOnlySpan<byte> bytes) => Read(NativeBlock.Copy(bytes), "The data");

    private static Factor Read(NativeBlock memory, string name) => SectionReader.Adopt(memory, FileKind.Factor, name, Read);

    /// <summary>From version 5, the true log-determinant follows the factor. NaN stands for none.</summary>
    private static Factor Read(SectionReader file, NativeBlock memory)
    {
        Factor factor = FactorFormat.Read(file, memory);
        if (file.Version > 4 && file.NextStruct<StoredEstimate>() is ({ Value: not double.NaN } estimate, double ofMatrix))
        {
            file.Check(
                double.IsFinite(estimate.Value + estimate.StandardError)
                    && ofMatrix >= 0
                    && estimate.StandardError >= 0
                    && factor.HasInverse,
                "its log-determinant is not valid"
            );
            factor.Report = factor.Report with { TrueLogDeterminant = estimate, MatrixLogDeterminantError = ofMatrix };
        }

        return factor;
    }

    private readonly record struct StoredEstimate(LogDeterminantEstimate Estimate, double MatrixError);
}
