using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class CompressVerb : Verb
{
    private readonly Argument<string> _file;
    private readonly Option<int?> _neighbors;
    private readonly Option<double?> _tolerance;
    private readonly MemoryOption _memory;
    private readonly FactorOutput _output;

    public CompressVerb()
        : base("compress", "Build the compact factor of a recovered one.")
    {
        _file = Argument("factor", "A .gpf file.");
        _neighbors = Option<int?>("--neighbors", "Neighbours per site. Default: as few as meet the tolerance.");
        _tolerance = Option<double?>("--tol", "The bound on the errors that compression adds. Default: 0.01.");
        _memory = new(this);
        _output = new(this);
    }

    public override JsonObject Execute(Call call) => _output.Save(call, call.Get(_tolerance), () =>
        {
            using Factor source = FactorFile.Open(call.Get(_file));
            var options = new CompactOptions
            {
                Neighbors = call.Get(_neighbors),
                MaxBytes = _memory.Read(call),
                Team = call.Team,
            };
            return Prior.Compress(source, call.Get(_tolerance) ?? FactorOutput.DefaultTolerance, options, call.Cancellation);
        });
}
