using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class VarianceVerb : Verb
{
    private readonly Argument<string> _file;
    private readonly FieldOutput _output;

    public VarianceVerb()
        : base("variance", "Write a factor's marginal variances.")
    {
        _file = Argument("factor", "A .gpf file.");
        _output = new(this);
    }

    public override JsonObject Execute(Call call)
    {
        using Factor factor = FactorFile.Open(call.Get(_file));
        _output.Write(call, factor.Sites, [factor.Count], _ => "variance", emit => emit(factor.Variances(call.Team)));
        return new JsonObject { ["sites"] = factor.Sites.Count };
    }
}
