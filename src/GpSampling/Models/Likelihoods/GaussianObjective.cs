using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The log-likelihood of Gaussian data from a route's sums, with the trend profiled out and the effects of any groups integrated out.</summary>
/// <remarks>
/// The coefficients have the precision G = CᵀΣ⁻¹C, plus D⁻¹ for the effects u. Integrating the first m of them out adds
/// log det G over those, and for the effects log det D + uᵀD⁻¹u. The restricted likelihood integrates the trend out too.
/// </remarks>
internal sealed class GaussianObjective : Objective
{
    // The routes' information does not count what the levels use up. That matters with fewer rows to a level than this.
    private const int RowsPerLevel = 20;

    private readonly Route _route;
    private readonly Statistics _layout;
    private readonly Problem _problem;
    private readonly int[] _groupOf;
    private readonly Index _groups;
    private readonly int _replicates;
    private readonly int _integrated;
    private readonly double[] _sums;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly FactorInverse _inverse;

    /// <summary>The route knows the first of the parameters. Those of any groups whose levels have columns come last.</summary>
    public GaussianObjective(Problem problem, Parameter[] parameters, Route route, Statistics layout)
        : base(parameters, route)
    {
        bool hasColumns = !layout.HoldsGroups(problem.Design);
        _route = route;
        _problem = problem;
        _groupOf = hasColumns ? problem.Design.Levels.GroupOf : [];
        _groups = parameters.Length - (hasColumns ? problem.Data.Groups.Length : 0);
        _replicates = problem.Data.Replicates;
        _integrated = problem.Options.Reml ? layout.Trend : _groupOf.Length;
        _layout = layout;
        _sums = new double[_layout.Length];
        _gram = new double[layout.Trend * layout.Trend];
        _weights = new double[layout.Trend + 1];
        _inverse = new FactorInverse(Free.Length > 0 ? _integrated : 0, problem.Options.Workers);
        route.Ridge = new double[_groupOf.Length];
    }

    public override TrendEstimate Trend => new([.. _weights[..^1].Select(weight => -weight)], [.. _gram]);

    public override Optimum? Complete(Optimum optimum) =>
        _groupOf.Length * RowsPerLevel > _problem.Data.Count
            ? WithObservedInformation(optimum, _ => true, 1e-3 * _problem.Scale)
            : optimum;

    protected override double Compute(Span<double> gradient, Span<double> information)
    {
        bool derivatives = !gradient.IsEmpty || !information.IsEmpty;
        for (int level = 0; level < _groupOf.Length; level++)
            _route.Ridge[level] = 1 / Values[_groups.Value + _groupOf[level]];
        Array.Clear(_sums);
        bool summed = _route.Accumulate(Values.AsSpan(.._groups), derivatives && _layout.Free > 0, _sums);
        if (
            !summed
            || Require.IndexOfNonFinite(_sums) >= 0
            || !_layout.SolveTrend(_sums, _replicates, _gram, _weights, _route.Ridge)
        )
            return double.NaN;
        LogDeterminant = (_replicates * _sums[Statistics.LogDeterminant]) + LevelGain();
        if (derivatives)
            Differentiate(gradient, information);
        return Value();
    }

    private double LogPivot(int a) => 2 * Math.Log(_gram[a * _weights.Length]);

    /// <summary>log det DG over the levels.</summary>
    private double LevelGain()
    {
        double sum = 0;
        for (int level = 0; level < _groupOf.Length; level++)
            sum += LogPivot(level) - Math.Log(_route.Ridge[level]);
        return sum;
    }

    private double Value()
    {
        double twice = (_problem.Data.Values.Length * Math.Log(2 * Math.PI)) + Misfit(_sums) + LevelGain();
        for (int level = 0; level < _groupOf.Length; level++)
            twice += _route.Ridge[level] * _weights[level] * _weights[level];
        for (int a = _groupOf.Length; a < _integrated; a++)
            twice += LogPivot(a) - Math.Log(2 * Math.PI);
        return -0.5 * (twice + (_problem.Options.Reml ? 2 * _problem.Design.LogScale : 0));
    }

    private void Differentiate(Span<double> gradient, Span<double> information)
    {
        int free = Free.Length;
        _inverse.Set(_gram, _layout.Trend);
        for (int j = 0; j < gradient.Length; j++)
            gradient[j] = j < _layout.Free ? Derivative(_sums.AsSpan(_layout.Derivative(j))) : GroupDerivative(GroupOf(j));
        for (int i = 0; i < information.Length; i++)
        {
            (int j, int k) = (Math.Max(i / free, i % free), Math.Min(i / free, i % free));
            information[i] =
                j < _layout.Free ? _replicates * _sums[_layout.Information(j, k)]
                : k < _layout.Free ? 0
                : GroupInformation(GroupOf(j), GroupOf(k));
        }
    }

    private int GroupOf(int free) => Free[free] - _groups.Value;

    // The coefficients are at their optimum, so their own change does not enter. Those that are integrated out add tr(G⁻¹∂G).
    private double Derivative(ReadOnlySpan<double> group)
    {
        double trace = 0;
        for (int a = 0; a < _integrated; a++)
        {
            ReadOnlySpan<double> row = group.Slice(_layout.Pair(a, 0), a + 1);
            trace += (2 * TensorPrimitives.Dot(_inverse[a], row)) - (_inverse[a][a] * row[a]);
        }

        return -0.5 * (Misfit(group) + (_replicates * trace));
    }

    /// <summary>An entry of T = D⁻¹ − D⁻¹G⁻¹D⁻¹, which is ZᵀZ under the inverse of the whole covariance. It needs b ≤ a.</summary>
    private double Seen(int a, int b) => _route.Ridge[a] * ((a == b ? 1 : 0) - (_inverse[a][b] * _route.Ridge[b]));

    /// <summary>Σ ((u/σ²)² − Tₗₗ)/2 over a group's levels.</summary>
    private double GroupDerivative(int group)
    {
        double sum = 0;
        for (int level = 0; level < _groupOf.Length; level++)
            sum += _groupOf[level] == group ? Math.Pow(_weights[level] * _route.Ridge[level], 2) - Seen(level, level) : 0;
        return sum / 2;
    }

    /// <summary>Σ T²/2 between the levels of a group and those of the same or an earlier one.</summary>
    private double GroupInformation(int group, int earlier)
    {
        double sum = 0;
        for (int a = 0; a < _groupOf.Length; a++)
        {
            for (int b = 0; b <= a && _groupOf[a] == group; b++)
                sum += _groupOf[b] == earlier ? (a != b && group == earlier ? 2 : 1) * Seen(a, b) * Seen(a, b) : 0;
        }

        return sum / 2;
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
