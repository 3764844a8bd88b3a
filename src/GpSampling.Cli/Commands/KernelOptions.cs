using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The options that describe a kernel.</summary>
internal sealed class KernelOptions(Verb verb)
{
    public Option<string?> Name { get; } =
        verb.Option<string?>(
            "--kernel",
            $"{KernelFormula.Names}. Join several with + or *, and name a component's inputs in brackets."
        );

    public Option<double?> Nu { get; } = verb.Option<double?>("--nu", "The Matérn smoothness. Default: 1.5.");

    public Option<string?> Length { get; } =
        verb.Option<string?>("--length", "The length, or one for each axis, such as 0.2,0.05.");

    public Option<string?> Angle { get; } =
        verb.Option<string?>("--angle", "Turns the axes of the lengths, in radians: one angle in 2-D, three in 3-D.");

    public Option<double?> Variance { get; } = verb.Option<double?>("--variance", "The variance of the field.");

    public Option<double?> Nugget { get; } = verb.Option<double?>("--nugget", "The variance of independent noise.");

    public Option<double?> Period { get; } = verb.Option<double?>("--period", "The period of the first periodic component.");

    public Option<string?> Set { get; } =
        verb.Option<string?>("--set", "Other parameters by name, such as length2=0.01,alpha=2.");

    public Option[] All => [Name, Nu, Length, Angle, Variance, Nugget, Period, Set];

    public static IEnumerable<(string Name, double Value)> Assignments(Call call, Option<string?> option) =>
        call.Names(option)
            .Select(text =>
                text.LastIndexOf('=') is int at and > 0
                    ? (text[..at].Trim(), Call.Number(text[(at + 1)..], option))
                    : throw new ArgumentException($"{option.Name} needs name=value, but got '{text}'.")
            );

    /// <summary>The kernel. Length and variance go to its first component. Values for the foreign names are not its own.</summary>
    public Kernel Read(Call call, Inputs inputs, Func<Kernel, Kernel>? reshape = null, params string[] foreign)
    {
        string formula = call.Get(Name) ?? throw new ArgumentException("Give --kernel, such as --kernel matern --nu 1.5.");
        if (!formula.Contains("matern", StringComparison.OrdinalIgnoreCase))
            call.Refuse("without a matern kernel", Nu);
        Kernel kernel = WithLengths(call, new KernelFormula(inputs, call.Get(Nu) ?? 1.5).Parse(formula));
        kernel = (reshape?.Invoke(kernel) ?? kernel).WithInputNames(inputs.AxisNames);
        kernel = call.Get(Variance) is { } variance ? kernel.With("variance", variance) : kernel;
        kernel = call.Get(Nugget) is { } nugget ? kernel.WithNugget(nugget) : kernel;
        string periodName = kernel
            .Parameters.Select(p => p.Name)
            .FirstOrDefault(name => name.StartsWith("period", StringComparison.Ordinal), "period");
        kernel = call.Get(Period) is { } period ? kernel.With(periodName, period) : kernel;
        return Assignments(call, Set)
            .Where(assignment => !foreign.Contains(assignment.Name))
            .Aggregate(kernel, (sofar, assignment) => sofar.With(assignment.Name, assignment.Value));
    }

    private Kernel WithLengths(Call call, Kernel kernel)
    {
        double[] lengths = call.Numbers(Length);
        string[] groups =
        [
            .. kernel.Parameters.Select(p => p.Name).Where(name => name.StartsWith("length_", StringComparison.Ordinal)),
        ];
        if (lengths.Length < 2 || lengths.Length == groups.Length)
            call.Refuse("without a length for each axis", Angle);
        return lengths switch
        {
            [] => kernel,
            [double length] => groups.DefaultIfEmpty("length").Aggregate(kernel, (sofar, name) => sofar.With(name, length)),
            _ when lengths.Length == groups.Length => groups
                .Zip(lengths)
                .Aggregate(kernel, (sofar, group) => sofar.With(group.First, group.Second)),
            _ => kernel.WithAxes(lengths, call.Numbers(Angle)),
        };
    }
}
