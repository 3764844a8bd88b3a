using System.Buffers.Binary;

namespace GpSampling;

// The sections of a tracker's file: its shape, the sites, the kernel, known coefficients, the clock, the filter, the trend and the probes.
public sealed partial class Tracker
{
    private const int Piece = 1 << 20;

    private static readonly FileKind s_kind = new("tracker", BinaryPrimitives.ReadUInt64LittleEndian("GPSTRACK"u8), 1);

    /// <summary>Loads a <c>.gpt</c> file. It goes on with the same bits as the tracker that was saved.</summary>
    /// <param name="path">The file, which is free again afterwards.</param>
    /// <param name="kernel">Needed if the kernel holds your own code, which no file can: the same formula, with any values.</param>
    /// <param name="options">The threads and the memory limit.</param>
    /// <exception cref="InvalidDataException">The file is not whole, or is too new.</exception>
    public static Tracker Load(string path, Kernel? kernel = null, TrackerOptions? options = null) =>
        Read(SectionReader.Map(path), $"'{path}'", kernel, options);

    /// <summary>Copies a tracker out of a stream, and leaves the stream just after it.</summary>
    public static Tracker Load(Stream stream, Kernel? kernel = null, TrackerOptions? options = null)
    {
        ArgumentNullException.ThrowIfNull(stream);
        return Read(SectionReader.Copy(stream, s_kind, "The stream"), "The stream", kernel, options);
    }

    /// <summary>Saves the whole state atomically, so that a power cut leaves the older file or the newer.</summary>
    public void Save(string path) => AtomicFile.Write(path, Save);

    /// <summary>Writes the whole state to a stream, which need not be seekable.</summary>
    public void Save(Stream stream)
    {
        ArgumentNullException.ThrowIfNull(stream);
        using Lock.Scope alone = Enter();
        var file = new SectionWriter();
        var formula = KernelFormat.Of(Kernel);
        file.Add(new Shape(Capacity, _trend.Kind, _trend.Covariates, Kernel.Nugget is null ? 0 : 1));
        file.Add(Sites);
        formula.Write(file);
        formula.WriteDetails(file);
        file.Add(Kernel.Values());
        file.Add(_trend.Known);
        file.Add(_clock);
        file.Add(_filter.State.Cast<byte>());
        file.Add(_trend.State);
        file.Add(_probes.State);
        file.WriteTo(stream, s_kind);
    }

    private static Tracker Read(NativeBlock memory, string name, Kernel? own, TrackerOptions? options)
    {
        using NativeBlock owned = memory;
        var file = new SectionReader(memory.As<byte>(), s_kind, name);
        Shape shape = file.NextStruct<Shape>();
        file.Check(
            shape is { Trend: >= Trend.Constant and <= Trend.None, Covariates: >= 0 and <= Observations.MostCovariates },
            "its trend is not valid"
        );
        Sites sites = file.NextSites();
        Kernel kernel = ReadKernel(file, own, shape.HasNugget != 0);
        var trend = new TrackedTrend(shape.Trend, shape.Covariates, sites, file.NextArray<double>());
        file.Check(
            (trend.Known.Length == 0 || trend.Known.Length == trend.Width) && Require.IndexOfNonFinite(trend.Known) < 0,
            "its trend is not valid"
        );
        Clock clock = file.NextStruct<Clock>();
        file.Check(
            clock is { Count: >= 0, Divergence: >= 0, Last: < Largest }
                && clock.Filtered <= clock.Last
                && clock.Count > 0 == double.IsFinite(clock.Filtered)
                && !double.IsNaN(clock.LogLikelihood),
            "its clock is not valid"
        );
        Region<double> state = file.Next<double>();
        void Check(long length) => file.Check(length == state.Length, "its state does not match its sites and its kernel");
        return file.Guarded(() => new Tracker(sites, kernel, shape.Capacity, trend, options ?? new(), Check))
            .DisposeOnFailure(tracker =>
            {
                tracker._clock = clock;
                for (long start = 0; start < state.Length; start += Piece)
                {
                    int length = (int)Math.Min(Piece, state.Length - start);
                    Restore(file, state[start, length], tracker._filter.State[start, length]);
                }

                Restore(file, file.Next<double>(trend.State.Length).Span, trend.State);
                Restore(file, file.Next<double>(tracker._probes.State.Length).Span, tracker._probes.State);
            });
    }

    private static Kernel ReadKernel(SectionReader file, Kernel? own, bool hasNugget)
    {
        KernelFormat formula = KernelFormat.Read(file).ReadDetails(file);
        Kernel kernel = formula.ToKernel(file) ?? throw file.Damaged("it has no kernel");
        if (formula.HasCode && !formula.Describes(own))
            throw new ArgumentException("The tracker was made with your own kernel code. Pass the same to Load.");
        kernel = formula.HasCode ? own!.Field : kernel;
        kernel = hasNugget ? kernel.WithNugget() : kernel;
        double[] values = file.NextArray<double>(kernel.Parameters.Count);
        return file.Guarded(() =>
            kernel.With([
                .. kernel.Parameters.Zip(values, (parameter, value) =>
                    parameter with
                    {
                        Value = value,
                        Lower = null,
                        Upper = null,
                    }
                ),
            ])
        );
    }

    private static void Restore(SectionReader file, ReadOnlySpan<double> saved, Span<double> state)
    {
        file.Check(Require.IndexOfNonFinite(saved) < 0, "its state is not finite");
        saved.CopyTo(state);
    }

    private readonly record struct Shape(int Capacity, Trend Trend, int Covariates, int HasNugget);
}
