using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The options that say which parameters of a kernel, a solver or a family are tuned, from where and within what.</summary>
internal sealed class TuningOptions(Verb verb)
{
    private readonly KernelOptions _kernel = new(verb);
    private readonly Option<string?> _anisotropy = verb.Choice(
        "--anisotropy",
        "Tune a length for each axis, and for rotated also their direction. Default: axes beyond three inputs, unless --length is given.",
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
    private readonly Option<string?> _family = verb.Choice(
        "--family",
        "How the values depend on the field. Default: gaussian.",
        "gaussian",
        "poisson",
        "negative-binomial",
        "binomial",
        "gamma",
        "student",
"tweedie",
"lognormal"
    );
    private readonly Option<string?> _transform = verb.Choice(
        "--transform",
        "Fit the logarithms of the values, as --family lognormal does.",
        "log"
    );

    public Option<string?> Tune { get; } =
        verb.Option<string?>("--tune", "The solver's parameters and where to start, such as variance=2,length=0.1.");

    public ResponseFamily? ReadFamily(Call call)
    {
        if (call.Get(_family) is not (null or "gaussian"))
            call.Refuse("with this --family", _transform);
        ResponseFamily? family = call.Get(_family) switch
        {
            _ when call.Has(_transform) => ResponseFamily.LogNormal,
            "poisson" => ResponseFamily.Poisson,
            "negative-binomial" => ResponseFamily.NegativeBinomial(),
            "binomial" => ResponseFamily.Binomial,
            "gamma" => ResponseFamily.Gamma(),
            "student" => ResponseFamily.Student(),
"tweedie" => ResponseFamily.Tweedie(),
            "lognormal" => ResponseFamily.LogNormal,
            _ => null,
        };
        foreach (string name in NamesOf(family))
        {
            family = Value(call, _kernel.Set, name) is { } value ? family!.With(name, value) : family!;
            family = Bounded(call).Contains(name)
                ? family.Free(name, Value(call, _lower, name), Value(call, _upper, name))
                : family;
            family = call.Names(_fix).Contains(name) ? family.Fix(name) : family;
        }

        return family;
    }

    public Kernel ReadKernel(Call call, Inputs inputs, ResponseFamily? family)
    {
        if (call.Numbers(_kernel.Length).Length > 1)
            call.Refuse("with a length for each axis", _anisotropy);
        Kernel Reshape(Kernel plain)
        {
            // The axes of a sphere have no meaning of their own, and the formula has given any other input its length.
            bool isMixed = inputs.LonLat && inputs.Names.Length > 2;
            bool byDefault =
                inputs.Dimension > 3
                && !call.Has(_kernel.Length)
                && call.Get(_kernel.Name)!.IndexOf('(') < 0
                && inputs.Dates.Length == 0;
            Kernel shaped =
                !isMixed && (call.Has(_anisotropy) || byDefault)
                    ? plain.WithAnisotropy(inputs.Dimension, call.Get(_anisotropy) == "rotated")
                    : plain;
            return HasNugget(call, family) ? shaped.WithNugget() : shaped;
        }

        Kernel kernel = _kernel.Read(call, inputs, Reshape, NamesOf(family));
        IEnumerable<string> smoothness = call.Get(_fitNu)
            ? kernel
                .Parameters.Select(p => p.Name)
                .Where(name => name.TrimEnd("2345678".ToCharArray()) == "nu")
                .DefaultIfEmpty("nu")
            : [];
        foreach (string name in Expand(kernel, smoothness.Union(Bounded(call)).Except(NamesOf(family))))
            kernel = kernel.Free(name, Value(call, _lower, name), Value(call, _upper, name));
        return Expand(kernel, call.Names(_fix).Except(NamesOf(family))).Aggregate(kernel, (sofar, name) => sofar.Fix(name));
    }

    /// <summary>A solver's parameters, and then the nugget. One is a scale, unless it starts or is bounded below zero.</summary>
    public Parameter[] ReadParameters(Call call, ResponseFamily? family)
    {
        call.Refuse("with --solver", [.. _kernel.All.Except([_kernel.Nugget, _kernel.Set]), _anisotropy, _fitNu]);
        if (KernelOptions.Assignments(call, _kernel.Set).Any(assignment => !NamesOf(family).Contains(assignment.Name)))
            throw new ArgumentException("With --solver, --set is for the family. Give the solver's values in --tune.");
        Parameter[] given = [.. KernelOptions.Assignments(call, Tune).Select(start => new Parameter(start.Name, start.Value))];
        Parameter? named = Array.Find(given, parameter => parameter.Name == "nugget");
        Parameter nugget = named
            ?? (HasNugget(call, family) ? new("nugget", call.Get(_kernel.Nugget)) : new("nugget", 0) { IsFixed = true });
        Parameter[] all = [.. given.Where(parameter => parameter.Name != "nugget"), nugget];
        if (
            call.Names(_fix)
                .Union(Bounded(call))
                .Except(all.Select(parameter => parameter.Name))
                .Except(NamesOf(family))
                .FirstOrDefault() is
            { } unknown
        )
            throw new ArgumentException($"There is no parameter '{unknown}'. Name it in --tune.");
        if (nugget.Value is null && call.Names(_fix).Contains("nugget"))
            throw new ArgumentException("A fixed nugget needs a value. Give --nugget.");
        return Array.ConvertAll(all, parameter =>
            parameter with
            {
                Lower = Value(call, _lower, parameter.Name),
                Upper = Value(call, _upper, parameter.Name),
                IsFixed = parameter.IsFixed || call.Names(_fix).Contains(parameter.Name),
                IsPositive = parameter.Value > 0 && !(Value(call, _lower, parameter.Name) < 0),
            }
        );
    }

    private static string[] NamesOf(ResponseFamily? family) => [.. family?.Parameters.Select(parameter => parameter.Name) ?? []];

    /// <summary>A component's <c>length</c> stands for all its lengths, if they are named by their inputs.</summary>
    private static string[] Expand(Kernel kernel, IEnumerable<string> names) =>
        [
            .. names.SelectMany(name =>
                kernel
                    .Parameters.Select(p => p.Name)
                    .Where(other => other.StartsWith(name + "_", StringComparison.Ordinal))
                    .DefaultIfEmpty(name)
            ),
        ];

    private static double? Value(Call call, Option<string?> option, string name) =>
        KernelOptions
            .Assignments(call, option)
            .Where(given => given.Name == name || given.Name == name.Split('_')[0])
            .OrderBy(given => given.Name.Length)
            .Select(given => (double?)given.Value)
            .LastOrDefault();

    /// <summary>The other families have noise of their own.</summary>
    private bool HasNugget(Call call, ResponseFamily? family) =>
        family is null || family == ResponseFamily.LogNormal || call.Has(_kernel.Nugget);

    private IEnumerable<string> Bounded(Call call) =>
        KernelOptions.Assignments(call, _lower).Concat(KernelOptions.Assignments(call, _upper)).Select(bound => bound.Name);
}
