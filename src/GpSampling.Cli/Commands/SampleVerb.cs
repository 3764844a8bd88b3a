using System.CommandLine;
using System.Diagnostics;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class SampleVerb : Verb
{
    private readonly Argument<string> _file;
    private readonly Option<int?> _count;
    private readonly Option<ulong> _seed;
    private readonly Option<long> _first;
    private readonly FieldOutput _output;

    public SampleVerb()
        : base("sample", "Draw samples from a factor.")
    {
        _file = Argument("factor", "A .gpf file.");
        _count = Option<int?>("--count", "The number of samples. Default: 1.");
        _seed = Option<ulong>("--seed", "Chooses the stream. Default: 0.");
        _first = Option<long>("--first", "The number of the first sample in the stream. Default: 0.");
        _output = new(this);
    }

    public override JsonObject Execute(Call call)
    {
        int count = call.Get(_count) ?? 1;
        long first = call.Get(_first);
        if (count < 1 || first < 0 || first > long.MaxValue - count)
            throw new ArgumentException("--count must be at least 1, and --first at least 0.");
        using Factor factor = FactorFile.Open(call.Get(_file));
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
        return new JsonObject
        {
            ["sites"] = factor.Sites.Count,
            ["count"] = count,
            ["threads"] = workspace.Threads,
            ["simd"] = Report.Name(workspace.Simd),
            ["seconds"] = new JsonObject { ["sampling"] = clock.Elapsed.TotalSeconds },
        };
    }
}
