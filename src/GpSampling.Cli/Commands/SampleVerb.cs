using System.CommandLine;
using System.Diagnostics;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class SampleVerb : Verb
{
    private readonly Argument<string> _file;
    private readonly SiteOptions _sites;
    private readonly KernelOptions _kernel;
    private readonly Option<double?> _tolerance;
    private readonly MemoryOption _memory;
    private readonly Option<int?> _count;
    private readonly Option<ulong> _seed;
    private readonly Option<long> _first;
    private readonly FieldOutput _output;

    public SampleVerb()
        : base("sample", "Draw samples from a saved factor, or from a kernel on some sites.", readsTables: true)
    {
        _file = Argument("factor", "A .gpf file. Without it, give sites and a kernel.");
        _file.DefaultValueFactory = _ => "";
        _sites = new(this);
        _kernel = new(this);
        _tolerance = Option<double?>("--tol", "For a kernel: the bound on its factor's errors. Default: 0.01.");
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
        using Factor factor = isSaved ? Open(call, path) : Build(call);
        using Workspace workspace = factor.CreateWorkspace(call.Team);
        int batch = Math.Min(count, Math.Min(Math.Max(16, 8 * call.Team.Threads), Array.MaxLength / factor.Count));
        double[] samples = new double[batch * factor.Count];
        var clock = new Stopwatch();
        _output.Write(
            call,
            factor.Sites,
            [count, factor.Count],
            i => $"sample{first + i}",
            emit =>
            {
                for (long done = 0; done < count; done += batch)
                {
                    call.Cancellation.ThrowIfCancellationRequested();
                    Span<double> part = samples.AsSpan(0, (int)Math.Min(batch, count - done) * factor.Count);
                    clock.Start();
                    factor.Sample(call.Get(_seed), first + done, part, workspace);
                    clock.Stop();
                    emit(part);
                }
            }
        );
        var report = new JsonObject
        {
            ["sites"] = factor.Sites.Count,
            ["count"] = count,
            ["threads"] = workspace.Threads,
            ["simd"] = Report.Name(workspace.Simd),
            ["seconds"] = new JsonObject { ["sampling"] = clock.Elapsed.TotalSeconds },
        };
        if (!isSaved)
            report["factor"] = Report.Of(factor);
        return report;
    }

    private Factor Open(Call call, string output)
    {
        call.Refuse(
            "to a saved factor",
            [.. _sites.All.Except([_sites.MeshFile]), .. _sites.OfPoints, .. _kernel.All, _tolerance, _memory.Limit]
        );
        if (ArrayFile.Extension(output) != ".vtu")
            call.Refuse("to a saved factor, unless --out ends in .vtu", _sites.MeshFile);
        return FactorFile.Open(call.Get(_file));
    }

    private Factor Build(Call call)
    {
        if (!call.Has(_kernel.Name))
            throw new ArgumentException(
                "Give a .gpf file, or sites and a kernel, such as --grid 64x64 --kernel matern --length 0.1."
            );
        (Sites sites, _, Inputs inputs) = _sites.Read(call);
        return Prior.FromKernel(
            sites,
            _kernel.Read(call, inputs),
            call.Get(_tolerance) ?? FactorOutput.DefaultTolerance,
            new() { MaxBytes = _memory.Read(call), Team = call.Team },
            call.Cancellation
        );
    }
}
