using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class ApplyVerb : Verb
{
    private readonly Argument<string> _file;
    private readonly Option<string?> _operation;
    private readonly Option<string> _in;
    private readonly Option<string> _out;

    public ApplyVerb()
        : base("apply", "Multiply vectors by a factor S, its inverse, or their products.", readsTables: true)
    {
        _file = Argument("factor", "A .gpf file.");
        _operation = Choice(
            "--op",
            "The product.",
            "sqrt",
            "whiten",
            "covariance",
            "precision",
            "sqrt-transposed",
            "whiten-transposed"
        );
        _operation.Required = true;
        _in = Option<string>("--in", "Vectors of shape (N,) or (k, N).", required: true);
        _out = Option<string>("--out", "A .npy or .csv file, of the same shape.", required: true);
    }

    public override JsonObject Execute(Call call)
    {
        string path = call.Output(_out, ArrayFile.Extensions);
        using Factor factor = FactorFile.Open(call.Get(_file));
        NumberArray input = call.ReadArray(call.Get(_in)!);
        if (input.Columns != factor.Count && !(input.Columns == 1 && input.Values.Length == factor.Count))
            throw new InvalidDataException(
                $"{call.Get(_in)} has shape {input.ShapeText}, but the factor needs ({factor.Count},) or (k, {factor.Count})."
            );
        using Workspace workspace = factor.CreateWorkspace(call.Team);
        double[] output = new double[input.Values.Length];
        factor.Apply(Call.Choose<FactorOperation>(call.Get(_operation)), input.Values, output, workspace);
        ArrayFile.Write(path, input with { Values = output });
        return new JsonObject { ["sites"] = factor.Sites.Count, ["count"] = output.Length / factor.Count };
    }
}
