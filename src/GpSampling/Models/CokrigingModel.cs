using System.Globalization;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Several correlated outputs, each with its own trend. Two values have the covariance B·k(x, x′), plus N if they are in one
/// row. The matrices B and N between the outputs are tuned whole.
/// </summary>
/// <remarks>It is a model of one standardised output, whose sites have two more coordinates: the output and the row.</remarks>
public sealed class CokrigingModel : IDisposable
{
    private const int MostOutputs = 8;
    private const double NuggetShare = 0.2;

    // The labels that keep what the inner model does not know.
    private const string ScalesKey = "cokriging.scales";
    private const string TrendKey = "cokriging.trend";
    private const string LogKey = "cokriging.log";

    private readonly GpModel _model;
    private readonly double[] _scales;
    private readonly Trend _trend;

    private CokrigingModel(GpModel model)
    {
        _model = model;
        _scales = Array.ConvertAll(model.Labels[ScalesKey].Split(' '), text => double.Parse(text, CultureInfo.InvariantCulture));
        _trend = Enum.Parse<Trend>(model.Labels[TrendKey]);
        Report = InOwnUnits(model.Report);
    }

    /// <summary>The number of outputs.</summary>
    public int Outputs => _scales.Length;

    /// <summary>The number of values that were not missing.</summary>
    public int Count => _model.Observations.Count;

    /// <summary>The kernel's parameters, and the trend of one output after another.</summary>
    public FitReport Report { get; }

    /// <summary>B, row after row.</summary>
    public double[][] FieldCovariance => Matrix(GpSampling.Family.Outputs);

    /// <summary>N, row after row. It is zero for a kernel without a nugget.</summary>
    public double[][] NuggetCovariance => Matrix(GpSampling.Family.OutputNoise);

    /// <summary>Log-normal, or null for Gaussian data.</summary>
    public ResponseFamily? Family => IsLog ? ResponseFamily.LogNormal : null;

    /// <summary>Any text to be saved with the model.</summary>
    public IDictionary<string, string> Labels => _model.Labels;

    private bool IsLog => Labels.ContainsKey(LogKey);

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
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(kernel);
        options ??= new();
        int outputs = Require.Between(values.Columns, 1, MostOutputs, "the number of outputs");
        if (options.Family is { NeedsLaplace: true })
            throw new ArgumentException("Co-kriging is for Gaussian and log-normal data.", nameof(options));
        double[] given = values.For(sites.Count, nameof(values)).ToArray();
        double[][] columns = [.. Enumerable.Range(0, outputs).Select(output => Column(sites, given, output, options.Family))];
        double[] scales = [.. columns.Select(Scale)];

