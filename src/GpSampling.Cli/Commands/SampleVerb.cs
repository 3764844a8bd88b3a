using System.CommandLine;
using System.Diagnostics;
using System.Runtime.Intrinsics;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class SampleVerb : Verb
{
    private readonly Argument<string> _file;
    private readonly SiteOptions _sites;
    private readonly KernelOptions _kernel;
    private readonly Option<double?> _tolerance;
    private readonly Option<bool> _function;
    private readonly MemoryOption _memory;
    private readonly Option<int?> _count;
    private readonly Option<ulong> _seed;
    private readonly Option<long> _first;
    private readonly FieldOutput _output;

    // Null for a saved factor, which has no names for them.
    private Inputs? _inputs;

    public SampleVerb()
        : base("sample", "Draw samples from a saved factor, or from a kernel on some sites.", readsTables: true)
    {
        _file = Argument("factor", "A .gpf file. Without it, give sites and a kernel.");
        _file.DefaultValueFactory = _ => "";
        _sites = new(this);
        _kernel = new(this);
        _tolerance = Option<double?>("--tol", "For a kernel: the bound on its factor's errors. Default: 0.01.");
        _function = Option<bool>("--function", "For a kernel: sum random waves, so that a seed gives one field on any sites.");
        _memory = new(this);
        _count = Option<int?>("--count", "The number of samples. Default: 1.");
        _seed = Option<ulong>("--seed", "Chooses the stream. Default: 0.");
        _first = Option<long>("--first", "The number of the first sample in the stream. Default: 0.");
        _output = new(this, _sites);
    }

    public override JsonObject Execute(Call call)
    {
        int count = call.Get(_count) ?? 1;
        long first = call.Get(_first);
        if (count < 1 || first < 0 || first > long.MaxValue - count)
            throw new ArgumentException("--count must be at least 1, and --first at least 0.");
        string path = _output.Check(call);
        bool isSaved = call.Get(_file).Length > 0;
        if (call.Get(_function) && !isSaved)
            return Functions(call, first, count);
        using Factor factor = isSaved ? Open(call, path) : Build(call);
        using Workspace workspace = factor.CreateWorkspace(call.Team);
        int batch = Math.Min(count, Math.Min(Math.Max(16, 8 * call.Team.Threads), Array.MaxLength / factor.Count));
        JsonObject report = Write(call, factor.Sites, factor.Count, (first, count, batch), workspace.Simd, (index, part) =>
            factor.Sample(call.Get(_seed), index, part, workspace)
        );
        if (!isSaved)
            report["factor"] = Report.Of(factor);
        return report;
    }

    /// <summary>Writes the samples a batch at a time. <paramref name="draw"/> fills a batch from the number of its first.</summary>
    private JsonObject Write(
        Call call,
        Sites sites,
        int size,
        (long First, int Count, int Batch) run,
        SimdWidth simd,
        Action<long, Span<double>> draw
    )
    {
        double[] samples = new double[run.Batch * size];
        var clock = new Stopwatch();
        _output.Write(
            call,
            sites,
            [run.Count, size],
            i => $"sample{run.First + i}",
            emit =>
            {
                for (long done = 0; done < run.Count; done += run.Batch)
                {
                    call.Cancellation.ThrowIfCancellationRequested();
                    Span<double> part = samples.AsSpan(0, (int)Math.Min(run.Batch, run.Count - done) * size);
                    clock.Start();
                    draw(run.First + done, part);
                    clock.Stop();
                    emit(part);
                }
            },
            new Caption("A sample of the field", "value") { Notes = [$"seed {call.Get(_seed)}, number {run.First}"] },
            _inputs
        );
        return new JsonObject
        {
            ["sites"] = sites.Count,
            ["count"] = run.Count,
            ["threads"] = call.Team.Threads,
            ["simd"] = Report.Name(simd),
            ["seconds"] = new JsonObject { ["sampling"] = clock.Elapsed.TotalSeconds },
        };
    }

    private JsonObject Functions(Call call, long first, int count)
    {
        // Points between two looks for a cancellation.
        const int Stretch = 1 << 15;
        call.Refuse("with --function, which builds no factor", _tolerance, _memory.Limit);
        (Sites sites, Kernel kernel) = Read(call);
        if (sites.Periods.ContainsAnyExcept(0))
            throw new ArgumentException("--function does not wrap around, and these sites are periodic. Leave it out.");
        SimdWidth simd =
            Vector512.IsHardwareAccelerated ? SimdWidth.Vector512
            : Vector256.IsHardwareAccelerated ? SimdWidth.Vector256
            : Vector128.IsHardwareAccelerated ? SimdWidth.Vector128
            : SimdWidth.Scalar;
        return Write(call, sites, sites.Count, (first, count, 1), simd, (index, values) =>
        {
            var field = RandomField.Create(kernel, sites.Dimension, call.Get(_seed), index);
            for (int start = 0, length; start < values.Length; start += length)
            {
                call.Cancellation.ThrowIfCancellationRequested();
                length = Math.Min(Stretch, values.Length - start);
                field.Evaluate(
                    sites.Coordinates.Slice(start * sites.Dimension, length * sites.Dimension),
                    values.Slice(start, length),
                    call.Team
                );
            }
        });
    }

    private Factor Open(Call call, string output)
    {
        call.Refuse(
            "to a saved factor",
            [.. _sites.All.Except([_sites.MeshFile]), .. _sites.OfPoints, .. _kernel.All, _tolerance, _function, _memory.Limit]
        );
        if (ArrayFile.Extension(output) != ".vtu")
            call.Refuse("to a saved factor, unless --out ends in .vtu", _sites.MeshFile);
        return FactorFile.Open(call.Get(_file));
    }

    private (Sites Sites, Kernel Kernel) Read(Call call)
    {
        if (!call.Has(_kernel.Name))
            throw new ArgumentException(
                "Give a .gpf file, or sites and a kernel, such as --grid 64x64 --kernel matern --length 0.1."
            );
        (Sites sites, _, _inputs) = _sites.Read(call);
        return (sites, _kernel.Read(call, _inputs));
    }

    private Factor Build(Call call)
    {
        (Sites sites, Kernel kernel) = Read(call);
        return Prior.FromKernel(
            sites,
            kernel,
            call.Get(_tolerance) ?? FactorOutput.DefaultTolerance,
            new() { MaxBytes = _memory.Read(call), Team = call.Team },
            call.Cancellation
        );
    }
}
