using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The likelihood from a factor recovered on one fixed plan, which makes it deterministic and smooth. Derivatives are
/// central differences of it. The information is tr(BⱼBₖ)/2 with Bⱼ = S⁻¹(∂ⱼK)S⁻ᵀ, estimated from fixed random vectors.
/// </summary>
internal sealed class RecoveryRoute : Route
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
    private readonly double[][] _columns;
    private readonly double[][] _whitened;
    private readonly double[] _values;
    private readonly double[] _probes;
    private readonly double[][] _directions;
    private readonly int _replicates;

    // Of a group of sums, and of K times the probes.
    private readonly Differences _sums;
    private readonly Differences _products;

    public RecoveryRoute(Setting near, Statistics layout)
    {
        Sites sites = near.Problem.Inputs;
        RecoveryOptions options = near.Options.Recovery;
        _covariance = ObservedOperator.Of(near);
        _layout = layout;
        _parameters = near.Parameters;
        _free = _parameters.FreePlaces();
        _values = _parameters.Values();
        _replicates = near.Problem.Data.Replicates;
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        _covariance.SetParameters(_values);

        // The plan must also serve the values that tuning moves to, so it is made for a tighter tolerance.
        using (Factor pilot = Prior.Recover(sites, _covariance, near.Options.Tolerance / 2, options, null, Interruption.Current))
            _plan = RecoveryPlan.Create(sites, options with { Rho = pilot.Report.Rho, Basis = pilot.Report.Basis });
        _factor = _plan.CreateFactor();
        _workspace = _plan.CreateWorkspace();
        _columns = near.Problem.AllColumns();
        _whitened = Array.ConvertAll(_columns, _ => new double[sites.Count]);
        _probes = new double[Block * sites.Count];
        _directions = Array.ConvertAll(_free, _ => new double[_probes.Length]);
        _sums = new Differences(Recover, layout.Group);
        _products = new Differences(Multiply, _probes.Length);
    }

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        values.CopyTo(_values);
        try
        {
            Recover(values, sums);
            if (!derivatives)
                return true;
            sums[.._layout.Group].CopyTo(_sums.Center);
            AddInformation(sums);
            for (int j = 0; j < _free.Length; j++)
                Differentiate(_sums, j).CopyTo(sums[_layout.Derivative(j)..]);
            return true;
        }
        catch (GpSamplingException error) when (error is not NotSymmetricException)
        {
            return false;
        }
    }

    public override Audit Finish(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        bool found = Accumulate(values, derivatives: false, new double[_layout.Length]);
        double error = found ? _factor.Check(_covariance, _workspace).Error : double.PositiveInfinity;
        return new Audit(error, Audit.OfLikelihood(error, (double)_replicates * _covariance.Size));
    }

    public override void Dispose()
    {
        _workspace.Dispose();
        _factor.Dispose();
        _plan.Dispose();
    }

    private bool Recover(ReadOnlySpan<double> values, Span<double> group)
    {
        _covariance.SetParameters(values);
        _plan.Recover(_covariance, _factor, _workspace, cancellation: Interruption.Current);
        for (int column = 0; column < _columns.Length; column++)
            _factor.Apply(FactorOperation.Whiten, _columns[column], _whitened[column], _workspace);
        group[Statistics.LogDeterminant] = _factor.LogDeterminant;
        _layout.AddProducts(group, _whitened);
        return true;
    }

    private bool Multiply(ReadOnlySpan<double> values, Span<double> products)
    {
        _covariance.SetParameters(values);
        _covariance.Apply(_probes, products, Block);
        return true;
    }

    private double[] Differentiate(Differences of, int j)
    {
        double typicalPivot = Math.Exp(_sums.Center[Statistics.LogDeterminant] / _covariance.Size);
        Parameter parameter = _parameters[_free[j]];
        of.Parabola(
            _values,
            _free[j],
            Differences.Step(parameter, _values[_free[j]], RelativeStep, 0.01 * typicalPivot),
            parameter
        );
        return of.Slope;
    }

    private void AddInformation(Span<double> sums)
    {
        for (int block = 0; block < TraceBlocks; block++)
        {
            Normals.Fill(seed: 2, block, _products.Center);
            _factor.Apply(FactorOperation.WhitenTransposed, _products.Center, _probes, _workspace);
            Multiply(_values, _products.Center);
            for (int j = 0; j < _free.Length; j++)
            {
                _factor.Apply(FactorOperation.Whiten, Differentiate(_products, j), _directions[j], _workspace);
                for (int k = 0; k <= j; k++)
                    sums[_layout.Information(j, k)] +=
                        TensorPrimitives.Dot<double>(_directions[j], _directions[k]) / (2 * Block * TraceBlocks);
            }
        }
    }
}
