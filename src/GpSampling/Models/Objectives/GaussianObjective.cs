namespace GpSampling;

/// <summary>The log-likelihood of Gaussian data from a route's sums, with the trend profiled out.</summary>
internal sealed class GaussianObjective : Objective
{
    private readonly Route _route;
    private readonly Statistics _layout;
    private readonly Design _design;
    private readonly int _count;
    private readonly int _replicates;
    private readonly bool _reml;
    private readonly double[] _sums;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[] _column;

    public GaussianObjective(Problem problem, Parameter[] parameters, Route route)
        : base(parameters, route)
    {
        _route = route;
        _design = problem.Design;
        _reml = problem.Options.Reml;
        _count = problem.Data.Values.Length;
        _replicates = problem.Data.Replicates;
        _layout = new Statistics(_design, Free.Length);
        _sums = new double[_layout.Length];
        _gram = new double[_design.Count * _design.Count];
        _weights = new double[_design.Count + 1];
        _column = new double[_design.Count];
    }

    public override TrendEstimate Trend => new([.. _weights[..^1].Select(weight => -weight)], [.. _gram]);

    protected override double Compute(Span<double> gradient, Span<double> information)
    {
        int free = Free.Length;
        Array.Clear(_sums);
        bool summed = _route.Accumulate(Values, !gradient.IsEmpty || !information.IsEmpty, _sums);
        if (!summed || Require.IndexOfNonFinite(_sums) >= 0 || !_layout.SolveTrend(_sums, _replicates, _gram, _weights))
            return double.NaN;

        LogDeterminant = _replicates * _sums[Statistics.LogDeterminant];
        for (int j = 0; j < gradient.Length; j++)
            gradient[j] = Derivative(_sums.AsSpan(_layout.Derivative(j)));
        for (int i = 0; i < information.Length; i++)
            information[i] = _replicates * _sums[_layout.Information(Math.Max(i / free, i % free), Math.Min(i / free, i % free))];
        return Value();
    }

    private double Value()
    {
        int p = _design.Count;
        double twice = (_count * Math.Log(2 * Math.PI)) + Misfit(_sums);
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
