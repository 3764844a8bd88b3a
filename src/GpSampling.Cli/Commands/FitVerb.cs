using System.CommandLine;
using System.Text.Json.Nodes;
using GpSampling.Fem;

namespace GpSampling.Cli;

internal sealed class FitVerb : Verb
{
    private readonly Argument<string> _table;
    private readonly DataOptions _data;
    private readonly TuningOptions _tuning;
    private readonly ProgramOptions _program;
    private readonly SiteOptions _sites;
    private readonly MemoryOption _memory;
    private readonly Option<string> _out;
    private readonly Option<string?> _trend;
    private readonly Option<string?> _method;
    private readonly Option<bool> _reml;
    private readonly Option<int?> _neighbors;
    private readonly Option<int?> _predictionNeighbors;
    private readonly Option<int?> _folds;
    private readonly Option<double?> _tolerance;
    private readonly Option<double?> _predictionTolerance;

    public FitVerb()
        : base(
            "fit",
            "Tune a kernel or a solver to a table of measurements. Given values are starting values.",
            readsTables: true
        )
    {
        _table = Argument("data", "A table.");
        _data = new(this);
        _tuning = new(this);
        _program = new(this);
        _sites = new(this, _data);
        _trend = Choice("--trend", "Default: constant.", "constant", "linear", "none");
        _reml = Option<bool>("--reml", "Restricted maximum likelihood.");
        _method = Choice(
            "--method",
            "Default: exact up to 2,000 rows, else compact or posterior, as measured.",
            "auto",
            "exact",
            "compact",
            "posterior",
            "recovery"
        );
        _neighbors = Option<int?>("--neighbors", "Neighbours of the compact likelihood. Default: 30.");
        _predictionNeighbors = Option<int?>(
            "--prediction-neighbors",
            "The fewest sites behind each prediction of a large model. Default: 63."
        );
        _predictionTolerance = Option<double?>(
            "--prediction-tolerance",
            "The error that predictions may have, in standard deviations. Default: 0.1."
        );
        _tolerance = Option<double?>("--tol", "The tolerance of a factor that is recovered from products. Default: 0.01.");
        _folds = Option<int?>("--folds", "Also cross-validate with this many random folds.");
        _memory = new(this);
        _out = Option<string>("--out", "The .gpm file to write.", required: true);
    }

    public override JsonObject Execute(Call call)
    {
        string path = call.Output(_out);
        bool bySolver = call.Has(_program.Solver);
        if (!bySolver)
            call.Refuse("without --solver", [_tuning.Tune, _program.Arguments, _program.Timeout, .. _sites.All]);
        (Sites? field, FemSpace? space) = bySolver ? _sites.Read(call) : (null, null);
        (Observations data, ModelColumns columns) = _data.Read(call, Table.Read(call.Get(_table), call.Dialect), space);
        using GpModel model = field is null
            ? GpModel.Fit(data, _tuning.ReadKernel(call, data.Sites.Dimension), ReadOptions(call), call.Cancellation)
            : FitSolver(call, data, field);
        columns.Store(model);
        if (space is not null)
            StoredMesh.Store(space, model);
        model.Save(path);

        if (data.LeftOut > 0)
            call.Warn($"{data.LeftOut} rows with a missing value were left out.");
        if (!model.Report.Converged)
            call.Warn("the fit did not converge. The data may be too few for this kernel; fix or bound some parameters.");
        if (model.Report.Warning is { } warning)
            call.Warn(warning);
        JsonObject report = Report.Of(model);
        if (call.Get(_folds) is { } folds)
            report["crossValidation"] = CrossValidate(call, model, folds);
        return report;
    }

    /// <summary>A fold that cannot be predicted must not cost the user the report of a good fit.</summary>
    private static JsonObject? CrossValidate(Call call, GpModel model, int folds)
    {
        try
        {
            return Report.Of(model.CrossValidate(folds, seed: 0, call, call.Cancellation));
        }
        catch (ArgumentException error) when (error is { ParamName: "folds" } and not ArgumentOutOfRangeException)
        {
            call.Warn($"no cross-validation. {App.Plain(error)}");
            return null;
        }
    }

    private GpModel FitSolver(Call call, Observations data, Sites field)
    {
        // Only regression leaves a factor in the model, from which it predicts without the solver.
        call.Refuse("with --solver", _method, _neighbors, _predictionNeighbors);
        Parameter[] parameters = _tuning.ReadParameters(call);
        string[] names = [.. parameters[..^1].Select(parameter => parameter.Name)];
        using var solver = new SolverFamily(field.Count, names, words => _program.Start(call, field.Count, words));
        var box = new BlackBox(field, solver, parameters[..^1], parameters[^1]);
        var model = GpModel.Fit(data, box, ReadOptions(call) with { Method = FitMethod.Regression }, call.Cancellation);
        solver.Finish();
        return model;
    }

    private FitOptions ReadOptions(Call call)
    {
        var defaults = new FitOptions();
        return new FitOptions
        {
            Trend = Call.Choose<Trend>(call.Get(_trend)),
            Reml = call.Get(_reml),
            Method = Call.Choose<FitMethod>(call.Get(_method)),
            Neighbors = call.Get(_neighbors) ?? defaults.Neighbors,
            PredictionNeighbors = call.Get(_predictionNeighbors) ?? defaults.PredictionNeighbors,
            PredictionTolerance = call.Get(_predictionTolerance) ?? defaults.PredictionTolerance,
            Tolerance = call.Get(_tolerance) ?? defaults.Tolerance,
            MaxBytes = _memory.Read(call),
            Team = call.Team,
            Progress = call,
        };
    }
}
