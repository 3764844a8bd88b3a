namespace GpSampling;

/// <summary>The log-likelihood of Gaussian data from a route's sums, with the trend profiled out.</summary>
internal sealed class GaussianLikelihood : IObjective
{
    private readonly Statistics _layout;
    private readonly int _values;
    private readonly int _replicates;
    private readonly bool _reml;
    private readonly int[] _free;
    private readonly double[] _all;
    private readonly double[] _sums;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[] _column;
    private readonly Design _design;

    public GaussianLikelihood(
        Observations data,
        Design design,
        IReadOnlyList<Parameter> parameters,
        FitOptions options,
        Func<Statistics, IRoute> route
    )
    {
        _design = design;
        _reml = options.Reml;
        _values = data.Values.Length;
        _replicates = data.Replicates;
        _free = [.. Enumerable.Range(0, parameters.Count).Where(i => !parameters[i].IsFixed)];
        Parameters = Array.AsReadOnly(Array.ConvertAll(_free, i => parameters[i]));
        _all = parameters.Values();
        _layout = new Statistics(design.Count, design.Columns.Length, _free.Length);
        _sums = new double[_layout.Length];
        _gram = new double[design.Count * design.Count];
        _weights = new double[design.Count + 1];
        _column = new double[design.Count];
        Route = route(_layout);
    }

    public IReadOnlyList<Parameter> Parameters { get; }

    public IRoute Route { get; }

    public int Evaluations { get; private set; }

    /// <summary>After an evaluation, the trend: its correction to least squares, and the Cholesky factor of that correction's precision.</summary>
    public TrendEstimate Trend => new([.. _weights[..^1].Select(weight => -weight)], [.. _gram]);

    public static GaussianLikelihood Create(Problem problem, Parameter[] parameters, FitOptions options, bool needsFisher = false)
    {
        Observations data = problem.Data;
        Design design = problem.Design;
        Kernel Kernel() => problem.Kernel!.With(parameters);
        bool Inverts(Statistics layout) => !needsFisher && InverseRoute.Suits(data, options, layout.Free);
        IRoute Route(Statistics layout) =>
            options.Method switch
            {
                FitMethod.Exact when Inverts(layout) => new InverseRoute(data, design, Kernel(), layout, options),
                FitMethod.Exact => new ExactRoute(data, design, Kernel(), layout, options),
                FitMethod.Compact => new CompactRoute(data, design, Kernel(), layout, options),
                FitMethod.Recovery => new RecoveryRoute(
                    data,
                    design,
                    problem.AsBlackBox(parameters),
                    layout,
                    options,
                    Interruption.Current
                ),
                _ => new PosteriorRoute(problem, problem.CreatePriorFamily(parameters), parameters, layout),
            };
        return new(data, design, parameters, options, Route);
    }

    public double Evaluate(ReadOnlySpan<double> values, Span<double> gradient = default, Span<double> information = default)
    {
        int free = _free.Length;
        Evaluations++;
        bool admitted = true;
        for (int j = 0; j < free; j++)
        {
            _all[_free[j]] = values[j];
            admitted &= Parameters[j].Admits(values[j]);
        }

        Array.Clear(_sums);
        bool summed = admitted && Route.Accumulate(_all, !gradient.IsEmpty || !information.IsEmpty, _sums);
        if (!summed || Require.IndexOfNonFinite(_sums) >= 0 || !_layout.SolveTrend(_sums, _replicates, _gram, _weights))
        {
            gradient.Fill(double.NaN);
            information.Fill(double.NaN);
            return double.NegativeInfinity;
        }

        for (int j = 0; j < gradient.Length; j++)
            gradient[j] = Derivative(_sums.AsSpan(_layout.Derivative(j)));
        for (int i = 0; i < information.Length; i++)
            information[i] = _replicates * _sums[_layout.Information(Math.Max(i / free, i % free), Math.Min(i / free, i % free))];
        return Value();
    }

    public void Dispose() => Route.Dispose();

    private double Value()
    {
        int p = _design.Count;
        double twice = (_values * Math.Log(2 * Math.PI)) + Misfit(_sums);
        for (int a = 0; a < p && _reml; a++)
            twice += (2 * Math.Log(_gram[a * (p + 1)])) - Math.Log(2 * Math.PI);
        return -0.5 * (twice + (_reml ? 2 * _design.LogScale : 0));
    }

    // β is at its optimum, so its own change does not enter. The restricted likelihood adds tr(G⁻¹∂G).
    private double Derivative(ReadOnlySpan<double> group)
    {
        int p = _design.Count;
        double twice = Misfit(group);
        for (int a = 0; a < p && _reml; a++)
        {
            for (int b = 0; b < p; b++)
                _column[b] = _replicates * group[_layout.Pair(Math.Max(a, b), Math.Min(a, b))];
            SmallMatrix.Solve(_gram, p, _column);
            SmallMatrix.SolveTransposed(_gram, p, _column);
            twice += _column[a];
        }

        return -0.5 * twice;
    }

    /// <summary>log det Σ + rᵀΣ⁻¹r over all replicates, or its derivative.</summary>
    private double Misfit(ReadOnlySpan<double> group)
    {
        double sum = group[Statistics.LogDeterminant];
        for (int a = 0; a < _weights.Length; a++)
        {
            for (int b = 0; b <= a; b++)
                sum += (a == b ? 1 : 2) * _weights[a] * _weights[b] * group[_layout.Pair(a, b)];
        }

        return (_replicates * sum) + group[Statistics.Deviations];
    }
}

/// <summary>The trend in the design's columns: its correction to least squares, and the Cholesky factor of that correction's precision.</summary>
internal sealed record TrendEstimate(double[] Correction, double[] PrecisionFactor)
{
    /// <summary>Whether it is a finite estimate of so many coefficients.</summary>
    public bool IsValid(int p) =>
        Correction.Length == p
        && PrecisionFactor.Length == p * p
        && Require.IndexOfNonFinite([.. Correction, .. PrecisionFactor]) < 0
        && Enumerable.Range(0, p).All(a => PrecisionFactor[a * (p + 1)] > 0);
}
