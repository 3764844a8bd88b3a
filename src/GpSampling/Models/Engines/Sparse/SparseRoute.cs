using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The likelihood through the posterior factor, for a kernel or a solver. Each derivative costs one more evaluation.</summary>
/// <remarks>
/// With a = Σ⁻¹r for the residual r, the differences also give vⱼ = ∂ⱼa = −Σ⁻¹(∂ⱼΣ)a, and so the average information
/// vⱼᵀΣvₖ/2, whose mean is Fisher's. It takes out the bias h·Iⱼⱼ/2 of a forward difference, too.
/// </remarks>
internal sealed class SparseRoute : Route
{
    private const double RelativeStep = 5e-4;

    private readonly Problem _problem;
    private readonly Parameter[] _parameters;
    private readonly Statistics _layout;
    private readonly SparseField _field;
    private readonly ColumnMeans _means;
    private readonly int[] _free;
    private readonly double[] _values;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[] _steps;
    private readonly double[][] _directions;

    // Of a group of sums, followed by a.
    private readonly Differences _differences;

    /// <summary>It takes over the field.</summary>
    public SparseRoute(Setting near, SparseField field, Statistics layout)
    {
        _problem = near.Problem;
        _parameters = near.Parameters;
        _layout = layout;
        _field = field;
        _means = new ColumnMeans(field.Conditioner, _problem.AllColumns());
        _free = _parameters.FreePlaces();
        _values = _parameters.Values();
        _gram = new double[layout.Trend * layout.Trend];
        _weights = new double[layout.Trend + 1];
        _steps = new double[_free.Length];
        _directions = Array.ConvertAll(_free, _ => new double[Rows + field.StateLength]);
        _differences = new Differences(Trial, layout.Group + Rows);
    }

    private int Rows => _problem.Data.Count;

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease lease = _field.Acquire();
        _means.Clear();
        if (!Evaluate(values, sums, isTrial: false))
            return false;
        if (!derivatives)
            return true;
        if (!_layout.SolveTrend(sums, _problem.Data.Replicates, _gram, _weights, Ridge))
            return false;
        values.CopyTo(_values);
        sums[.._layout.Group].CopyTo(_differences.Center);
        Residual(_differences.Center.AsSpan(_layout.Group));

        // Last to first, so that the nugget comes while the prior is as it was.
        for (int j = _free.Length - 1; j >= 0; j--)
        {
            Array.Clear(_directions[j]);
            if (AvoidsSolves && CostsSolves(_free[j]))
                continue;
            _steps[j] = Differences.Step(_parameters[_free[j]], values[_free[j]], RelativeStep, 1e-6 * _problem.Scale);
            if (!_differences.Forward(_values, _free[j], _steps[j]))
                return false;
            _differences.Slope.AsSpan(0, _layout.Group).CopyTo(sums[_layout.Derivative(j)..]);
            _differences.Slope.AsSpan(_layout.Group).CopyTo(_directions[j]);
        }

        Set(values, isTrial: false);
        return AddInformation(sums);
    }

    public override bool CostsSolves(int parameter) => _field.CostsSolves(parameter);

    public override Audit Finish(ReadOnlySpan<double> values)
    {
        Set(values, isTrial: false);
        return _field.Finish(values);
    }

    public override void Dispose() => _field.Dispose();

    private bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        _problem.Data.Precisions(NuggetLast.Nugget(values), _problem.LeastNoise, _field.Precisions);
        return _field.Set(NuggetLast.Field(values), isTrial);
    }

    private bool Evaluate(ReadOnlySpan<double> values, Span<double> group, bool isTrial)
    {
        if (!Set(values, isTrial) || !_field.Factor() || !_means.Solve())
            return false;
        _means.AddTo(group, _layout);
        return true;
    }

    private bool Trial(ReadOnlySpan<double> values, Span<double> result)
    {
        bool found = Evaluate(values, result, isTrial: true);
        Residual(result[_layout.Group..]);
        return found;
    }

    /// <summary>a = Σ⁻¹r, for the first replicate.</summary>
    private void Residual(Span<double> a)
    {
        a.Clear();
        for (int column = 0; column < Math.Min(_layout.Columns, _weights.Length + 1); column++)
            TensorPrimitives.MultiplyAdd(_means.Misfit(column), column < _weights.Length ? _weights[column] : 1, a, a);
        for (int i = 0; i < a.Length; i++)
            a[i] *= Math.Sqrt(_field.Precisions[i]);
    }

    private bool AddInformation(Span<double> sums)
    {
        for (int j = 0; j < _free.Length; j++)
        {
            // Σ = HΘHᵀ + R, so v becomes the two parts whose squares add up to vᵀΣv.
            Span<double> ofNoise = _directions[j].AsSpan(0, Rows);
            Span<double> ofField = _directions[j].AsSpan(Rows);
            if (_free[j] == _parameters.Length - 1 && _steps[j] > 2 * RelativeStep * NuggetLast.Nugget(_values))
            {
                if (!OfNugget(ofNoise, ofField))
                    return false;
            }
            else
            {
                _field.Conditioner.Spread(ofNoise, worker: 0).CopyTo(ofField);
                for (int i = 0; i < Rows; i++)
                    ofNoise[i] /= Math.Sqrt(_field.Precisions[i]);
            }

            for (int k = 0; k <= j; k++)
                sums[_layout.Information(j, k)] = TensorPrimitives.Dot<double>(_directions[j], _directions[k]) / 2;
            sums[_layout.Derivative(j) + Statistics.LogDeterminant] -= _steps[j] * sums[_layout.Information(j, j)];
        }

        return true;
    }

    /// <summary>
    /// The parts of v = −Σ⁻¹a, from the posterior mean x for the data −a: R^(−1/2)(−a − Hx) and Ux. Near a nugget of 0 a difference
    /// would divide the error of a solve by R, and the information that it made up would stop the climb.
    /// </summary>
    private bool OfNugget(Span<double> ofNoise, Span<double> ofField)
    {
        Conditioner conditioner = _field.Conditioner;
        TensorPrimitives.Negate<double>(_differences.Center.AsSpan(_layout.Group), ofNoise);
        ofField.Clear();
        if (!conditioner.Factor() || !conditioner.Solve(ofNoise, ofField, worker: 0))
            return false;
        for (int i = 0; i < Rows; i++)
            ofNoise[i] = (ofNoise[i] - conditioner.Observed.Dot(i, ofField)) * Math.Sqrt(conditioner.Precisions[i]);
        conditioner.Whiten(ofField, worker: 0).CopyTo(ofField);
        return true;
    }
}
