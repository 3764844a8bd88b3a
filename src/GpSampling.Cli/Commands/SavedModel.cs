namespace GpSampling.Cli;

/// <summary>A model from a file, of one output or of several, and the columns that its predictions fill. It takes over the model.</summary>
internal sealed class SavedModel(GpModel inner) : IDisposable
{
    private readonly CokrigingModel? _joint = CokrigingModel.From(inner);
    private SparseMatrix? _functionals;

    public GpModel Inner => inner;

    public ResponseFamily? Family => _joint?.Family ?? inner.Family;

    public ModelColumns Columns { get; } = ModelColumns.Of(inner);

    /// <summary>Takes the user's own rows for the targets, if there are any.</summary>
    public void Use(SparseMatrix? functionals) =>
        _functionals =
            functionals is null || inner.Kernel is null
                ? functionals
                : throw new ArgumentException(
                    "--functionals applies only to a model that was fitted with --solver or --precision."
                );

    /// <summary>The prediction of one replicate or output, and all columns: its own, and then those of every co-kriged output by name.</summary>
    public (Prediction Prediction, List<Band> Bands) Predict(
        Call call,
        Sites sites,
        TargetRows targets,
        int chosen,
        double? level
    )
    {
        if (_joint is not null && (uint)chosen >= (uint)_joint.Outputs)
            throw new ArgumentException($"The model has {_joint.Outputs} outputs.");
        Prediction[] outputs =
        [
            .. Enumerable
                .Range(0, _joint?.Outputs ?? 0)
                .Select(output => _joint!.Predict(sites, output, Rows(targets.Covariates, sites), call.Cancellation)),
        ];
        Prediction prediction = _joint is null
            ? inner.Predict(ToRows(sites, targets, chosen), call, call.Cancellation)
            : outputs[chosen];
        if (prediction.Warning is { } warning)
            call.Warn(warning);
        IEnumerable<Band> Named(Prediction output, int place) =>
            Bands(output, level)
                .Select(band =>
                    band with
                    {
                        Name = $"{band.Name}_{Columns.NameOf(Columns.Values.ElementAtOrDefault(place) ?? $"{place + 1}")}",
                    }
                );
        return (prediction, [.. Bands(prediction, level), .. outputs.SelectMany(Named)]);
    }

    public double[] Sample(Call call, Sites sites, TargetRows targets, int chosen, int count, ulong seed) =>
        _joint is null
            ? inner.Sample(ToRows(sites, targets, chosen), count, seed, first: 0, call.Cancellation)
            :
            [
                .. _joint
                    .Sample(sites, count, seed, Rows(targets.Covariates, sites), call.Cancellation)
                    .Where((_, i) => i / sites.Count % _joint.Outputs == chosen),
            ];

    public RegionTotal[] Totals(Call call, Sites sites, TargetRows targets, int chosen, ulong seed) =>
        _joint?.Totals(sites, chosen, targets.Weights, targets.Regions, Rows(targets.Covariates, sites), seed, call.Cancellation)
        ?? inner.Totals(ToRows(sites, targets, chosen), targets.Weights, targets.Regions, seed, call.Cancellation);

    public void Dispose()
    {
        _joint?.Dispose();
        inner.Dispose();
    }

    /// <summary>The covariates as a row for each site, as co-kriging takes them.</summary>
    public static double[][] Rows(double[] covariates, Sites sites) =>
        [.. covariates.Chunk(Math.Max(1, covariates.Length / sites.Count))];

    private NewRows ToRows(Sites sites, TargetRows targets, int replicate) =>
        targets.Levels.Aggregate(
            new NewRows(sites, targets.Covariates) { Replicate = replicate, Functionals = Functionals(sites) },
            (rows, group) => rows.WithLevels(group.Key, group.Value)
        );

    private SparseMatrix? Functionals(Sites sites) => _functionals ?? StoredMesh.Of(inner)?.Interpolation(sites);

    private IEnumerable<Band> Bands(Prediction prediction, double? level)
    {
        yield return new("mean", prediction.Mean);
        yield return new("sd", prediction.Sd);
        yield return new("sd_obs", prediction.ObservationSd);
        if (inner.Family is not null)
        {
            (double[] low, double[] high) = prediction.ResponseInterval();
            yield return new("response", prediction.Response());
            yield return new("response_low", low);
            yield return new("response_high", high);
        }

        if (level is { } threshold)
            yield return new("exceedance", prediction.Exceedance(threshold));
    }
}
