namespace GpSampling.Optimization;

/// <summary>A Gaussian process of one result of the trials: Matérn 5/2 with a length for each input, on the likeliest warp of the values.</summary>
internal sealed class Surrogate : IDisposable
{
    /// <summary>More trials than this tell little more of the parameters.</summary>
    public const int MostTuned = 128;

    // Such small models are done before another thread could take a part.
    private static readonly FitOptions s_options = new()
    {
        Quick = true,
        Method = FitMethod.Exact,
        Team = new WorkerTeam(threads: 1),
    };

    private readonly int _dimension;
    private readonly PredictionWorkspace _workspace;
    private GpModel _model;

    private Surrogate(GpModel model, int dimension)
    {
        _model = model;
        _dimension = dimension;
        _workspace = model.CreateWorkspace();
        Lengths = [.. model.Kernel!.Parameters.Where(IsLength).Select(length => length.Value!.Value)];
        Nugget = model.Report.Parameters["nugget"];
    }

    /// <summary>One for each input.</summary>
    public double[] Lengths { get; }

    /// <summary>The variance of the noise.</summary>
    public double Nugget { get; }

    /// <summary>Null if the values do not differ.</summary>
    /// <param name="cube">The space.</param>
    /// <param name="trials">The most telling first.</param>
    /// <param name="result">What is modelled.</param>
    /// <param name="limit">A value that the model has at 0, if the result is held against one.</param>
    /// <param name="bends">False to stay on the values' own scale.</param>
    public static Surrogate? Fit(Cube cube, Trial[] trials, Func<Trial, double> result, double? limit = null, bool bends = true)
    {
        Observations Warped(Trial[] some, Warp warp) =>
            Rows(some, Array.ConvertAll(some, trial => warp.Of(result(trial))), cube.Dimension);
        Trial[] tuned = [.. trials.Take(MostTuned)];
        if (tuned.Length == 0 || Warp.For([.. tuned.Select(result)], limit) is not [Warp chosen, .. Warp[] others])
            return null;

        // The values are bent further for as long as that makes them likelier.
        var model = GpModel.Fit(Warped(tuned, chosen), Prior(cube), s_options);
        foreach (Warp warp in bends ? others : [])
        {
            var next = GpModel.Fit(Warped(tuned, warp), model.Kernel!, s_options);
            bool gains = next.Report.LogLikelihood + warp.LogJacobian > model.Report.LogLikelihood + chosen.LogJacobian;
            (gains ? model : next).Dispose();
            if (!gains)
                break;
            (model, chosen) = (next, warp);
        }

        var surrogate = new Surrogate(model, cube.Dimension);
        if (trials.Length > MostTuned)
            surrogate.Add(Warped(trials[MostTuned..], chosen));
        return surrogate;
    }

    public double[] Means(Trial[] trials)
    {
        double[] means = new double[trials.Length];
        Predict([.. trials.SelectMany(trial => trial.Point)], means, default);
        return means;
    }

    public void Predict(ReadOnlySpan<double> points, Span<double> means, Span<double> sds) =>
        _model.Predict(points, means, sds, _workspace);

    public (double Mean, double Sd) Gradient(ReadOnlySpan<double> point, Span<double> ofMean, Span<double> ofSd) =>
        _model.Gradient(point, ofMean, ofSd, _workspace);

    /// <summary>Takes its own means for granted at trials that have no value, and so loses its doubt there.</summary>
    public void Believe(Trial[] trials)
    {
        if (trials.Length > 0)
            Add(Rows(trials, Means(trials), _dimension));
    }

    public void Dispose()
    {
        _workspace.Dispose();
        _model.Dispose();
    }

    private static bool IsLength(Parameter parameter) => parameter.Name.StartsWith("length", StringComparison.Ordinal);

    private static Observations Rows(Trial[] trials, double[] values, int dimension) =>
        new(Sites.FromPoints([.. trials.SelectMany(trial => trial.Point)], dimension), values);

    /// <summary>Points lie √d apart in d inputs, and the lengths grow with that, so that the function is no wilder for having more.</summary>
    /// <remarks>The nugget starts large. From a small one, a climb can take noise for a function with short lengths.</remarks>
    private static Kernel Prior(Cube cube)
    {
        double length = 0.2 * Math.Sqrt(cube.Inputs.Length);
        return Kernel
            .Matern(2.5, length, variance: 1)
            .Free("length", 1e-3, 100)
            .WithPrior("length", length, logSd: 1)
            .OnGroups(cube.Groups)
            .Free("variance", 1e-2, 1e3)
            .WithPrior("variance", 1, logSd: 1.5)
            .WithNugget(0.1)
            .Free("nugget", 1e-8, 2)
            .WithPrior("nugget", 1e-2, logSd: 5);
    }

    private void Add(Observations more)
    {
        using GpModel last = _model;
        _model = last.Add(more);
    }
}
