namespace GpSampling;

/// <summary>
/// Several correlated outputs, each with its own trend. Two values have the covariance B·k(x, x′), plus N if they are in one
/// row. The matrices B and N between the outputs are tuned whole.
/// </summary>
public sealed class CokrigingModel : IDisposable
{
    private CokrigingModel(GpModel model) => Inner = model;

    /// <summary>The number of outputs.</summary>
    public int Outputs => Inner.Observations.OutputCount;

    /// <summary>The number of values that were not missing.</summary>
    public int Count => Inner.Observations.Count;

    /// <summary>The kernel's parameters, and the trend of one output after another.</summary>
    public FitReport Report => Inner.Report;

    /// <summary>B, row after row.</summary>
    public double[][] FieldCovariance => Inner.State.Matrix(GpSampling.Family.Outputs);

    /// <summary>N, row after row. It is zero for a kernel without a nugget.</summary>
    public double[][] NuggetCovariance => Inner.State.Matrix(GpSampling.Family.OutputNoise);

    /// <summary>Log-normal, or null for Gaussian data.</summary>
    public ResponseFamily? Family => Inner.Family;

    /// <summary>Any text to be saved with the model.</summary>
    public IDictionary<string, string> Labels => Inner.Labels;

    internal GpModel Inner { get; }

    /// <summary>Tunes the kernel and both matrices by maximum likelihood.</summary>
    /// <param name="sites">With up to 30 coordinates.</param>
    /// <param name="values">A row for each site, and a column for each output. NaN leaves out that value alone.</param>
    /// <param name="kernel">The correlation that all outputs share. Its first variance gives way to B, and its nugget to N.</param>
    /// <param name="options">The family may be log-normal, and no other.</param>
    /// <param name="covariates">Empty, or a row for each site. Each output has its own coefficients.</param>
    /// <param name="cancellation">Stops the fit.</param>
    public static CokrigingModel Fit(
        Sites sites,
        RowMatrix values,
        Kernel kernel,
        FitOptions? options = null,
        RowMatrix covariates = default,
        CancellationToken cancellation = default
    )
    {
        var data = Observations.OfOutputs(sites, values, covariates);
        data.RequireRows();
        return new(GpModel.Fit(data, KernelTerm.Joint(kernel, data, options?.Family), options, cancellation));
    }

    /// <summary>Takes over a model that <see cref="GpModel"/> has loaded from a file of <see cref="Save(string)"/>. Null for any other model.</summary>
    public static CokrigingModel? From(GpModel loaded)
    {
        ArgumentNullException.ThrowIfNull(loaded);
        return loaded.Observations.Outputs is not null ? new CokrigingModel(loaded) : null;
    }

    /// <summary>
    /// Predicts one output, counted from 0, from the values of all. At a site where just one row lacks this output, the prediction
    /// is of the missing value itself, whose nugget the row's other values tell of. Both standard deviations are then its own.
    /// </summary>
    public Prediction Predict(Sites sites, int output, RowMatrix covariates = default, CancellationToken cancellation = default)
    {
        using var interruption = new Interruption(cancellation);
        return At(sites, covariates, [Require.Between(output, 0, Outputs - 1)]).Predict(progress: null);
    }

    /// <summary>Draws joint samples of what <see cref="Predict"/> predicts. Each sample holds one output after another.</summary>
    public double[] Sample(
        Sites sites,
        int count,
        ulong seed,
        RowMatrix covariates = default,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return At(sites, covariates, [.. Enumerable.Range(0, Outputs)]).Sample(seed, first: 0, count);
    }

    /// <summary>Weighted sums of one output over regions, as <see cref="RowForecasts.Totals"/> gives them.</summary>
    public RegionTotal[] Totals(
        Sites sites,
        int output,
        ReadOnlySpan<double> weights = default,
        IReadOnlyList<string>? regions = null,
        RowMatrix covariates = default,
        ulong seed = 0,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return new RegionSums(At(sites, covariates, [Require.Between(output, 0, Outputs - 1)]), weights, regions).Run(seed);
    }

    /// <summary>A new model with further rows, given as to <see cref="Fit"/>, and the same kernel and matrices.</summary>
    public CokrigingModel Add(
        Sites sites,
        RowMatrix values,
        RowMatrix covariates = default,
        CancellationToken cancellation = default
    ) => new(Inner.Add(Observations.OfOutputs(sites, values, covariates), cancellation));

    /// <summary>A new model that is tuned again to all its rows, as by <see cref="GpModel.Refit"/>.</summary>
    public CokrigingModel Refit(CancellationToken cancellation = default) => new(Inner.Refit(null, cancellation));

    /// <summary>Saves the model with its data, atomically.</summary>
    public void Save(string path) => Inner.Save(path);

    /// <summary>Writes the model with its data to a stream.</summary>
    public void Save(Stream stream) => Inner.Save(stream);

    /// <summary>Frees the memory.</summary>
    public void Dispose() => Inner.Dispose();

    /// <summary>Some outputs at each site. Where just one row at that site lacks the output, the target is that row's value.</summary>
    private Forecast At(Sites sites, RowMatrix covariates, int[] outputs)
    {
        ArgumentNullException.ThrowIfNull(sites);
        Observations data = Inner.Observations;
        Require.Length(sites.Dimension, data.Sites.Dimension, "each site");
        int[] placeOf = data.Sites.Concat(sites).Distinct().PlaceOfSite;
        ILookup<int, int> rowsAt = Enumerable.Range(0, data.Count).ToLookup(value => placeOf[value], value => data.Rows[value]);
        HashSet<(int, int)> seen = [.. data.Rows.Zip(data.Outputs!)];
        (int Site, int Output)[] all =
        [
            .. from output in outputs from site in Enumerable.Range(0, sites.Count) select (site, output),
        ];
        double[] x = covariates.For(sites.Count, nameof(covariates)).ToArray();
        var targets = new Targets(
            sites.Subset([.. all.Select(target => target.Site)]),
            [.. outputs.SelectMany(_ => x)],
            Outputs: [.. all.Select(target => target.Output)],
            Rows:
            [
                .. all.Select(target =>
                    rowsAt[placeOf[data.Count + target.Site]]
                        .Distinct()
                        .Where(row => !seen.Contains((row, target.Output)))
                        .ToArray()
                        is [int only]
                        ? only
                        : -1
                ),
            ]
        );
        return new Forecast(Inner.State, Inner.Ready, targets);
    }
}
