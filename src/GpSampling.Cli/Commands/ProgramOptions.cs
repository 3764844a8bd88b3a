using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The options that say how to start a solver.</summary>
internal sealed class ProgramOptions(Verb verb)
{
    public Option<string?> Solver { get; } =
        verb.Option<string?>("--solver", "A program that multiplies by the covariance, over its standard input and output.");

    public Option<string[]> Arguments { get; } =
        verb.Option<string[]>("--solver-arg", "One argument of the solver. Repeat it for more.");

    public Option<double?> Timeout { get; } =
        verb.Option<double?>("--solver-timeout", "Seconds that the solver may stay silent. Default: 600.");

    public SolverProcess Start(Call call, int size, params string[] more) =>
        new(
            call.Get(Solver)!,
            [.. call.Get(Arguments) ?? [], .. more],
            size,
            call.Get(Timeout) ?? 600,
            call.Notify,
            call.Cancellation
        );
}