        (int Row, int Output)[] all =
        [
            .. from output in Enumerable.Range(0, outputs) from row in Enumerable.Range(0, sites.Count) select (row, output),
        ];
        (Sites places, double[] trend) = Stack(
            sites,
            covariates.For(sites.Count, nameof(covariates)).ToArray(),
            all,
            outputs,
            options.Trend,
            observed: true
        );
        var data = new Observations(
            places,
            [.. all.Select(value => columns[value.Output][value.Row] / scales[value.Output])],
            trend
        );
        var model = GpModel.Fit(
            data,
            Joint(kernel, sites, outputs),
            options with
            {
                Trend = Trend.None,
                Family = null,
            },
            cancellation
        );
        model.Labels[ScalesKey] = string.Join(' ', scales.Select(scale => scale.ToString("R", CultureInfo.InvariantCulture)));
        model.Labels[TrendKey] = $"{options.Trend}";
        if (options.Family is not null)
            model.Labels[LogKey] = "";
        return new CokrigingModel(model);
    }

    /// <summary>Takes over a model that <see cref="GpModel"/> has loaded from a file of <see cref="Save(string)"/>. Null for any other model.</summary>
    public static CokrigingModel? From(GpModel loaded)
    {
        ArgumentNullException.ThrowIfNull(loaded);
        return loaded.Labels.ContainsKey(ScalesKey) ? new CokrigingModel(loaded) : null;
    }

    /// <summary>
    /// Predicts one output, counted from 0, from the values of all. At the site of a row that lacks this output, the mean and
    /// <see cref="Prediction.ObservationSd"/> are those of the missing value, whose nugget the row's other values tell of.
    /// </summary>
    public Prediction Predict(Sites sites, int output, RowMatrix covariates = default, CancellationToken cancellation = default)
    {
        ArgumentNullException.ThrowIfNull(sites);
        double scale = _scales[Require.Between(output, 0, Outputs - 1)];
        (Sites places, double[] trend) = Targets(sites, covariates, [output]);
        Prediction inner = _model.Predict(places, trend, 0, null, null, cancellation);
        var prediction = new Prediction(
            [.. inner.Mean.Select(mean => mean * scale)],
            [.. inner.Sd.Select(sd => Math.Pow(sd * scale, 2))],
            NuggetCovariance[output][output],
            Family
        )
        {
            Error = inner.Error,
            LimitedByRounding = inner.LimitedByRounding,
            Warning = inner.Warning,
        };
        FillGaps(prediction, places, trend, output, cancellation);
        return prediction;
    }

    /// <summary>Draws joint samples of all outputs. Each sample holds the field of one output after another.</summary>
    public double[] Sample(
        Sites sites,
        int count,
        ulong seed,
        RowMatrix covariates = default,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        (Sites places, double[] trend) = Targets(sites, covariates, Enumerable.Range(0, Outputs));
        return
        [
            .. _model
                .Sample(places, count, seed, 0, trend, 0, null, cancellation)
                .Select((value, i) => value * _scales[i / sites.Count % Outputs]),
        ];
    }

    /// <summary>Saves the model with its data, atomically.</summary>
    public void Save(string path) => _model.Save(path);

    /// <summary>Writes the model with its data to a stream.</summary>
    public void Save(Stream stream) => _model.Save(stream);

    /// <summary>Frees the memory.</summary>
    public void Dispose() => _model.Dispose();

    private static double[] Column(Sites sites, double[] values, int output, ResponseFamily? family)
    {
        double[] column = [.. values.Where((_, i) => i % (values.Length / sites.Count) == output)];
        if (Array.TrueForAll(column, double.IsNaN))
            throw Require.Invalid(nameof(values), $"Output {output} (from 0) has no values.");

        // As data of their own, they are checked by their rows.
        var alone = new Observations(sites, column);
        _ = family is null ? alone : new Response(family, alone).Linked();
        return family is null ? column : Array.ConvertAll(column, Math.Log);
    }

    private static double Scale(double[] column, int output) =>
        TensorPrimitives.StdDev<double>([.. column.Where(double.IsFinite)]) is > 0 and double scale
            ? scale
            : throw Require.Invalid("values", $"Output {output} (from 0) is constant, so it says nothing of a covariance.");

    /// <summary>k·B + N, with k on the sites' own coordinates.</summary>
    private static Kernel Joint(Kernel kernel, Sites sites, int outputs)
    {
        kernel.RequireValidOn(sites);
        int[] inputs =
        [
            .. Enumerable.Range(0, Require.Between(sites.Dimension, 1, Sites.MostInputs - 2, "the number of inputs")),
        ];
        Component[] own =
        [
            .. kernel
                .Fix("variance", 1)
                .Components.Select(component => component.Groups is null ? component.On([inputs]) : component),
        ];
        int field = 1 << own.Length;
        var joint = new Kernel(
            [.. own, Component.Between(GpSampling.Family.Outputs, outputs, 1 - NuggetShare)],
            [.. kernel.Terms.Select(term => term | field)],
            null
        );
        if (kernel.Nugget is { IsFixed: true, Value: > 0 })
            throw new ArgumentException(
                "Co-kriging tunes the whole matrix of the nugget. Leave it free, or leave it out.",
                nameof(kernel)
            );
        return kernel.Nugget is { IsFixed: false }
            ? joint + new Kernel([Component.Between(GpSampling.Family.OutputNoise, outputs, NuggetShare)], [1], null)
            : joint;
    }

    /// <summary>The inner model's sites and covariates. Each output has the trend's columns, which are zero for the others.</summary>
    private static (Sites, double[]) Stack(
        Sites sites,
        double[] covariates,
        (int Row, int Output)[] values,
        int outputs,
        Trend trend,
        bool observed
    )
    {
        int width = covariates.Length / sites.Count;
        double[] Columns(int row) =>
            [
                .. trend == Trend.None ? [] : (double[])[1],
                .. trend == Trend.Linear ? sites[row] : [],
                .. covariates.AsSpan(row * width, width),
            ];
        var labels = Sites.FromPoints([.. values.SelectMany(value => (double[])[value.Output, observed ? value.Row : -1])], 2);
        return (
            sites.Subset([.. values.Select(value => value.Row)]).Beside(labels),
            [
                .. from value in values
                let columns = Columns(value.Row)
                from output in Enumerable.Range(0, outputs)
                from x in columns
                select output == value.Output ? x : 0,
            ]
        );
    }

    private (Sites, double[]) Targets(Sites sites, RowMatrix covariates, IEnumerable<int> outputs)
    {
        Require.Length(sites.Dimension, _model.Observations.Sites.Dimension - 2, "each site");
        return Stack(
            sites,
            covariates.For(sites.Count, nameof(covariates)).ToArray(),
            [.. from output in outputs from row in Enumerable.Range(0, sites.Count) select (row, output)],
            Outputs,
            _trend,
            observed: false
        );
    }

    /// <summary>Predicts again, as members of their rows, the targets that stand for a missing value.</summary>
    private void FillGaps(Prediction prediction, Sites targets, double[] trend, int output, CancellationToken cancellation)
    {
        Sites seen = _model.Observations.Sites;
        Sites both = seen.Concat(targets);
        int[] placeOf = Sites
            .FromPoints([.. both.CoordinateArray.Chunk(both.Dimension).SelectMany(site => site[..^2])], both.Dimension - 2)
            .Distinct()
            .PlaceOfSite;
        Dictionary<int, double> rowAt = Enumerable
            .Range(0, seen.Count)
            .GroupBy(value => seen[value][^1])
            .Where(row => row.All(value => seen[value][^2] != output))
            .DistinctBy(row => placeOf[row.First()])
            .ToDictionary(row => placeOf[row.First()], row => row.Key);
        int[] gaps = [.. Enumerable.Range(0, targets.Count).Where(target => rowAt.ContainsKey(placeOf[seen.Count + target]))];
        if (gaps.Length == 0)
            return;

        int width = trend.Length / targets.Count;
        var members = Sites.FromPoints(
            [.. gaps.SelectMany(gap => (double[])[.. targets[gap][..^1], rowAt[placeOf[seen.Count + gap]]])],
            seen.Dimension,
            seen.Periods
        );
        Prediction values = _model.Predict(
            members,
            [.. gaps.SelectMany(gap => trend.Skip(gap * width).Take(width))],
            0,
            null,
            null,
            cancellation
        );
        foreach ((int i, int gap) in gaps.Index())
        {
            // The field's sd is then about this mean, and no longer about its own.
            double mean = values.Mean[i] * _scales[output];
            prediction.Sd[gap] = double.Hypot(prediction.Sd[gap], mean - prediction.Mean[gap]);
            prediction.Mean[gap] = mean;
            prediction.ObservationSd[gap] = values.Sd[i] * _scales[output];
        }
    }

    private double[][] Matrix(Family family)
    {
        Component component = Array.Find(_model.Kernel!.Components, other => other.Family == family)
            ?? Component.Between(family, Outputs, 0);
        var evaluator = new OutputsEvaluator(component, 0, 0);
        evaluator.Set(component.Parameters.Values());
        return
        [
            .. evaluator
                .Matrix.ToArray()
                .Select((entry, i) => entry * _scales[i / Outputs] * _scales[i % Outputs])
                .Chunk(Outputs),
        ];
    }

    private FitReport InOwnUnits(FitReport inner)
    {
        Observations data = _model.Observations;
        double ScaleOf(int row) => _scales[(int)data.Sites[row][^2]];
        double[] Scaled(IReadOnlyList<double> trend) =>
            [.. trend.Select((value, a) => value * _scales[a * Outputs / trend.Count])];
        HashSet<string> hidden =
        [
            .. _model.Kernel!.Parameters.Where(p => p.Role is Role.Loading or Role.Pivot or Role.Nugget).Select(p => p.Name),
            "variance",
        ];
        return inner with
        {
            LogLikelihood =
                inner.LogLikelihood
                - Enumerable.Range(0, Count).Sum(row => Math.Log(ScaleOf(row)) + (IsLog ? data.Values[row] * ScaleOf(row) : 0)),
            Parameters = inner.Parameters.Where(entry => !hidden.Contains(entry.Key)).ToDictionary(),
            StandardErrors = inner.StandardErrors.Where(entry => !hidden.Contains(entry.Key)).ToDictionary(),
            Trend = Scaled(inner.Trend),
            TrendErrors = Scaled(inner.TrendErrors),
        };
    }
}
