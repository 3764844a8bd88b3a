using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Any latent field plus the effects of groups, Hx + Zu. Its state is the field's and then u. With the field's own
/// S = (HKHᵀ + R)⁻¹, the effects have the precision M = D⁻¹ + ZᵀSZ, and add log det DM to the gain.
/// </summary>
/// <remarks>M costs a solve for each level, so only the gain asks for it. Steps find u by conjugate gradients, with the last M to precondition.</remarks>
internal sealed class GroupedField : LatentField
{
    private const int MostIterations = 300;
    private const double Converged = 1e-19;

    private readonly LatentField _field;
    private readonly LevelColumns _levels;
    private readonly double[][] _columns;

    // The field's state for each level's column, from which the next solve starts. Then the factor of M, and the diagonal of D.
    private readonly double[][] _smoothed;
    private readonly double[] _factor;
    private readonly double[] _variances;

    private readonly double[] _state;
    private readonly double[] _rows;
    private readonly double[] _misfit;
    private readonly double[] _residual;
    private readonly double[] _direction;
    private readonly double[] _product;
    private bool _hasFactor;
    private bool _isCurrent;

    /// <summary>It takes over the field.</summary>
    public GroupedField(LatentField field, Problem problem)
    {
        _field = field;
        _levels = problem.Design.Levels;
        _columns = problem.AllColumns()[..Count];
        _smoothed = Array.ConvertAll(_columns, _ => new double[field.StateLength]);
        _factor = new double[Count * Count];
        _variances = new double[Count];
        _state = new double[field.StateLength];
        _rows = new double[problem.Data.Count];
        _misfit = new double[problem.Data.Count];
        _residual = new double[Count];
        _direction = new double[Count];
        _product = new double[Count];
    }

    public override int StateLength => _field.StateLength + Count;

    public override double[] Precisions => _field.Precisions;

    public override double[] Hidden => _field.Hidden;

    public override bool Iterates => _field.Iterates;

    public override double LogGain
    {
        get
        {
            if (!_isCurrent && !FactorLevels())
                return double.NaN;
            double sum = _field.LogGain;
            for (int level = 0; level < Count; level++)
                sum += Math.Log(_variances[level] * Math.Pow(_factor[level * (Count + 1)], 2));
            return sum;
        }
    }

    private int Count => _levels.Count;

    public void SetVariances(ReadOnlySpan<double> byGroup)
    {
        for (int level = 0; level < Count; level++)
            _variances[level] = byGroup[_levels.GroupOf[level]];
    }

    public override bool CostsSolves(int parameter) => _field.CostsSolves(parameter);

    public override Audit Finish(ReadOnlySpan<double> values) => _field.Finish(values);

    public override bool Set(ReadOnlySpan<double> values, bool isTrial) => _field.Set(values, isTrial);

    public override bool Factor()
    {
        _isCurrent = false;
        return _field.Factor();
    }

    /// <summary>Mu = ZᵀSv, and then the field's mean for v − Zu.</summary>
    public override bool Solve(ReadOnlySpan<double> values, Span<double> state)
    {
        Span<double> own = state[..^Count];
        Span<double> effects = state[^Count..];
        if (!(_hasFactor || FactorLevels()) || !SolveRest(values, effects, own))
            return false;
        Weigh(_rows, own, _residual);
        double energy = Math.Abs(TensorPrimitives.Dot<double>(_rows, _misfit)) + EffectEnergy(effects);
        for (int level = 0; level < Count; level++)
            _residual[level] -= effects[level] / _variances[level];

        double rz = Precondition();
        _product.CopyTo(_direction, 0);
        for (int iteration = 0; iteration < MostIterations && double.IsFinite(rz); iteration++)
        {
            if (rz <= Converged * energy)
                return iteration == 0 || SolveRest(values, effects, own);
            if (!MultiplyDirection())
                return false;
            double step = rz / TensorPrimitives.Dot<double>(_direction, _product);
            TensorPrimitives.MultiplyAdd<double>(_direction, step, effects, effects);
            TensorPrimitives.MultiplyAdd<double>(_product, -step, _residual, _residual);
            double next = Precondition();
            TensorPrimitives.MultiplyAdd<double>(_direction, next / rz, _product, _direction);
            rz = next;
        }

        return false;
    }

    public override bool SolveAll(double[][] columns, double[][] states) =>
        throw new UnreachableException("All groups are in one field.");

