using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The likelihood through the posterior factor, for a kernel or a solver without a sparse matrix. Each derivative costs one more elimination and solve.</summary>
/// <remarks>
/// With a = Σ⁻¹r for the residual r, the differences also give vⱼ = ∂ⱼa = −Σ⁻¹(∂ⱼΣ)a, and so the average information
/// vⱼᵀΣvₖ/2, whose mean is Fisher's. It takes out the bias h·Iⱼⱼ/2 of a forward difference, too.
/// </remarks>
internal sealed class SparseRoute : Route
{
    private const double RelativeStep = 5e-4;

    // The share of its energy that a solve may leave where no difference is taken of it. A value then has ten digits.
    private const double Undifferenced = 1e-10;

    // A kernel's pattern was measured with half the nugget, and so holds while no parameter has moved by a larger share.
    private const double NearPlan = 0.3;

    private readonly Problem _problem;
    private readonly Parameter[] _parameters;
    private readonly Statistics _layout;
    private readonly SparseField _field;
    private readonly GroupedField? _groups;
    private readonly ColumnMeans _means;
    private readonly int _nugget;
    private readonly int[] _free;
    private readonly double[] _values;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly double[] _steps;
    private readonly double[][] _directions;

    // The free parameters, with those first that leave the prior factor as it is.
    private readonly int[] _cheapFirst;

    // The residual r, where that is the only column whose derivatives count.
    private readonly double[]? _residual;

    // The columns that the trials solve for, and the layout of their sums.
    private readonly ColumnMeans _tried;
    private readonly Statistics _triedLayout;

    // Of a group of those sums, followed by a.
    private readonly Differences _differences;

    // Whether the field is factored at the last values, or at one of their trials.
    private bool _isFactored;

    /// <summary>It takes over the field. With groups around that, their variances follow the nugget among the parameters.</summary>
    public SparseRoute(Setting near, SparseField field, GroupedField? groups, Statistics layout)
    {
        _problem = near.Problem;
        _parameters = groups is null ? near.Parameters : [.. near.Parameters, .. near.Groups];
        _nugget = near.Parameters.Length - 1;
        _layout = layout;
        _field = field;
        _groups = groups;
        _means = new ColumnMeans(field.Conditioner, groups is null ? _problem.AllColumns() : _problem.Design.Columns, groups);
        _free = _parameters.FreePlaces();
        _cheapFirst = [.. Enumerable.Range(0, _free.Length).Reverse().OrderBy(j => field.Refills(_free[j]))];
        _values = _parameters.Values();
        _gram = new double[layout.Trend * layout.Trend];
        _weights = new double[layout.Trend + 1];
        _steps = new double[_free.Length];
        _directions = Array.ConvertAll(_free, _ => near.Team.Zeros<double>(Rows + Whole.StateLength));
        bool profiles = _problem is { Options.Reml: false, Data.Replicates: 1 } && layout.Trend == _problem.Design.Count;
        _residual = profiles && layout is { Trend: > 0, Free: > 0 } ? near.Team.Zeros<double>(Rows) : null;
        _tried = _residual is null ? _means : new ColumnMeans(field.Conditioner, [_residual], groups);
        _triedLayout = _residual is null ? layout : new(Trend: 0, Columns: 1, layout.Free);
        _differences = new Differences(Trial, _triedLayout.Group + Rows, near.Team);
    }

    /// <summary>Whether solves start from the last ones. That is faster, but a value's last digits then depend on those before it.</summary>
    public bool Resumes { get; set; }

    public SparseField Field => _field;

    /// <summary>After <see cref="InfluenceOf"/>, those of the design's columns at the last values.</summary>
    public ColumnMeans Means => _means;

    private int Rows => _problem.Data.Count;

    private LatentField Whole => (LatentField?)_groups ?? _field;

    private double NuggetStep => _steps[Array.IndexOf(_free, _nugget)];

