using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The likelihood through the posterior factor, for a kernel or a solver. Each derivative costs one more evaluation.</summary>
/// <remarks>
/// With a = Σ⁻¹r for the residual r, the differences also give vⱼ = ∂ⱼa = −Σ⁻¹(∂ⱼΣ)a, and so the average information
/// vⱼᵀΣvₖ/2, whose mean is Fisher's. It takes out the bias h·Iⱼⱼ/2 of a forward difference, too.
/// </remarks>
internal sealed class PosteriorRoute : IRoute
{
    /// <summary>Noise below this share of the data's variance counts as that. Less would leave no digits in R⁻¹(y − Hx).</summary>
    public const double LeastNoise = 1e-12;

    // The mean is refined and the log-determinant errs at second order, so the likelihood can take a rougher factor than a map.
    public const double PatternTolerance = 0.1;
    private const double RelativeStep = 5e-4;

    private readonly Observations _data;
    private readonly Parameter[] _parameters;
    private readonly Statistics _layout;
    private readonly Conditioner _conditioner;
    private readonly ColumnMeans _means;
    private readonly double _variance;
    private readonly int[] _free;
    private readonly double[] _values;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[] _steps;
    private readonly double[] _residual;
    private readonly double[][] _directions;

    /// <summary>Finds the posterior's pattern at the parameters' own values. It takes over the family.</summary>
    public PosteriorRoute(Problem problem, PriorFamily family, Parameter[] parameters, Statistics layout)
    {
        Family = family;
        _data = problem.Data;
        _parameters = parameters;
        _layout = layout;
        _variance = problem.Scale;
        _free = [.. Enumerable.Range(0, parameters.Length).Where(i => !parameters[i].IsFixed)];
        _values = parameters.Values();
        _gram = new double[layout.Trend * layout.Trend];
        _weights = new double[layout.Trend + 1];
        _steps = new double[_free.Length];
        _residual = new double[_data.Count];

        // The pattern must also serve a nugget that turns out smaller.
        family.Set(NuggetLast.Field(_values));
        _data.Precisions(NuggetLast.Nugget(_values) / (parameters.Nugget().IsFixed ? 1 : 2), LeastNoise * _variance, _residual);
        _conditioner = family.Condition(_residual, PatternTolerance);
        _means = new ColumnMeans(_conditioner, problem.Design.Columns);
        _directions = Array.ConvertAll(_free, _ => new double[_data.Count + _conditioner.Count]);
    }

    public PriorFamily Family { get; }

    /// <summary>The share by which the factor had a variance off, where its pattern was found.</summary>
    public double Error => _conditioner.Error;

    /// <summary>If set, it names by their places the parameters whose derivatives are left at zero, which holds them still.</summary>
    public Predicate<int>? Skips { get; set; }

    public bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease lease = _conditioner.Acquire();
        values.CopyTo(_values);
        _means.Clear();
        if (!Evaluate(sums, isTrial: false))
            return false;
        if (!derivatives)
            return true;
        if (!_layout.SolveTrend(sums, _data.Replicates, _gram, _weights))
            return false;
        Residual(_residual);

        // Last to first, so that the nugget comes while the prior is as it was.
        for (int j = _free.Length - 1; j >= 0; j--)
        {
            if (!Difference(j, sums))
                return false;
        }

        Family.Set(NuggetLast.Field(values));
        Point(values);
        AddInformation(sums);
        return true;
    }

    public void Dispose()
    {
        _conditioner.Dispose();
        Family.Dispose();
    }

    private void Point(ReadOnlySpan<double> values)
    {
        _conditioner.PriorFactor = Family.Current;
        _conditioner.Scale = Family.Scale;
        _data.Precisions(NuggetLast.Nugget(values), LeastNoise * _variance, _conditioner.Precisions);
    }

    private bool Evaluate(Span<double> group, bool isTrial)
    {
        if (!Family.Set(NuggetLast.Field(_values), isTrial))
            return false;
        Point(_values);
        if (!_conditioner.Factor() || !_means.Solve())
            return false;
        _means.AddTo(group, _layout);
        return true;
    }

    private bool Difference(int j, Span<double> sums)
    {
        int index = _free[j];
        if (Skips?.Invoke(index) == true)
        {
            Array.Clear(_directions[j]);
            return true;
        }

        double value = _values[index];
        _steps[j] = _parameters[index].Step(value, RelativeStep, _parameters[index].Role == Role.Nugget ? 1e-6 * _variance : 1);
        Span<double> group = sums.Slice(_layout.Derivative(j), _layout.Group);
        _values[index] = value + _steps[j];
        bool found = Evaluate(group, isTrial: true);
        _values[index] = value;
        TensorPrimitives.Subtract(group, sums[.._layout.Group], group);
        TensorPrimitives.Divide(group, _steps[j], group);

        Span<double> v = _directions[j].AsSpan(0, _data.Count);
        Residual(v);
        TensorPrimitives.Subtract(v, _residual, v);
        TensorPrimitives.Divide(v, _steps[j], v);
        return found;
    }

    /// <summary>a = Σ⁻¹r, for the first replicate.</summary>
    private void Residual(Span<double> a)
    {
        a.Clear();
        for (int column = 0; column < Math.Min(_layout.Columns, _weights.Length + 1); column++)
            TensorPrimitives.MultiplyAdd(_means.Misfit(column), column < _weights.Length ? _weights[column] : 1, a, a);
        for (int i = 0; i < a.Length; i++)
            a[i] *= Math.Sqrt(_conditioner.Precisions[i]);
    }

    private void AddInformation(Span<double> sums)
    {
        for (int j = 0; j < _free.Length; j++)
        {
            // Σ = HΘHᵀ + R, so v becomes the two parts whose squares add up to vᵀΣv.
            Span<double> v = _directions[j].AsSpan(0, _data.Count);
            _conditioner.Spread(v, worker: 0).CopyTo(_directions[j].AsSpan(_data.Count));
            for (int i = 0; i < v.Length; i++)
                v[i] /= Math.Sqrt(_conditioner.Precisions[i]);
            for (int k = 0; k <= j; k++)
                sums[_layout.Information(j, k)] = TensorPrimitives.Dot<double>(_directions[j], _directions[k]) / 2;
            sums[_layout.Derivative(j) + Statistics.LogDeterminant] -= _steps[j] * sums[_layout.Information(j, j)];
        }
    }
}
