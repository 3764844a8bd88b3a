using System.CommandLine;
using System.Diagnostics;
using System.Text.Json.Nodes;

namespace GpSampling.Cli;

internal sealed class PredictVerb : Verb
{
    private readonly Argument<string> _model;
    private readonly TotalOptions _totals;
    private readonly TargetOptions _targets;
    private readonly FunctionalsOption _functionals;
    private readonly RasterOutput _raster;
    private readonly Option<string> _out;
    private readonly Option<string> _samplesOut;
    private readonly PictureOptions _pictures;
    private readonly Option<string?> _output;
    private readonly Option<int?> _samples;
    private readonly Option<int?> _replicate;
    private readonly Option<double?> _exceed;
    private readonly Option<bool> _responseScale;
    private readonly Option<ulong> _seed;

    public PredictVerb()
        : base("predict", "Predict from a fitted model.", readsTables: true)
    {
        _model = Argument("model", "A .gpm file.");
        _totals = new(this);
        _targets = new(this, _totals);
        _functionals = new(this, "target");
        _out = Option<string>(
            "--out",
            "A .csv or .npy file: the coordinates, mean, sd and sd_obs. On a raster also .tif or .asc. Needed unless a total or a picture is asked for."
        );
        _raster = new(this);
        _exceed = Option<double?>(
            "--exceed",
            "Also write the probability of lying above this level: of a new Gaussian or log-normal observation, and else of the rate, probability or mean."
        );
        _samples = Option<int?>("--samples", "Also draw this many conditional samples of the field.");
        _seed = Option<ulong>("--seed", "Chooses their stream, and that of totals. Default: 0.");
        _samplesOut = Option<string>("--samples-out", "A .npy or .csv file for them.");
        _responseScale = Option<bool>("--samples-as-response", "Take those samples to the data's scale.");
        _pictures = new(this);
        _replicate = Option<int?>("--replicate", "Which of the replicated fields, from 1. Default: 1.");
        _output = Option<string?>(
            "--output",
            "Which co-kriged output gives mean, sd, the maps and the scores. Default: the first."
        );
    }

    public override JsonObject Execute(Call call)
    {
        Dictionary<string, string> pictures = _pictures.Read(call, call.Get(_exceed));
        if (!call.Has(_out) && !call.Get(_totals.Total) && pictures.Count == 0)
            throw new ArgumentException("Option '--out' is required, unless a total or a picture is asked for.");
        string? path = call.OptionalOutput(_out, [.. ArrayFile.Extensions, .. RasterOutput.Extensions]);
        if (call.Has(_samples) != call.Has(_samplesOut))
            throw new ArgumentException("--samples and --samples-out go together.");
        string? samplesPath = call.OptionalOutput(_samplesOut, ArrayFile.Extensions);
        _raster.Check(call, path ?? "");
        using var model = new SavedModel(GpModel.Load(call.Get(_model), team: call.Team));
        if (samplesPath is null || model.Inner.Family is null)
            call.Refuse("without --samples from a model with a family", _responseScale);
        int chosen = Choose(call, model);
        Inputs inputs = model.Columns.ToInputs();
        TargetRows targets = _targets.Read(
            call,
            model.Columns,
            model.Columns.Values.ElementAtOrDefault(chosen),
            model.Inner.Observations,
            call.Has(_functionals.File)
        );
        Sites sites = inputs.ToSites(targets.Places);
        Raster? raster =
            path is not null && RasterOutput.Takes(path)
                ? targets.Raster ?? Raster.Of(targets.AllPlaces, inputs.Names.Length)
                : null;
        ReferenceSystem? system = raster is null ? null : _raster.Locate(call, raster, inputs);
        int asked = targets.Kept?.Length ?? sites.Count;
        model.Use(FunctionalsOption.Keep(_functionals.Read(call, asked, sites: null), targets.Kept));

        var clock = Stopwatch.StartNew();
        (Prediction prediction, List<Band> bands) = model.Predict(call, sites, targets, chosen, call.Get(_exceed));
        double predicting = clock.Elapsed.TotalSeconds;
        double[]? samples = call.Get(_samples) is { } count
            ? model.Sample(call, sites, targets, chosen, count, call.Get(_seed))
            : null;
        var seconds = new JsonObject
        {
            ["prediction"] = predicting,
            ["sampling"] = samples is null ? null : clock.Elapsed.TotalSeconds - predicting,
        };

        RegionTotal[]? totals = call.Get(_totals.Total) ? model.Totals(call, sites, targets, chosen, call.Get(_seed)) : null;
        bands = bands.ConvertAll(band => band with { Values = targets.Spread(band.Values) });
        if (raster is not null)
            RasterOutput.Write(call, _out, raster, bands, system);
        else if (path is not null)
            WriteTable(path, inputs, targets.AllPlaces, bands);
        samples = call.Get(_responseScale) ? Array.ConvertAll(samples!, model.Inner.Family!.InverseLink) : samples;
        if (samples is not null)
            ArrayFile.Write(samplesPath!, new NumberArray(targets.Spread(samples), samples.Length / sites.Count, asked));
        PictureOptions.Write(call, pictures, model, chosen, targets, bands, call.Get(_exceed));

        return new JsonObject
        {
            ["sites"] = asked,
            ["withoutData"] = asked - sites.Count,
            ["predictionError"] = Report.Number(prediction.Error),
            ["limitedByRounding"] = prediction.LimitedByRounding,
            ["scores"] = targets.Truth?.Any(double.IsFinite) == true ? Score(call, prediction, targets) : null,
            ["totals"] = totals is null ? null : TotalOptions.Describe(call, targets, asked, totals),
            ["seconds"] = seconds,
        };
    }

    /// <summary>Values that the family cannot have must not cost the user the prediction's report.</summary>
    private static JsonObject? Score(Call call, Prediction prediction, TargetRows targets)
    {
        try
        {
            return Report.Of(prediction.Score(targets.Truth, targets.Sizes));
        }
        catch (ArgumentException error) when (error.ParamName is "observed" or "sizes")
        {
            call.Warn($"no scores. {App.Plain(error)}");
            return null;
        }
    }

    private static void WriteTable(string path, Inputs inputs, double[] places, List<Band> bands)
    {
        string[] names = [.. inputs.Names, .. bands.Select(band => band.Name)];
        ArrayFile.Write(
            path,
            [bands[0].Values.Length, names.Length],
            names,
            emit =>
            {
                foreach ((int row, double[] place) in places.Chunk(inputs.Names.Length).Index())
                    emit([.. place, .. bands.Select(band => band.Values[row])]);
            },
            inputs.Dates
        );
    }

    private int Choose(Call call, SavedModel model)
    {
        if (call.Get(_output) is not { } name)
            return (call.Get(_replicate) ?? 1) - 1;
        call.Refuse("with --output", _replicate);
        int place = Array.FindIndex(model.Columns.Values, value => Table.Loose(model.Columns.NameOf(value)) == Table.Loose(name));
        return place >= 0
            ? place
            : throw new ArgumentException(
                $"The model has no output '{name}'. It has: {string.Join(", ", model.Columns.Values)}."
            );
    }
}
