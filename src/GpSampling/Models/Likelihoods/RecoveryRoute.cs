using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The likelihood from a factor recovered on one fixed plan, which makes it deterministic and smooth. Derivatives are
/// central differences of it. The information is tr(BⱼBₖ)/2 with Bⱼ = S⁻¹(∂ⱼK)S⁻ᵀ, estimated from fixed random vectors.
/// </summary>
internal sealed class RecoveryRoute : IRoute
{
    private const int Block = TileKernels.PanelWidth;
    private const int TraceBlocks = 2;
    private const double RelativeStep = 1e-3;
    private readonly ObservedOperator _covariance;
    private readonly RecoveryPlan _plan;
    private readonly Factor _factor;
    private readonly Workspace _workspace;
    private readonly Statistics _layout;
    private readonly Parameter[] _parameters;
    private readonly int[] _free;
    private readonly double[] _columns;
    private readonly double[] _whitened;
    private readonly double[] _values;
    private readonly double[] _other;
    private readonly double[] _probes;
    private readonly double[] _above;
    private readonly double[] _below;
    private readonly double[] _directions;
    private readonly CancellationToken _cancellation;

    public RecoveryRoute(
        Observations data,
        Design design,
        BlackBox box,
        Statistics layout,
        FitOptions options,
        CancellationToken cancellation
    )
    {
        _covariance = new ObservedOperator(box, data);
        _layout = layout;
        _parameters = [.. box.Parameters];
        _cancellation = cancellation;
        _free = [.. Enumerable.Range(0, _parameters.Length).Where(i => !_parameters[i].IsFixed)];
        _values = Array.ConvertAll(_parameters, parameter => parameter.Value!.Value);
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        _covariance.SetParameters(_values);

        // The plan must also serve the values that tuning moves to, so it is made for a tighter tolerance.
        using (
            Factor pilot = Prior.Recover(
                data.Sites,
                _covariance,
                options.Tolerance / 2,
                options.Recovery,
                cancellation: cancellation
            )
        )
            _plan = RecoveryPlan.Create(data.Sites, options.Recovery with { Rho = pilot.Report.Rho, Basis = pilot.Report.Basis });
        _factor = _plan.CreateFactor();
        _workspace = _plan.CreateWorkspace();
        _columns = [.. design.Columns.SelectMany(column => column)];
        _whitened = new double[_columns.Length];
        _other = new double[layout.Group];
        _directions = new double[layout.Free * Block * data.Count];
        _probes = new double[Block * data.Count];
        _above = new double[Block * data.Count];
        _below = new double[Block * data.Count];
    }

    /// <summary>The larger error of the factor at the given values.</summary>
    public double Error(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        return Accumulate(values, false, new double[_layout.Length])
            ? _factor.Check(_covariance, _workspace).Error
            : double.PositiveInfinity;
    }

    public bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        values.CopyTo(_values);
        try
        {
            Recover(sums);
            if (derivatives)
            {
                double typicalPivot = Math.Exp(sums[Statistics.LogDeterminant] / _covariance.Size);
                AddInformation(values, typicalPivot, sums);
                AddDerivatives(values, typicalPivot, sums);
            }

            return true;
        }
        catch (GpSamplingException error) when (error is not NotSymmetricException)
        {
            return false;
        }
    }

    public void Dispose()
    {
        _workspace.Dispose();
        _factor.Dispose();
        _plan.Dispose();
    }

    private void Recover(Span<double> group)
    {
        int size = _covariance.Size;
        _covariance.SetParameters(_values);
        _plan.Recover(_covariance, _factor, _workspace, cancellation: _cancellation);
        _factor.Apply(FactorOperation.Whiten, _columns, _whitened, _workspace);
        group[Statistics.LogDeterminant] = _factor.LogDeterminant;
        for (int a = 0; a < _layout.Columns; a++)
        {
            for (int b = _layout.FirstPartner(a); b <= a; b++)
                group[_layout.Pair(a, b)] += TensorPrimitives.Dot<double>(
                    _whitened.AsSpan(a * size, size),
                    _whitened.AsSpan(b * size, size)
                );
        }
    }

    /// <summary>The two points of a difference. At a bound it becomes one-sided.</summary>
    private (double Low, double High) Stencil(int index, double value, double typicalPivot)
    {
        Parameter parameter = _parameters[index];
        double step =
            RelativeStep
            * Math.Max(
                Math.Abs(value),
                parameter.Role == Role.Nugget ? 0.01 * typicalPivot
                    : parameter.IsPositive ? 0
                    : 1
            );
        bool down = parameter.Admits(value - step) && !(value - step < parameter.Lower);
        bool up = parameter.Admits(value + step) && !(value + step > parameter.Upper);
        return (down ? value - step : value, up || !down ? value + step : value);
    }

    private void AddDerivatives(ReadOnlySpan<double> values, double typicalPivot, Span<double> sums)
    {
        for (int j = 0; j < _free.Length; j++)
        {
            (double low, double high) = Stencil(_free[j], values[_free[j]], typicalPivot);
            Span<double> group = sums.Slice(_layout.Derivative(j), _layout.Group);
            Array.Clear(_other);
            _values[_free[j]] = high;
            Recover(group);
            _values[_free[j]] = low;
            Recover(_other);
            _values[_free[j]] = values[_free[j]];
            TensorPrimitives.Subtract<double>(group, _other, group);
            TensorPrimitives.Divide<double>(group, high - low, group);
        }
    }

    private void AddInformation(ReadOnlySpan<double> values, double typicalPivot, Span<double> sums)
    {
        for (int block = 0; block < TraceBlocks; block++)
        {
            Normals.Fill(seed: 2, block, _above);
            _factor.Apply(FactorOperation.WhitenTransposed, _above, _probes, _workspace);
            for (int j = 0; j < _free.Length; j++)
            {
                (double low, double high) = Stencil(_free[j], values[_free[j]], typicalPivot);
                Multiply(_free[j], high, _above);
                Multiply(_free[j], low, _below);
                _values[_free[j]] = values[_free[j]];
                TensorPrimitives.Subtract<double>(_above, _below, _above);
                TensorPrimitives.Divide<double>(_above, high - low, _above);
                Span<double> direction = _directions.AsSpan(j * _above.Length, _above.Length);
                _factor.Apply(FactorOperation.Whiten, _above, direction, _workspace);
                for (int k = 0; k <= j; k++)
                    sums[_layout.Information(j, k)] +=
                        TensorPrimitives.Dot<double>(direction, _directions.AsSpan(k * _above.Length, _above.Length))
                        / (2 * Block * TraceBlocks);
            }
        }
    }

    private void Multiply(int index, double value, Span<double> products)
    {
        _values[index] = value;
        _covariance.SetParameters(_values);
        _covariance.Apply(_probes, products, Block);
    }
}
