using System.CommandLine;

namespace GpSampling.Cli;

/// <summary>The options that draw a prediction, and the words on each picture.</summary>
internal sealed class PictureOptions(Verb verb)
{
    private readonly Dictionary<string, Option<string>> _options = new()
    {
        ["mean"] = verb.Option<string>("--mean-png", "Draw a map of the mean. With a family, that is on the scale of its link."),
        ["sd"] = verb.Option<string>("--sd-png", "Draw a map of the standard deviation, on the same scale."),
        ["response"] = verb.Option<string>(
            "--response-png",
            "Draw a map of the expected value on the data's scale. If that is positive and skewed, its colours are on a log scale."
        ),
        ["exceedance"] = verb.Option<string>("--exceedance-png", "Draw a map of the probability that --exceed asks for."),
    };

    /// <summary>The file for each column that is to be drawn, checked before any work is done.</summary>
    public Dictionary<string, string> Read(Call call, double? level)
    {
        if (level is null)
            call.Refuse("without --exceed", _options["exceedance"]);
        return _options
            .Where(entry => call.Has(entry.Value))
            .ToDictionary(entry => entry.Key, entry => call.Output(entry.Value, ".png"));
    }

    public static void Write(
        Call call,
        Dictionary<string, string> paths,
        SavedModel model,
        int chosen,
        TargetRows targets,
        List<Band> bands,
        double? level
    )
    {
        ModelColumns columns = model.Columns;
        Inputs inputs = columns.ToInputs();
        string variable = columns.Values.ElementAtOrDefault(chosen) is { } value ? columns.Title(value) : "value";
        string rate = columns.Size is null ? variable : $"{variable} / {columns.Title(columns.Size)}";
        if (paths.Count > 0)
            Lettering.WarnOf([rate, .. inputs.Names.Take(2), .. targets.Held], call.Warn);

        // A link shows in its inverse: e⁰ = 1, and 1/(1 + e⁰) = ½.
        (string predictor, string scale) = model.Family?.InverseLink(0) switch
        {
            1 => ($"log({rate})", ", on the natural log scale"),
            0.5 => ($"logit({rate})", ", as log odds"),
            _ => (rate, ""),
        };
        foreach ((string column, string path) in paths)
        {
            Caption caption = column switch
            {
                "mean" => new($"Predicted {rate}{scale}", predictor),
                "sd" => new($"Standard deviation of predicted {rate}{scale}", $"sd of {predictor}"),
                "response" => new($"Expected {rate}", rate) { IsResponse = true },
                _ => new($"Probability that {rate} exceeds {level}", $"P({rate} > {level})") { IsProbability = true },
            };

            // Gaussian data have no response but their mean.
            MapPlot.Write(
                path,
                Chart.Of(inputs, targets.AllPlaces),
                (bands.Find(band => band.Name == column) ?? bands[0]).Values,
                caption with
                {
                    Notes = targets.Held,
                },
                Chart.Of(model.Inner.Observations.Sites, inputs)
            );
        }
    }
}
