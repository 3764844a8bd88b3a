using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class InfoVerb : Verb
{
    private readonly Argument<string> _file;

    public InfoVerb()
        : base("info", "Print a factor's stored report.") => _file = Argument("factor", "A .gpf file.");

    public override JsonObject Execute(Call call)
    {
        using Factor factor = FactorFile.Open(call.Get(_file));
        if (factor.Report.Warning is { } warning)
            call.Warn(warning);
        return Report.Of(factor);
    }
}