    /// <summary>Whether a free nugget's last step had its least size, and was no longer in proportion.</summary>
    private bool NuggetIsSmall => Math.Abs(NuggetStep) > 2 * RelativeStep * _values[_nugget];

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using NativeBlock.Lease lease = _field.Acquire();
        if (!Resumes || !_isFactored)
            _means.Clear();
        _isFactored = Set(values, isTrial: false) && Whole.Factor() && SolveColumns();
        if (!_isFactored)
            return false;
        _means.AddTo(sums, _layout);
        values.CopyTo(_values);
        if (!derivatives)
            return true;
        _isFactored = false;
        if (!_layout.SolveTrend(sums, _problem.Data.Replicates, _gram, _weights, Ridge) || !Center())
            return false;
        bool refilled = false;
        bool followsNugget = false;
        foreach (int j in _cheapFirst)
        {
            Array.Clear(_directions[j]);
            if (AvoidsSolves && CostsSolves(_free[j]))
                continue;
            refilled = _field.Refills(_free[j]);
            if (!(followsNugget && FromNugget(j)) && !Differentiate(j))
                return false;
            followsNugget = IsNugget(j) && _groups is null;
            Span<double> slopes = _differences.Slope.AsSpan(0, _triedLayout.Group);
            Span<double> derivative = sums.Slice(_layout.Derivative(j), _layout.Group);

            // The residual's own sum stands in the place of the values', whose weight is 1.
            derivative[Statistics.LogDeterminant] = slopes[Statistics.LogDeterminant];
            slopes[1..].CopyTo(derivative[^(slopes.Length - 1)..]);
            _differences.Slope.AsSpan(slopes.Length).CopyTo(_directions[j]);
        }

