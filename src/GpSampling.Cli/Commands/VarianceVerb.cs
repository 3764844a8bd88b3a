using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class VarianceVerb : Verb
{
    private readonly Argument<string> _file;
    private readonly Option<double?> _tolerance;
    private readonly FieldOutput _output;

    public VarianceVerb()
        : base("variance", "Write a factor's marginal variances.")
    {
        _file = Argument("factor", "A .gpf file.");
        _tolerance = Option<double?>(
            "--tol",
            "The share by which a standard deviation may be off, such as 0.02, which is far faster on a large factor. Default: exact."
        );
        _output = new(this);
    }

    public override JsonObject Execute(Call call)
    {
        double tolerance = call.Get(_tolerance) ?? 0;
        if (tolerance is not (>= 0 and < 1))
            throw new ArgumentException($"--tol is a share from 0 to below 1, such as 0.02 for 2%, but is {tolerance}.");
        using Factor factor = FactorFile.Open(call.Get(_file));
        double error = 0;
        _output.Write(
            call,
            factor.Sites,
            [factor.Count],
            _ => "variance",
            emit => emit(factor.Variances(tolerance, out error, call.Team, call.Cancellation)),
            new Caption("The field's variance", "variance")
        );
        return new JsonObject { ["sites"] = factor.Sites.Count, ["error"] = error };
    }
}
