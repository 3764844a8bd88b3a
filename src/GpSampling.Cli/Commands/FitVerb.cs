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
    private readonly PrecisionOptions _precision;
    private readonly SiteOptions _sites;
    private readonly FunctionalsOption _functionals;
    private readonly MemoryOption _memory;
    private readonly Option<string> _out;
    private readonly Option<string?> _trend;
    private readonly Option<string?> _method;
    private readonly Option<bool> _reml;
    private readonly Option<bool> _average;
    private readonly Option<bool> _cokrige;
    private readonly Option<string> _plot;
    private readonly Option<int?> _neighbors;
    private readonly Option<int?> _predictionNeighbors;
    private readonly Option<int?> _folds;
    private readonly Option<double?> _tolerance;
    private readonly Option<double?> _predictionTolerance;

    public FitVerb()
        : base(
            "fit",
            "Tune a kernel, a solver or a precision matrix to a table of measurements. Given values are starting values.",
            readsTables: true
        )
    {
        _table = Argument("data", "A table.");
        _data = new(this);
        _tuning = new(this);
        _program = new(this);
        _precision = new(this);
        _sites = new(this, _data);
        _functionals = new(this, "row of the data");
        _trend = Choice("--trend", "Default: constant.", "constant", "linear", "none");
        _reml = Option<bool>("--reml", "Restricted maximum likelihood.");
        _average = Option<bool>(
            "--average",
            "Average predictions over the parameters' uncertainty. One without a prior gets a weak one."
        );
        _method = Choice(
            "--method",
            "Default: markov for series and stations, else exact up to 2,000 rows, else compact or posterior, as measured.",
            "auto",
            "exact",
            "compact",
            "posterior",
            "recovery",
            "markov"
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
        _tolerance = Option<double?>("--tol", "The tolerance of the prior factor of a solver or a matrix. Default: 0.01.");
        _folds = Option<int?>("--folds", "Also cross-validate with this many random folds.");
        _cokrige = Option<bool>("--cokrige", "The values are correlated outputs, and not replicates.");
        _plot = Option<string>("--plot", "Draw checks of the fit, with its cross-validated residuals, into a .png file.");
        _memory = new(this);
        _out = Option<string>("--out", "The .gpm file to write.", required: true);
    }

    public override JsonObject Execute(Call call)
    {
        string path = call.Output(_out);
        string? plot = call.OptionalOutput(_plot, ".png");
        bool hasMatrix = call.Has(_precision.Files);
        if (!call.Has(_program.Solver))
            call.Refuse("without --solver", _program.Arguments, _program.Timeout);
        if (!call.Has(_program.Solver) && !hasMatrix)
            call.Refuse("without --solver or --precision", [_tuning.Tune, _functionals.File, .. _sites.All]);
        if (!hasMatrix)
            call.Refuse("without --precision", _data.Index);
        if (!call.Has(_data.Coords) && !call.Has(_data.Index) && !(hasMatrix && call.Has(_functionals.File)))
            throw new ArgumentException(
                hasMatrix
                    ? "Give --index, --functionals, or --coords with the sites of the unknowns."
                    : "Option '--coords' is required."
            );
        FitOptions options = ReadOptions(call);
        WarnOfIdleOptions(call, options.Method);
        Measurements measured = _data.Read(call, call.Get(_table));
        options = options with { GroupVariances = _tuning.ReadGroups(call, measured.Groups.Select(group => group.Name)) };
        if (call.Get(_cokrige))
            return Cokrige(call, measured, options, path);

        using GpModel model =
            hasMatrix ? FitPrecision(call, measured, options)
            : call.Has(_program.Solver) ? FitSolver(call, measured, options)
            : GpModel.Fit(measured.ToObservations(null), ReadKernel(call, measured, options), options, call.Cancellation);
        measured.Columns.Store(model.Labels);
        model.Save(path);
        JsonObject report = Describe(call, model.Report, model.Observations.Count, model.Observations.LeftOut, measured, options);
        if (call.Get(_folds) is { } folds)
            report["crossValidation"] = Folded(call, () =>
                Report.Of(model.CrossValidate(folds, seed: 0, call, call.Cancellation))
            );
        if (plot is not null)
            report["quantileResiduals"] = FitPlot.Write(
                plot,
                call.Warn,
                model,
                measured,
                Folded(call, () =>
                    model.HeldOut(call.Get(_folds) ?? Math.Min(5, model.Observations.Count), seed: 0, call, call.Cancellation)
                )
            );
        return report;
    }

    private static JsonObject Describe(
        Call call,
        FitReport fit,
        int observations,
        int leftOut,
        Measurements measured,
        FitOptions options
    )
    {
        Array.ForEach(measured.Gaps, call.Warn);
        if (!fit.Converged)
            call.Warn(
                "the fit did not converge. The data may be too few for this model: try other starting values, or fix or bound some parameters."
            );
        if (measured.ConstantInput() is { } name)
            call.Warn($"the input '{name}' is constant.");
        if (fit.Warning is { } warning)
            call.Warn(warning);
        IEnumerable<string> slopes = options.Trend == Trend.Linear ? measured.Inputs.AxisNames : [];
        string[] terms =
        [
            .. options.Trend == Trend.None ? [] : slopes.Prepend("intercept"),
            .. measured.Columns.CovariateNames(),
        ];
        string[] names =
            terms.Length == fit.Trend.Count
                ? terms
                : [.. from value in measured.Columns.Values from term in terms select $"{value}:{term}"];
        return Report.Of(fit, observations, leftOut, names);
    }

    /// <summary>A fold that cannot be predicted must not cost the user the report of a good fit.</summary>
    private static T? Folded<T>(Call call, Func<T> work)
        where T : class
    {
        try
        {
            return work();
        }
        catch (ArgumentException error) when (error is { ParamName: "folds" } and not ArgumentOutOfRangeException)
        {
            call.Warn($"no cross-validation. {App.Plain(error)}");
            return null;
        }
    }

    /// <summary>The kernel. A constant coordinate may be a line in the plane. Among more inputs it is a wrong column.</summary>
    private Kernel ReadKernel(Call call, Measurements measured, FitOptions options)
    {
        Inputs inputs = measured.Inputs;
        return inputs.Names.Length > 3 && measured.ConstantInput() is { } name
            ? throw new InvalidDataException(
                $"The input '{name}' is constant, so the data say nothing of its length. Leave it out."
            )
            : _tuning.ReadKernel(call, inputs, options);
    }

    private JsonObject Cokrige(Call call, Measurements measured, FitOptions options, string path)
    {
        call.Refuse("with --cokrige", [_program.Solver, _precision.Files, _folds, _plot, .. _data.ForOneOutput]);
        int rows = measured.Sites.Count;
        double[][] values =
        [
            .. Enumerable.Range(0, rows).Select(row => Array.ConvertAll(measured.Values, column => column[row])),
        ];
        double[][] covariates = SavedModel.Rows(measured.Covariates, measured.Sites);
        Kernel kernel = ReadKernel(call, measured, options);
        if (kernel.Parameters.Any(parameter => parameter is { Name: "variance", IsFixed: true }))
            call.Warn("--fix variance has no effect with --cokrige, which tunes the whole matrix of the field.");
        using var model = CokrigingModel.Fit(measured.Sites, values, kernel, options, covariates, call.Cancellation);
        measured.Columns.Store(model.Labels);
        model.Save(path);
        JsonObject report = Describe(call, model.Report, model.Count, (rows * model.Outputs) - model.Count, measured, options);
        report["fieldCovariance"] = new JsonArray([.. model.FieldCovariance.Select(Report.Numbers)]);
        report["nuggetCovariance"] = new JsonArray([.. model.NuggetCovariance.Select(Report.Numbers)]);
        return report;
    }

    private GpModel FitSolver(Call call, Measurements measured, FitOptions options)
    {
        // Only elimination and regression leave a factor in the model, from which it predicts without the solver.
        call.Refuse("with --solver", _method, _neighbors, _predictionNeighbors);
        (Sites field, FemSpace? space, _) = _sites.Read(call);
        SparseMatrix? functionals = _functionals.Read(call, measured.Sites.Count, field.Count)
            ?? space?.Interpolation(measured.Sites);
        Parameter[] parameters = _tuning.ReadParameters(call, options, "--solver", known: []);
        string[] names = [.. parameters[..^1].Select(parameter => parameter.Name)];
        using var solver = new SolverFamily(field.Count, names, words => _program.Start(call, field.Count, words));
        var box = new BlackBox(field, solver, parameters[..^1], parameters[^1]);
        var model = GpModel.Fit(
            measured.ToObservations(functionals),
            box,
            options with
            {
                Method = FitMethod.Elimination,
            },
            call.Cancellation
        );
        solver.Finish();
        if (space is not null)
            StoredMesh.Store(space, model);
        return model;
    }

    private GpModel FitPrecision(Call call, Measurements measured, FitOptions options)
    {
        call.Refuse("with --precision", _program.Solver, _method, _neighbors, _predictionNeighbors);
        if (!call.Has(_data.Coords) && options.Trend == Trend.Linear)
            throw new ArgumentException(
                "--trend linear needs the unknowns' sites, and --coords for the rows. With --functionals, any coordinates will do."
            );
        if (!call.Has(_data.Coords))
            call.Refuse("without --coords", _sites.All);
        (Sites? field, FemSpace? space, _) = call.Has(_data.Coords) ? _sites.Read(call) : default;
        SparseMatrix[] matrices = _precision.Read(call, field?.Count);
        SparseMatrix? functionals = _functionals.Read(call, measured.Sites.Count, matrices[0].RowCount)
            ?? space?.Interpolation(measured.Sites);
        Parameter[] parameters = _tuning.ReadParameters(
            call,
            options,
            "--precision",
            [.. matrices.Select((_, k) => $"weight{k + 1}")]
        );
        var precision = PrecisionFamily.WeightedSum(matrices, parameters[..^1], field, parameters[^1]);
        var model = GpModel.Fit(measured.ToObservations(functionals), precision, options, call.Cancellation);
        if (space is not null)
            StoredMesh.Store(space, model);
        return model;
    }

    /// <summary>These two are ignored and not refused, since scripts pass them.</summary>
    private void WarnOfIdleOptions(Call call, FitMethod method)
    {
        if (call.Has(_tolerance) && !call.Has(_program.Solver) && !call.Has(_precision.Files) && method != FitMethod.Recovery)
            call.Warn("--tol is ignored with a kernel, unless the method is recovery. See --prediction-tolerance.");
        if (method is FitMethod.Exact or FitMethod.Recovery or FitMethod.Markov && call.Has(_neighbors))
            call.Warn($"--neighbors has no effect on the likelihood of --method {Report.Name(method)}.");
    }

    private FitOptions ReadOptions(Call call)
    {
        var defaults = new FitOptions();
        return new FitOptions
        {
            Family = _tuning.ReadFamily(call),
            Trend = Call.Choose<Trend>(call.Get(_trend)),
            Reml = call.Get(_reml),
            Average = call.Get(_average),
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
