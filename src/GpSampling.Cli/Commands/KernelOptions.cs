using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The options that describe a kernel.</summary>
internal sealed class KernelOptions(Verb verb)
{
    public Option<string?> Name { get; } =
        verb.Option<string?>(
            "--kernel",
            "matern, exponential, squared-exponential, rational-quadratic or spherical. Join several with + or *."
        );

    public Option<double?> Nu { get; } = verb.Option<double?>("--nu", "The Matérn smoothness. Default: 1.5.");

    public Option<string?> Length { get; } =
        verb.Option<string?>("--length", "The length, or one for each axis, such as 0.2,0.05.");

    public Option<string?> Angle { get; } =
        verb.Option<string?>("--angle", "Turns the axes of the lengths, in radians: one angle in 2-D, three in 3-D.");

    public Option<double?> Variance { get; } = verb.Option<double?>("--variance", "The variance of the field.");

    public Option<double?> Nugget { get; } = verb.Option<double?>("--nugget", "The variance of independent noise.");

    public Option<string?> Set { get; } =
        verb.Option<string?>("--set", "Other parameters by name, such as length2=0.01,alpha=2.");

    public Option[] All => [Name, Nu, Length, Angle, Variance, Nugget, Set];

    public static IEnumerable<(string Name, double Value)> Assignments(Call call, Option<string?> option) =>
        call.Names(option)
            .Select(text =>
                text.LastIndexOf('=') is int at and > 0
                    ? (text[..at].Trim(), Call.Number(text[(at + 1)..], option))
                    : throw new ArgumentException($"{option.Name} needs name=value, but got '{text}'.")
            );

    /// <summary>The kernel. Length and variance go to its first component.</summary>
    public Kernel Read(Call call, Func<Kernel, Kernel>? reshape = null)
    {
        string formula = call.Get(Name) ?? throw new ArgumentException("Give --kernel, such as --kernel matern --nu 1.5.");
        if (!formula.Contains("matern", StringComparison.OrdinalIgnoreCase))
            call.Refuse("without a matern kernel", Nu);
        Kernel kernel = formula
            .Split('+')
            .Select(term => term.Split('*').Select(name => Component(name, call)).Aggregate((a, b) => a * b))
            .Aggregate((a, b) => a + b);
        double[] lengths = call.Numbers(Length);
        if (lengths.Length < 2)
            call.Refuse("without a length for each axis", Angle);
        kernel =
            lengths.Length > 1 ? kernel.WithAxes(lengths, call.Numbers(Angle))
            : lengths is [double length] ? kernel.With("length", length)
            : kernel;
        kernel = reshape?.Invoke(kernel) ?? kernel;
        kernel = call.Get(Variance) is { } variance ? kernel.With("variance", variance) : kernel;
        kernel = call.Get(Nugget) is { } nugget ? kernel.WithNugget(nugget) : kernel;
        return Assignments(call, Set).Aggregate(kernel, (sofar, assignment) => sofar.With(assignment.Name, assignment.Value));
    }

    private Kernel Component(string name, Call call) =>
        name.Trim().ToLowerInvariant() switch
        {
            "matern" => Kernel.Matern(call.Get(Nu) ?? 1.5),
            "exponential" => Kernel.Exponential(),
            "squared-exponential" or "gaussian" or "rbf" => Kernel.SquaredExponential(),
            "rational-quadratic" => Kernel.RationalQuadratic(),
            "spherical" => Kernel.Spherical(),
            _ => throw new ArgumentException($"There is no kernel '{name}'. Choose from {Name.Description}"),
        };
}
