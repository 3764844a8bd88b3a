namespace GpSampling.Cli;

/// <summary>The columns that a model was fitted to, kept in its labels so that prediction finds the same ones.</summary>
internal sealed record ModelColumns(string[] Coordinates, string[] Covariates, string[] Values, bool LonLat)
{
    /// <summary>A model that was saved from code has no names, and takes its columns in order.</summary>
    public static ModelColumns Of(GpModel model)
    {
        int dimension = model.Observations.Sites.Dimension;
        string[] Names(string key, int first, int count) =>
            model.Labels.TryGetValue(key, out string? list)
                ? list.Split(',', StringSplitOptions.RemoveEmptyEntries)
                : [.. Enumerable.Range(first, count).Select(number => $"{number}")];
        return new(
            Names("coords", 1, dimension),
            Names("covariates", dimension + 1, model.Observations.CovariateCount),
            Names("value", 0, 0),
            model.Labels.ContainsKey("lonlat")
        );
    }

    public void Store(GpModel model)
    {
        model.Labels["coords"] = string.Join(',', Coordinates);
        model.Labels["covariates"] = string.Join(',', Covariates);
        model.Labels["value"] = string.Join(',', Values);
        if (LonLat)
            model.Labels["lonlat"] = "degrees";
    }
}