        // The information may be taken a step away, which spares a fill.
        if (!refilled)
            Set(values, isTrial: false);
        _isFactored = refilled;
        return AddInformation(sums);
    }

    public override bool CostsSolves(int parameter) => _field.CostsSolves(parameter);

    /// <summary>A trial may have moved the means since.</summary>
    public override Influence? InfluenceOf(TrendEstimate trend) =>
        SolveColumns() ? new(_means.Weights(trend, _problem.Design), Whole) : null;

    public override Audit Finish(ReadOnlySpan<double> values)
    {
        if (_isFactored && _groups is null && values.SequenceEqual(_values) && IsAsPlanned())
            return new(LikelihoodError: _field.Conditioner.Error);

        // The variances of any groups stay as they were last evaluated.
        values.CopyTo(_values);
        Set(_values, isTrial: false);
        return Whole.Finish(values);
    }

    public override void Dispose() => _field.Dispose();

    /// <summary>Whether a kernel's pattern and cells need no new measure.</summary>
    private bool IsAsPlanned() =>
        _field is { Family: KernelPrior, Conditioner.Error: < double.PositiveInfinity }
        && _values.Zip(_parameters.Values()).All(pair => Math.Abs(pair.First - pair.Second) <= NearPlan * Math.Abs(pair.Second))
        && _field.CellsHold();

    private bool IsNugget(int j) => _free[j] == _nugget;

    private bool Differentiate(int j)
    {
        _steps[j] = Differences.FineStep(_parameters[_free[j]], _values[_free[j]], RelativeStep, 1e-6 * _problem.Scale);
        return _differences.Forward(_values, _free[j], _steps[j]);
    }

    /// <summary>
    /// Turns the nugget's difference into that of a parameter which only scales the field, if the nugget τ is all the noise.
    /// Σ = sK + τI, so its trial at gτ is g times the Σ at s/g. There log det Σ is less by N log g, and Σ⁻¹ is g times as large.
    /// </summary>
    private bool FromNugget(int j)
    {
        double power = _field.Power(_free[j]);
        double step = NuggetStep;
        if (power == 0 || _problem.Data.Noise is not null || NuggetIsSmall)
            return false;
        double g = 1 + (step / _values[_nugget]);
        _steps[j] = _values[_free[j]] * (Math.Pow(g, -1 / power) - 1);
        Span<double> slope = _differences.Slope;
        double ofDeterminant = ((step * slope[Statistics.LogDeterminant]) - (Rows * Math.Log(g))) / _steps[j];
        TensorPrimitives.Multiply<double>(slope, g * step / _steps[j], slope);
        TensorPrimitives.MultiplyAdd<double>(_differences.Center, (g - 1) / _steps[j], slope, slope);
        slope[Statistics.LogDeterminant] = ofDeterminant;
        return true;
    }

    private bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        bool found = Whole.Set(values[.._nugget], isTrial);
        _groups?.SetVariances(values[(_nugget + 1)..]);
        _problem.Data.Precisions(values[_nugget], _problem.LeastNoise, _field.Precisions);
        _field.Conditioner.AddHidden();
        if (!isTrial && _layout.Free > 0)
            _field.Conditioner.Converged = Converged();
        return found;
    }

    /// <summary>The information magnifies the error of a solve by the data's weight beside the prior's. That is a share of the energy, which is about N.</summary>
    private double Converged()
    {
        double weight = Math.Max(Rows, _problem.Scale * TensorPrimitives.Sum<double>(_field.Precisions));
        return Math.Clamp(1e-6 / weight / Rows, 1e-24, Conditioner.UsuallyConverged);
    }

    /// <summary>Where the trials solve for the residual alone, the columns need fewer digits than they do.</summary>
    private bool SolveColumns()
    {
        double usual = _field.Converged;
        _field.Converged = _residual is not null && _groups is null ? Undifferenced : usual;
        bool solved = _means.Solve();
        _field.Converged = usual;
        return solved;
    }

    private bool Center()
    {
        if (_residual is not null)
        {
            _means.Combine(_weights, _residual, _tried.Means[0]);
            if (!_tried.Solve())
                return false;
        }

        Write(_differences.Center);
        return true;
    }

    private bool Trial(ReadOnlySpan<double> values, Span<double> result)
    {
        if (!Set(values, isTrial: true) || !Whole.Factor() || !_tried.Solve())
            return false;
        Write(result);
        return true;
    }

    /// <summary>The sums of the tried columns, and a = Σ⁻¹r for the first replicate.</summary>
    private void Write(Span<double> result)
    {
        result.Clear();
        _tried.AddTo(result, _triedLayout);
        Span<double> a = result[_triedLayout.Group..];
        ReadOnlySpan<double> weights = _weights.AsSpan(^(_triedLayout.Trend + 1));
        for (int column = 0; column < Math.Min(_triedLayout.Columns, weights.Length + 1); column++)
            TensorPrimitives.MultiplyAdd(_tried.Misfit(column), column < weights.Length ? weights[column] : 1, a, a);
        _field.Conditioner.Noise.Whiten(a);
    }

    private bool AddInformation(Span<double> sums)
    {
        for (int j = 0; j < _free.Length; j++)
        {
            // Σ = HΘHᵀ + R, so v becomes the two parts whose squares add up to vᵀΣv.
            Span<double> ofNoise = _directions[j].AsSpan(0, Rows);
            Span<double> ofField = _directions[j].AsSpan(Rows);
            if (IsNugget(j) && NuggetIsSmall)
            {
                if (!OfNugget(ofNoise, ofField))
                    return false;
            }
            else
            {
                _field.Conditioner.Spread(ofNoise, worker: 0).CopyTo(ofField);
                _groups?.Spread(ofNoise, ofField[_field.StateLength..]);
                _field.Conditioner.Noise.Color(ofNoise);
            }

            for (int k = 0; k <= j; k++)
                sums[_layout.Information(j, k)] = TensorPrimitives.Dot<double>(_directions[j], _directions[k]) / 2;
            sums[_layout.Derivative(j) + Statistics.LogDeterminant] -= _steps[j] * sums[_layout.Information(j, j)];
        }

        return true;
    }

    /// <summary>
    /// The parts of v = −Σ⁻¹a, from the posterior mean x for the data a: −R^(−1/2)(a − Hx) and −Ux. Near a nugget of 0 a difference
    /// would divide the error of a solve by R, and the information that it made up would stop the climb.
    /// </summary>
    private bool OfNugget(Span<double> ofNoise, Span<double> ofField)
    {
        ofField.Clear();
        if (!_field.Factor() || !_tried.Solve(_differences.Center.AsSpan(_triedLayout.Group), ofField, ofField, ofNoise))
            return false;
        TensorPrimitives.Negate<double>(ofNoise, ofNoise);
        TensorPrimitives.Negate<double>(ofField, ofField);
        return true;
    }
}
