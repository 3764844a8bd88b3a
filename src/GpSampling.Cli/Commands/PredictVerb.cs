using System.CommandLine;
using System.Diagnostics;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class PredictVerb : Verb
{
    private readonly Argument<string> _model;
    private readonly Option<string> _at;
    private readonly Option<string> _out;
    private readonly Option<string> _samplesOut;
    private readonly Option<string> _meanPicture;
    private readonly Option<string> _sdPicture;
    private readonly Option<string?> _coords;
    private readonly Option<int?> _samples;
    private readonly Option<int?> _replicate;
    private readonly Option<ulong> _seed;

    public PredictVerb()
        : base("predict", "Predict from a fitted model.", readsTables: true)
    {
        _model = Argument("model", "A .gpm file.");
        _at = Option<string>(
            "--at",
            "The sites, with the model's coordinates and covariates. If it has the value column too, the prediction is scored.",
            required: true
        );
        _coords = Option<string?>("--coords", "The columns of the coordinates, if their names differ from the data's.");
        _out = Option<string>("--out", "A .csv or .npy file: the coordinates, mean, sd and sd_obs.", required: true);
        _samples = Option<int?>("--samples", "Also draw this many conditional samples of the field.");
        _seed = Option<ulong>("--seed", "Chooses their stream. Default: 0.");
        _samplesOut = Option<string>("--samples-out", "A .npy or .csv file for them.");
        _meanPicture = Option<string>("--mean-png", "Draw a map of the mean.");
        _sdPicture = Option<string>("--sd-png", "Draw a map of the standard deviation.");
        _replicate = Option<int?>("--replicate", "Which of the replicated fields, from 1. Default: 1.");
    }

    public override JsonObject Execute(Call call)
    {
        string path = call.Output(_out, ArrayFile.Extensions);
        if (call.Has(_samples) != call.Has(_samplesOut))
            throw new ArgumentException("--samples and --samples-out go together.");
        string? Optional(Option<string> option, params string[] extensions) =>
            call.Has(option) ? call.Output(option, extensions) : null;
        string? samplesPath = Optional(_samplesOut, ArrayFile.Extensions);
        string? meanPath = Optional(_meanPicture, ".png");
        string? sdPath = Optional(_sdPicture, ".png");
        using var model = GpModel.Load(call.Get(_model), team: call.Team);
        ModelColumns columns = ModelColumns.Of(model);
        int replicate = (call.Get(_replicate) ?? 1) - 1;
        (NumberArray places, double[] covariates, double[]? truth) = ReadTargets(
            call,
            columns,
            columns.Values.ElementAtOrDefault(replicate)
        );
        Sites sites = SiteOptions.Make(places, columns.LonLat);

        SparseMatrix? functionals = StoredMesh.Of(model)?.Interpolation(sites);

        var clock = Stopwatch.StartNew();
        Prediction prediction = model.Predict(sites, covariates, replicate, functionals, call, call.Cancellation);
        if (prediction.Warning is { } warning)
            call.Warn(warning);
        double predicting = clock.Elapsed.TotalSeconds;
        double[]? samples = call.Get(_samples) is { } count
            ? model.Sample(sites, count, call.Get(_seed), first: 0, covariates, replicate, functionals, call.Cancellation)
            : null;
        var seconds = new JsonObject
        {
            ["prediction"] = predicting,
            ["sampling"] = samples is null ? null : clock.Elapsed.TotalSeconds - predicting,
        };

        double[] rows =
        [
            .. places
                .Values.Chunk(places.Columns)
                .SelectMany(
                    (place, i) => (double[])[.. place, prediction.Mean[i], prediction.Sd[i], prediction.ObservationSd[i]]
                ),
        ];
        string[] names =
        [
            .. columns.Coordinates.Select((name, axis) => name.All(char.IsAsciiDigit) ? $"{"xyz"[axis]}" : name),
            "mean",
            "sd",
            "sd_obs",
        ];
        ArrayFile.Write(path, new NumberArray(rows, sites.Count, names.Length), names);
        if (samples is not null)
            ArrayFile.Write(samplesPath!, new NumberArray(samples, samples.Length / sites.Count, sites.Count));
        foreach ((string? picture, double[] field) in new[] { (meanPath, prediction.Mean), (sdPath, prediction.Sd) })
        {
            if (picture is not null)
                Map.Write(picture, SiteOptions.Make(places, lonLat: false), field);
        }

        return new JsonObject
        {
            ["sites"] = sites.Count,
            ["predictionError"] = Report.Number(prediction.Error),
            ["limitedByRounding"] = prediction.LimitedByRounding,
            ["scores"] = truth?.Any(double.IsFinite) == true ? Report.Of(prediction.Score(truth)) : null,
            ["seconds"] = seconds,
        };
    }

    private (NumberArray Places, double[] Covariates, double[]? Truth) ReadTargets(Call call, ModelColumns columns, string? value)
    {
        string path = call.Get(_at)!;
        string[] coordinates = call.Has(_coords) ? call.Names(_coords) : columns.Coordinates;
        if (coordinates.Length != columns.Coordinates.Length)
            throw new ArgumentException($"--coords must name {columns.Coordinates.Length} columns, as the model has.");
        Table? table = ArrayFile.Extension(path) == ".npy" ? null : Table.Read(path, call.Dialect);

        // Without names, the columns are the coordinates and then those covariates that are not coordinates themselves.
        string[] covariates =
        [
            .. columns.Covariates.Select(name =>
                Array.IndexOf(columns.Coordinates, name) is int axis and >= 0 ? coordinates[axis] : name
            ),
        ];
        string[] needed = [.. coordinates.Union(covariates)];
        bool named =
            table is not null
            && (table.Names is not null || (table.Columns != needed.Length && needed.All(name => table.Find(name) is not null)));
        NumberArray all = named
            ? new NumberArray(table!.Numbers(table.Require(needed), allowMissing: false), table.Rows, needed.Length)
            : ArrayFile.Read(path, call.Dialect);
        if (all.Columns != needed.Length)
            throw new InvalidDataException(
                $"{path} has no header and shape {all.ShapeText}, but needs the {needed.Length} columns {string.Join(", ", needed)}."
            );
        double[] Pick(string[] names) =>
            [.. all.Values.Chunk(needed.Length).SelectMany(row => names.Select(name => row[Array.IndexOf(needed, name)]))];
        double[]? truth =
            named && value is not null && !value.All(char.IsAsciiDigit) && table!.Find(value) is { } column
                ? table.Numbers([column], allowMissing: true)
                : null;
        return (new NumberArray(Pick(coordinates), all.Shape[0], coordinates.Length), Pick(covariates), truth);
    }
}
