using System.CommandLine;
using System.Text.RegularExpressions;

namespace GpSampling.Cli;

/// <summary>The options that shape a recovery plan.</summary>
internal sealed class PlanOptions(Verb verb)
{
    public Option<double?> Rho { get; } = verb.Option<double?>("--rho", "How far a column reaches, in spacings of its level.");

    public Option<string?> Basis { get; } =
        verb.Choice(
            "--basis",
            "The basis. With --rho, auto means points, or haar for batch probes. Regression has points and averages.",
            "auto",
            "haar",
            "points",
            "averages"
        );

    public Option<string?> Supernodes { get; } =
        verb.Choice("--supernodes", "Algorithm 2 of the paper. Default: off, which needs fewer probes.", "on", "off");

    public Option<int?> Rank { get; } = verb.Option<int?>("--rank", "Stop after this many columns.");

    public MemoryOption Memory { get; } = new(verb);

    public RecoveryOptions Read(Call call, Probing probing) =>
        new()
        {
            Rho = call.Get(Rho),
            Basis = Call.Choose<Basis>(call.Get(Basis)),
            Probing = probing,
            Supernodes = call.Get(Supernodes) == "on",
            Rank = call.Get(Rank),
            MaxBytes = Memory.Read(call),
            Team = call.Team,
        };
}

/// <summary>The limit on a plan's memory.</summary>
internal sealed partial class MemoryOption(Verb verb)
{
    private readonly Option<string?> _option = verb.Option<string?>(
        "--max-memory",
        "Refuse a plan above this, such as 8GB or 512MiB. Default: what the process may use."
    );

    public Option Limit => _option;

    public long? Read(Call call)
    {
        if (call.Get(_option) is not { } text)
            return null;
        Match size = Size().Match(text.ToUpperInvariant());
        if (!size.Success)
            throw new ArgumentException($"--max-memory must look like 8GB or 512MiB, but is '{text}'.");
        int unit = size.Groups[3].Success ? 1024 : 1000;
        int power = size.Groups[2].Success ? "KMGT".IndexOf(size.Groups[2].Value[0]) + 1 : 0;
        return (long)(Call.Number(size.Groups[1].Value, _option) * Math.Pow(unit, power));
    }

    [GeneratedRegex("^([0-9.]+) *(?:([KMGT])(I)?)?B?$")]
    private static partial Regex Size();
}
