using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>One allocating call on a model: its checked targets, and predictions or samples at them.</summary>
internal sealed class Forecast
{
    // Targets between two reports of progress.
    private const int Stretch = 1 << 15;

    private readonly ModelState _state;
    private readonly Predictor _predictor;
    private readonly Approximation _how;
    private readonly Targets _targets;
    private readonly double[] _covariates;
    private readonly int _replicate;

    public Forecast(
        ModelState state,
        (Predictor Predictor, Approximation How) ready,
        Sites sites,
        ReadOnlySpan<double> covariates,
        int replicate,
        SparseMatrix? functionals
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        Observations data = state.Problem.Data;
        Require.Length(sites.Dimension, data.Sites.Dimension, "each site");
        Validate(data, sites.Count, covariates, replicate);
        if (functionals is not null)
        {
            Sites field = state.Prior?.Sites
                ?? state.Problem.Box?.Sites
                ?? throw new ArgumentException("Functionals work only with a black box.", nameof(functionals));
            Require.Length(functionals.RowCount, sites.Count, nameof(functionals));
            Require.Length(functionals.ColumnCount, field.Count, "each functional");
        }

        // The targets wrap around as the observations do, whatever they say themselves.
        bool alike = sites.Periods.SequenceEqual(data.Sites.Periods);
        _targets = new Targets(
            alike ? sites : Sites.FromPoints(sites.Coordinates, sites.Dimension, data.Sites.Periods),
            functionals
        );
        _state = state;
        (_predictor, _how) = ready;
        _covariates = covariates.ToArray();
        _replicate = replicate;
    }

    private int Count => _targets.Sites.Count;

    private WorkerTeam Team => _state.Problem.Options.Workers;

    public static void Validate(Observations data, int targets, ReadOnlySpan<double> covariates, int replicate)
    {
        Require.Between(replicate, 0, data.Replicates - 1);
        Require.Length(covariates.Length, (long)targets * data.CovariateCount, nameof(covariates));
        Require.Finite(covariates);
    }

    /// <summary>The warning for an error above the tolerance, or null.</summary>
    public static string? Warning(double error, FitOptions options) =>
        error > options.PredictionTolerance
            ? FormattableString.Invariant(
                $"predictions may be off by {error:G2} standard deviations, above the tolerance of {options.PredictionTolerance:G2}."
            )
            : null;

    public static string? Join(string? warning, string? another) =>
        warning is null || another is null ? warning ?? another : $"{warning} Also, {another}";

    public Prediction Predict(IProgress<ModelProgress>? progress)
    {
        double[] means = new double[Count];
        double[] variances = new double[Count];

        int limited = Run(Nearby(), means, variances, [], progress);
        string? rounding = limited > 0 ? $"rounding decides sd at {limited} sites, where it is an upper bound." : null;
        return new Prediction(means, variances, _state.Nugget, _state.Problem.Response?.Family)
        {
            Error = double.IsNaN(_how.Error) ? null : _how.Error,
            LimitedByRounding = limited,
            Warning = Join(Warning(_how.Error, _state.Problem.Options), rounding),
        };
    }

    public double[] Sample(ulong seed, long first, int count)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(first);
        var noise = new Noise(seed, (ulong)first, Require.Between(count, 1, Array.MaxLength / Count));
        int p = _state.Problem.Design.Count;
        double[] means = new double[Count];
        double[] loadings = new double[Count * p];
        Run(Nearby(), means, [], loadings, null);
        double[] samples = _predictor.Kriging switch
        {
            FieldKriging field => field.Fluctuations(_targets, noise),
            BlackBoxKriging solver => solver.Fluctuations(_targets, noise),
            _ => KernelFluctuations(noise, means, loadings),
        };

        Team.For(count, 1, (sample, _, _) =>
        {
            double[] z = new double[p];
            noise.Substream(1).Fill(sample, z);
            for (int i = 0; i < Count; i++)
                samples[(sample * Count) + i] += means[i] + TensorPrimitives.Dot<double>(loadings.AsSpan(i * p, p), z);
        });
        return samples;
    }

    /// <summary>A target that is named twice gets the same deviation both times.</summary>
    private double[] KernelFluctuations(Noise noise, double[] means, double[] loadings)
    {
        (Sites places, int[] placeOf) = _targets.Sites.Distinct();
        int[] targetOf = new int[places.Count];
        for (int target = 0; target < Count; target++)
            targetOf[placeOf[target]] = target;
        double[] VariancesAt(int[] chosen)
        {
            double[] variances = new double[Count];
            int[] targets = Array.ConvertAll(chosen, place => targetOf[place]);
            Run(targets, means, variances, loadings, null);
            return Array.ConvertAll(targets, target => variances[target]);
        }

        double[] drawn = new KernelSampler(_predictor, _state.Kernel!, _how, places, VariancesAt).Draw(noise);
        return places.Count == Count
            ? drawn
            : [.. drawn.Chunk(places.Count).SelectMany(field => placeOf.Select(place => field[place]))];
    }

    /// <summary>The targets with near ones in a row, since those share work.</summary>
    private int[] Nearby()
    {
        int[] all = [.. Enumerable.Range(0, Count)];
        return _how.Method is PredictionMethod.Posterior or PredictionMethod.Local
            ? SiteIndex.InOrder(_targets.Sites, all, Team).SpatialRanks
            : all;
    }

    private int Run(int[] order, double[] means, double[] variances, double[] loadings, IProgress<ModelProgress>? progress)
    {
        using var workspace = new PredictionWorkspace(_predictor, Team);
        int limited = 0;
        for (int first = 0; first < order.Length; first += Stretch)
        {
            int end = Math.Min(order.Length, first + Stretch);
            var request = new PredictionRequest
            {
                Coordinates = _targets.Sites.Coordinates,
                Covariates = _covariates,
                Replicate = _replicate,
                Functionals = _targets.Functionals,
                Order = order.AsSpan(first..end),
                Means = means,
                Variances = variances,
                Loadings = loadings,
            };
            limited += _predictor.Predict(request, workspace);
            progress?.Report(new ModelProgress("predict", end, order.Length));
        }

        return limited;
    }
}
