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
    private readonly Option<string?> _prior = verb.Option<string?>(
        "--prior",
        "Log-normal priors, each by its median and the standard deviation of its logarithm, such as length=0.3:1.5."
    );
    private readonly Option<string?> _real = verb.Option<string?>(
        "--real",
        "Parameters of a solver or weights of matrices that may have any sign, such as slope,weight2."
    );
    private readonly Option<string?> _normalPrior = verb.Option<string?>(
        "--normal-prior",
        "Normal priors for real parameters and angles, each by its mean and standard deviation, such as slope=0:0.5."
    );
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
        verb.Option<string?>(
            "--tune",
            "The solver's parameters and where to start, such as variance=2,length=0.1. With --precision, any starts of weights."
        );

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
            family = Prior(call, name) is { } prior ? family.WithPrior(name, prior.Median, prior.LogSd) : family;
        }

        return family;
    }

    /// <summary>The variance of each group, which takes only what is given under its whole name.</summary>
    public Parameter[] ReadGroups(Call call, IEnumerable<string> groups)
    {
        double? Own(Option<string?> option, string name) =>
            KernelOptions
                .Assignments(call, option)
                .Where(given => given.Name == name)
                .Select(given => (double?)given.Value)
                .LastOrDefault();
        return
        [
            .. from name in groups.Select(column => $"variance_{column}")
            select new Parameter(name, Own(_kernel.Set, name))
            {
                Lower = Own(_lower, name),
                Upper = Own(_upper, name),
                IsFixed = call.Names(_fix).Contains(name),
                Prior = Prior(call, name),
            },
        ];
    }

    public Kernel ReadKernel(Call call, Inputs inputs, FitOptions options)
    {
        call.Refuse("with a kernel", _real);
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
            return HasNugget(call, options.Family) ? shaped.WithNugget() : shaped;
        }

        Kernel kernel = _kernel.Read(call, inputs, Reshape, Foreign(options));
        IEnumerable<string> smoothness = call.Get(_fitNu)
            ? kernel
                .Parameters.Select(p => p.Name)
                .Where(name => name.TrimEnd("2345678".ToCharArray()) == "nu")
                .DefaultIfEmpty("nu")
            : [];
        foreach (string name in Expand(kernel, smoothness.Union(Bounded(call)).Except(Foreign(options))))
            kernel = kernel.Free(name, Value(call, _lower, name), Value(call, _upper, name));
        kernel = Expand(kernel, call.Names(_fix).Except(Foreign(options))).Aggregate(kernel, (sofar, name) => sofar.Fix(name));
        foreach (
            (string given, double median, double width) in Priors(call, _prior)
                .Where(named => !Foreign(options).Contains(named.Name))
                .OrderBy(named => named.Name.Length)
        )
            kernel = Expand(kernel, [given]).Aggregate(kernel, (sofar, name) => sofar.WithPrior(name, median, width));
        RequireScales(call, options);
        foreach ((string given, double mean, double sd) in Priors(call, _normalPrior).OrderBy(named => named.Name.Length))
            kernel = Expand(kernel, [given]).Aggregate(kernel, (sofar, name) => sofar.WithNormalPrior(name, mean, sd));
        RequireFreePriors([.. kernel.Parameters, .. options.Family?.Parameters ?? [], .. options.GroupVariances]);
        return kernel;
    }

    /// <summary>The parameters of a solver or a matrix, and then the nugget. One is a scale, unless it is said to be real, or starts or is bounded below zero.</summary>
    /// <param name="call">The call.</param>
    /// <param name="options">The family and the groups.</param>
    /// <param name="source">The option that they belong to.</param>
    /// <param name="known">Their names, or none if the user gives those.</param>
    public Parameter[] ReadParameters(Call call, FitOptions options, string source, string[] known)
    {
        call.Refuse($"with {source}", [.. _kernel.All.Except([_kernel.Nugget, _kernel.Set]), _anisotropy, _fitNu]);
        if (
            KernelOptions
                .Assignments(call, _kernel.Set)
                .Any(assignment => !Foreign(options).Union(known).Contains(assignment.Name))
        )
            throw new ArgumentException(
                $"With {source}, --set is for the family and the groups. Give the field's values in --tune."
            );
        Parameter[] given = [.. KernelOptions.Assignments(call, Tune).Select(start => new Parameter(start.Name, start.Value))];
        string cure = known.Length > 0 ? $"There are {string.Join(", ", known)} and nugget." : "Name it in --tune.";
        if (known.Length > 0 && given.Select(own => own.Name).Except([.. known, "nugget"]).FirstOrDefault() is { } stray)
            throw new ArgumentException($"There is no parameter '{stray}'. {cure}");
        IEnumerable<Parameter> field =
            known.Length > 0
                ? known.Select(name => new Parameter(name, Value(call, Tune, name) ?? Value(call, _kernel.Set, name)))
                : given.Where(parameter => parameter.Name != "nugget");
        Parameter? named = Array.Find(given, parameter => parameter.Name == "nugget");
        Parameter nugget = named
            ?? (HasNugget(call, options.Family) ? new("nugget", call.Get(_kernel.Nugget)) : new("nugget", 0) { IsFixed = true });
        Parameter[] all = [.. field, nugget];
        RequireScales(call, options);
        if (
            call.Names(_fix)
                .Union(Bounded(call))
                .Union(Priors(call, _prior).Select(named => named.Name))
                .Union(Reals(call))
                .Except(all.Select(parameter => parameter.Name))
                .Except(Foreign(options))
                .FirstOrDefault() is
            { } unknown
        )
            throw new ArgumentException($"There is no parameter '{unknown}'. {cure}");
        if (nugget.Value is null && call.Names(_fix).Contains("nugget"))
            throw new ArgumentException("A fixed nugget needs a value. Give --nugget.");
        all = Array.ConvertAll(all, parameter =>
            parameter with
            {
                Lower = Value(call, _lower, parameter.Name),
                Upper = Value(call, _upper, parameter.Name),
                IsFixed = parameter.IsFixed || call.Names(_fix).Contains(parameter.Name),
                IsPositive =
                    !(parameter.Value <= 0)
                    && !(Value(call, _lower, parameter.Name) < 0)
                    && !Reals(call).Contains(parameter.Name),
                NormalPrior = Priors(call, _normalPrior)
                    .Where(named => named.Name == parameter.Name)
                    .Select(named => (NormalPrior?)new NormalPrior(named.Center, named.Width))
                    .LastOrDefault(),
                Prior = Prior(call, parameter.Name),
            }
        );
        RequireFreePriors([.. all, .. options.Family?.Parameters ?? [], .. options.GroupVariances]);
        return all;
    }

    private static string[] NamesOf(ResponseFamily? family) => [.. family?.Parameters.Select(parameter => parameter.Name) ?? []];

    /// <summary>The parameters that are not the covariance's.</summary>
    private static string[] Foreign(FitOptions options) =>
        [.. NamesOf(options.Family), .. options.GroupVariances.Select(parameter => parameter.Name)];

    private static void RequireFreePriors(Parameter[] all)
    {
        if (
            Array.Find(all, parameter => parameter is { IsFixed: true } and ({ Prior: not null } or { NormalPrior: not null })) is
            { } held
        )
            throw new ArgumentException(
                $"{held.Name} is fixed, so its prior would do nothing. Free it with --lower or --upper, or leave it out of --fix."
            );
    }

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

    private IEnumerable<(string Name, double Center, double Width)> Priors(Call call, Option<string?> option) =>
        call.Names(option)
            .Select(text =>
                text.LastIndexOf('=') is int at and > 0 && text[(at + 1)..].Split(':') is [string center, string width]
                    ? (text[..at].Trim(), Call.Number(center, option), Call.Number(width, option))
                    : throw new ArgumentException(
                        $"{option.Name} needs {(option == _prior ? "name=median:width, such as length=0.3:1.5" : "name=mean:sd, such as slope=0:0.5")}, but got '{text}'."
                    )
            );

    private LogNormalPrior? Prior(Call call, string name) =>
        Priors(call, _prior)
            .Where(named => named.Name == name)
            .Select(named => (LogNormalPrior?)new LogNormalPrior(named.Center, named.Width))
            .LastOrDefault();

    /// <summary>A normal prior makes its parameter real.</summary>
    private IEnumerable<string> Reals(Call call) =>
        call.Names(_real).Union(Priors(call, _normalPrior).Select(named => named.Name));

    private void RequireScales(Call call, FitOptions options)
    {
        if (Reals(call).Intersect([.. Foreign(options), "nugget"]).FirstOrDefault() is { } scale)
            throw new ArgumentException(
                $"{scale} cannot be negative, so it is not real and has no normal prior. --prior gives it a log-normal one."
            );
    }

    /// <summary>The other families have noise of their own.</summary>
    private bool HasNugget(Call call, ResponseFamily? family) =>
        family is null || family == ResponseFamily.LogNormal || call.Has(_kernel.Nugget);

    private IEnumerable<string> Bounded(Call call) =>
        KernelOptions.Assignments(call, _lower).Concat(KernelOptions.Assignments(call, _upper)).Select(bound => bound.Name);
}
