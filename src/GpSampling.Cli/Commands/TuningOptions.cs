using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The options that say which parameters of a kernel or a solver are tuned, from where and within what.</summary>
internal sealed class TuningOptions(Verb verb)
{
    private readonly KernelOptions _kernel = new(verb);
    private readonly Option<string?> _anisotropy = verb.Choice(
        "--anisotropy",
        "Tune a length for each axis, and for rotated also their direction.",
        "axes",
        "rotated"
    );
    private readonly Option<bool> _fitNu = verb.Option<bool>("--fit-nu", "Tune the Matérn smoothness too.");
    private readonly Option<string?> _fix = verb.Option<string?>(
        "--fix",
        "Parameters that keep their given values, such as nugget,length."
    );
    private readonly Option<string?> _lower = verb.Option<string?>("--lower", "Lower bounds, such as length=0.1.");
    private readonly Option<string?> _upper = verb.Option<string?>("--upper", "Upper bounds, such as length=10.");

    public Option<string?> Tune { get; } =
        verb.Option<string?>("--tune", "The solver's parameters and where to start, such as variance=2,length=0.1.");

    public Kernel ReadKernel(Call call, int dimension)
    {
        if (call.Numbers(_kernel.Length).Length > 1)
            call.Refuse("with a length for each axis", _anisotropy);
        Kernel kernel = _kernel.Read(call, plain =>
            (call.Get(_anisotropy) is { } kind ? plain.WithAnisotropy(dimension, kind == "rotated") : plain).WithNugget()
        );
        IEnumerable<string> smoothness = call.Get(_fitNu)
            ? kernel
                .Parameters.Select(p => p.Name)
                .Where(name => name.TrimEnd("2345678".ToCharArray()) == "nu")
                .DefaultIfEmpty("nu")
            : [];
        foreach (string name in smoothness.Union(Bounded(call)).ToArray())
            kernel = kernel.Free(name, Bound(call, _lower, name), Bound(call, _upper, name));
        return call.Names(_fix).Aggregate(kernel, (sofar, name) => sofar.Fix(name));
    }

    /// <summary>A solver's parameters, and then the nugget. One is a scale, unless it starts or is bounded below zero.</summary>
    public Parameter[] ReadParameters(Call call)
    {
        call.Refuse("with --solver", [.. _kernel.All.Except([_kernel.Nugget]), _anisotropy, _fitNu]);
        Parameter[] given = [.. KernelOptions.Assignments(call, Tune).Select(start => new Parameter(start.Name, start.Value))];
        Parameter nugget = Array.Find(given, parameter => parameter.Name == "nugget") ?? new("nugget", call.Get(_kernel.Nugget));
        Parameter[] all = [.. given.Where(parameter => parameter.Name != "nugget"), nugget];
        if (call.Names(_fix).Union(Bounded(call)).Except(all.Select(parameter => parameter.Name)).FirstOrDefault() is { } unknown)
            throw new ArgumentException($"There is no parameter '{unknown}'. Name it in --tune.");
        if (nugget.Value is null && call.Names(_fix).Contains("nugget"))
            throw new ArgumentException("A fixed nugget needs a value. Give --nugget.");
        return Array.ConvertAll(all, parameter =>
            parameter with
            {
                Lower = Bound(call, _lower, parameter.Name),
                Upper = Bound(call, _upper, parameter.Name),
                IsFixed = call.Names(_fix).Contains(parameter.Name),
                IsPositive = parameter.Value > 0 && !(Bound(call, _lower, parameter.Name) < 0),
            }
        );
    }

    private static double? Bound(Call call, Option<string?> option, string name) =>
        KernelOptions
            .Assignments(call, option)
            .Where(bound => bound.Name == name)
            .Select(bound => (double?)bound.Value)
            .LastOrDefault();

    private IEnumerable<string> Bounded(Call call) =>
        KernelOptions.Assignments(call, _lower).Concat(KernelOptions.Assignments(call, _upper)).Select(bound => bound.Name);
}