    public override void Observe(ReadOnlySpan<double> state, Span<double> seen)
    {
        _field.Observe(state[..^Count], seen);
        for (int row = 0; row < seen.Length; row++)
            seen[row] += _levels.Matrix.Dot(row, state[^Count..]);
    }

    public override double Energy(ReadOnlySpan<double> state) => _field.Energy(state[..^Count]) + EffectEnergy(state[^Count..]);

    public override void Multiply(ReadOnlySpan<double> v, Span<double> product)
    {
        _levels.Matrix.ApplyTransposed(v, _product);
        TensorPrimitives.Multiply<double>(_product, _variances, _product);
        _field.Multiply(v, product);
        for (int row = 0; row < product.Length; row++)
            product[row] += _levels.Matrix.Dot(row, _product);
    }

    /// <summary>The field's own variance given the effects, plus wᵀM⁻¹w for what the field leaves of a row's levels, w = z − (HX)ᵀ.</summary>
    public override double[] Variances(int[] rows)
    {
        double[] variances = _field.Variances(rows);
        if (!_isCurrent && !FactorLevels())
            return Array.ConvertAll(variances, _ => double.NaN);
        double[][] left = Array.ConvertAll(rows, _ => new double[Count]);
        for (int level = 0; level < Count; level++)
        {
            _field.Observe(_smoothed[level], _rows);
            for (int i = 0; i < rows.Length; i++)
                left[i][level] = _columns[level][rows[i]] - _rows[rows[i]];
        }

        for (int i = 0; i < rows.Length; i++)
        {
            SmallMatrix.Solve(_factor, Count, left[i]);
            variances[i] += TensorPrimitives.SumOfSquares<double>(left[i]);
        }

        return variances;
    }

    public override NativeBlock.Lease Acquire() => _field.Acquire();

    public override void Dispose() => _field.Dispose();

    private double EffectEnergy(ReadOnlySpan<double> effects)
    {
        double sum = 0;
        for (int level = 0; level < Count; level++)
            sum += effects[level] * effects[level] / _variances[level];
        return sum;
    }

    /// <summary>The field's mean for what the effects leave of the values. That rest stays in the rows.</summary>
    private bool SolveRest(ReadOnlySpan<double> values, ReadOnlySpan<double> effects, Span<double> state)
    {
        for (int row = 0; row < _rows.Length; row++)
            _rows[row] = values[row] - _levels.Matrix.Dot(row, effects);
        return _field.Solve(_rows, state);
    }

    /// <summary>ZᵀSv from the field's mean x for v, since Sv = R⁻¹(v − Hx). That stays in the misfit.</summary>
    private void Weigh(ReadOnlySpan<double> values, ReadOnlySpan<double> state, Span<double> sums)
    {
        _field.Observe(state, _misfit);
        TensorPrimitives.Subtract<double>(values, _misfit, _misfit);
        TensorPrimitives.Multiply<double>(_misfit, Precisions, _misfit);
        _levels.Matrix.ApplyTransposed(_misfit, sums);
    }

    private bool MultiplyDirection()
    {
        for (int row = 0; row < _rows.Length; row++)
            _rows[row] = _levels.Matrix.Dot(row, _direction);
        Array.Clear(_state);
        if (!_field.Solve(_rows, _state))
            return false;
        Weigh(_rows, _state, _product);
        for (int level = 0; level < Count; level++)
            _product[level] += _direction[level] / _variances[level];
        return true;
    }

    /// <summary>The product becomes z = M⁻¹r. Returns rᵀz.</summary>
    private double Precondition()
    {
        _residual.CopyTo(_product, 0);
        SmallMatrix.Solve(_factor, Count, _product);
        double rz = TensorPrimitives.SumOfSquares<double>(_product);
        SmallMatrix.SolveTransposed(_factor, Count, _product);
        return rz;
    }

    private bool FactorLevels()
    {
        bool solved = _field.SolveAll(_columns, _smoothed);
        for (int level = 0; level < Count; level++)
        {
            if (!solved)
                Array.Clear(_smoothed[level]);
            Weigh(_columns[level], _smoothed[level], _factor.AsSpan(level * Count, Count));
            _factor[level * (Count + 1)] += 1 / _variances[level];
        }

        return _isCurrent = _hasFactor = solved && SmallMatrix.Cholesky(_factor, Count) < 0;
    }
}
