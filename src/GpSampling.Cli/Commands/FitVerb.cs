using System.CommandLine;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class FitVerb : Verb
{
    private readonly Argument<string> _data;
    private readonly KernelOptions _kernel;
    private readonly MemoryOption _memory;
    private readonly Option<string> _out;
    private readonly Option<string?> _coords;
    private readonly Option<string?> _value;
    private readonly Option<string?> _covariates;
    private readonly Option<string?> _noise;
    private readonly Option<string?> _trend;
    private readonly Option<string?> _method;
    private readonly Option<string?> _anisotropy;
    private readonly Option<string?> _fix;
    private readonly Option<string?> _lower;
    private readonly Option<string?> _upper;
    private readonly Option<bool> _lonLat;
    private readonly Option<bool> _reml;
    private readonly Option<bool> _fitNu;
    private readonly Option<int?> _neighbors;
    private readonly Option<int?> _predictionNeighbors;
    private readonly Option<int?> _folds;
    private readonly Option<double?> _tolerance;

    public FitVerb()
        : base("fit", "Tune a kernel to a table of measurements. Kernel values are starting values.", readsTables: true)
    {
        _data = Argument("data", "A text table.");
        _coords = Option<string?>("--coords", "The columns of the coordinates, by name or by number from 1.", required: true);
        _value = Option<string?>("--value", "The column of the values, or several for replicated fields.", required: true);
        _lonLat = Option<bool>(
            "--lonlat",
            "The coordinates are longitude and latitude in degrees. Lengths are then chords in km."
        );
        _covariates = Option<string?>("--covariates", "Columns that enter the trend.");
        _noise = Option<string?>("--noise", "A column of known noise variances, added to the nugget.");
        _kernel = new(this);
        _anisotropy = Choice(
            "--anisotropy",
            "Tune a length for each axis, and for rotated also their direction.",
            "axes",
            "rotated"
        );
        _fitNu = Option<bool>("--fit-nu", "Tune the Matérn smoothness too.");
        _fix = Option<string?>("--fix", "Parameters that keep their given values, such as nugget,length.");
        _lower = Option<string?>("--lower", "Lower bounds, such as length=0.1.");
        _upper = Option<string?>("--upper", "Upper bounds, such as length=10.");
        _trend = Choice("--trend", "Default: constant.", "constant", "linear", "none");
        _reml = Option<bool>("--reml", "Restricted maximum likelihood.");
        _method = Choice("--method", "Default: exact up to 2,000 rows, else compact.", "auto", "exact", "compact", "recovery");
        _neighbors = Option<int?>("--neighbors", "Neighbours of the compact likelihood. Default: 30.");
        _predictionNeighbors = Option<int?>(
            "--prediction-neighbors",
            "Observations behind each prediction of a compact model. Default: 63."
        );
        _tolerance = Option<double?>("--tol", "The tolerance of the recovery method. Default: 0.01.");
        _folds = Option<int?>("--folds", "Also cross-validate with this many random folds.");
        _memory = new(this);
        _out = Option<string>("--out", "The .gpm file to write.", required: true);
    }

    public override JsonObject Execute(Call call)
    {
        string path = call.Output(_out);
        Table table = Table.Read(call.Get(_data), call.Dialect);
        int[] coordinates = table.Require(call.Names(_coords));
        int[] values = table.Require(call.Names(_value));
        int[] covariates = table.Require(call.Names(_covariates));
        if (
            coordinates.Length == 0
            || values.Length == 0
            || coordinates.Concat(values).Distinct().Count() < coordinates.Length + values.Length
        )
            throw new ArgumentException("--coords and --value must name different columns.");
        Sites sites = SiteOptions.Make(
            new NumberArray(table.Numbers(coordinates, allowMissing: false), table.Rows, coordinates.Length),
            call.Get(_lonLat)
        );
        var data = new Observations(
            sites,
            [.. values.SelectMany(column => table.Numbers([column], allowMissing: true))],
            table.Numbers(covariates, allowMissing: true),
            table.Numbers(table.Require(call.Names(_noise)), allowMissing: true)
        );
        var defaults = new FitOptions();
        var options = new FitOptions
        {
            Trend = Call.Choose<Trend>(call.Get(_trend)),
            Reml = call.Get(_reml),
            Method = Call.Choose<FitMethod>(call.Get(_method)),
            Neighbors = call.Get(_neighbors) ?? defaults.Neighbors,
            PredictionNeighbors = call.Get(_predictionNeighbors) ?? defaults.PredictionNeighbors,
            Tolerance = call.Get(_tolerance) ?? defaults.Tolerance,
            MaxBytes = _memory.Read(call),
            Team = call.Team,
        };
        using var model = GpModel.Fit(data, ReadKernel(call, sites.Dimension), options, call.Cancellation);
        new ModelColumns(call.Names(_coords), call.Names(_covariates), call.Names(_value), call.Get(_lonLat)).Store(model);
        model.Save(path);

        if (data.LeftOut > 0)
            call.Warn($"{data.LeftOut} rows with a missing value were left out.");
        if (!model.Report.Converged)
            call.Warn("the fit did not converge. The data may be too few for this kernel; fix or bound some parameters.");
        JsonObject report = Describe(model);
        if (call.Get(_folds) is { } folds)
            report["crossValidation"] = Report.Of(model.CrossValidate(folds));
        return report;
    }

    private static JsonObject Describe(GpModel model)
    {
        FitReport fit = model.Report;
        JsonObject ByName(IReadOnlyDictionary<string, double> numbers) =>
            new(
                fit.Parameters.Keys.Select(name =>
                    KeyValuePair.Create(name, Report.Number(numbers.GetValueOrDefault(name, double.NaN)))
                )
            );
        return new JsonObject
        {
            ["observations"] = model.Observations.Count,
            ["leftOut"] = model.Observations.LeftOut,
            ["method"] = Report.Name(fit.Method),
            ["logLikelihood"] = fit.LogLikelihood,
            ["parameters"] = ByName(fit.Parameters),
            ["standardErrors"] = ByName(fit.StandardErrors),
            ["trend"] = new JsonArray([.. fit.Trend.Select(value => Report.Number(value))]),
            ["converged"] = fit.Converged,
            ["atBounds"] = new JsonArray([.. fit.AtBounds.Select(name => (JsonNode)name)]),
            ["evaluations"] = fit.Evaluations,
            ["seconds"] = new JsonObject { ["total"] = fit.Seconds },
        };
    }

    private Kernel ReadKernel(Call call, int dimension)
    {
        if (call.Numbers(_kernel.Length).Length > 1)
            call.Refuse("with a length for each axis", _anisotropy);
        Kernel kernel = _kernel.Read(call, plain =>
            (call.Get(_anisotropy) is { } kind ? plain.WithAnisotropy(dimension, kind == "rotated") : plain).WithNugget()
        );
        Dictionary<string, double> lower = KernelOptions.Assignments(call, _lower).ToDictionary();
        Dictionary<string, double> upper = KernelOptions.Assignments(call, _upper).ToDictionary();
        IEnumerable<string> smoothness = call.Get(_fitNu)
            ? kernel
                .Parameters.Select(p => p.Name)
                .Where(name => name.TrimEnd("2345678".ToCharArray()) == "nu")
                .DefaultIfEmpty("nu")
            : [];
        foreach (string name in smoothness.Union(lower.Keys).Union(upper.Keys).ToArray())
            kernel = kernel.Free(
                name,
                lower.TryGetValue(name, out double least) ? least : null,
                upper.TryGetValue(name, out double most) ? most : null
            );
        return call.Names(_fix).Aggregate(kernel, (sofar, name) => sofar.Fix(name));
    }
}
