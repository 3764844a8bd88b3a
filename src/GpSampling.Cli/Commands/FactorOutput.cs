using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

/// <summary>The options of the commands that end by saving a factor.</summary>
internal sealed class FactorOutput(Verb verb)
{
    public const double DefaultTolerance = 0.01;
    private readonly Option<string> _out = verb.Option<string>("--out", "The .gpf file to write.", required: true);
    private readonly Option<bool> _single = verb.Option<bool>("--single", "Store the values in single precision.");

    /// <summary>Builds a factor, once its path is known to be usable, and saves it.</summary>
    public JsonObject Save(Call call, double? tolerance, Func<Factor> build)
    {
        string path = call.Output(_out);
        using Factor built = build();
        using Factor saved = call.Get(_single) ? built.ToSinglePrecision() : built;
        call.Cancellation.ThrowIfCancellationRequested();
        saved.Save(path);
        double error = Math.Max(saved.Report.WhitenedError ?? 0, saved.Report.OperatorError ?? 0);
        if (saved.Rank == saved.Count && error > (tolerance ?? DefaultTolerance))
            call.Warn($"the error is {error:G3}, above {tolerance ?? DefaultTolerance}.");
        if (saved.Report.Warning is { } warning)
            call.Warn(warning);
        return Report.Of(saved);
    }
}
