using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A kernel's field at the rows, by a filter on K + R. Its state is the field x and then α = K⁻¹x, both in the order of time.</summary>
internal sealed class MarkovField : LatentField
{
    private readonly Setting _near;
    private readonly int _harmonics;
    private readonly Timeline _line;
    private readonly KalmanSweep _sweep;
    private readonly NativeBlock _gains;
    private readonly double[] _values;
    private readonly double[] _noise;
    private readonly double[] _variances;
    private readonly double[] _sorted;
    private readonly double[] _product;

    public MarkovField(Setting near, int harmonics)
    {
        _near = near;
        _harmonics = harmonics;
        _line = near.Problem.Timeline!;
        var space = new StateSpace(MarkovEngine.FormOf(near.Kernel, near.Problem), _line.Stations, harmonics);
        MarkovEngine.RequireMemory(KalmanSmoother.Bytes(Count, space.MostSize, columns: 2), near.Options);
        _values = new double[near.Parameters.Length - 1];
        double[] Column() => near.Team.Zeros<double>(Count);
        (Precisions, _noise, _variances, _sorted, _product) = (Column(), Column(), Column(), Column(), Column());
        _gains = NativeBlock.Allocate((long)Count * space.MostSize * sizeof(double));
        _sweep = KalmanSweep.Create(space, _line, columns: 0, near.Team);
    }

    public override int StateLength => 2 * Count;

    public override double[] Precisions { get; }

    public override double LogGain
    {
        get
        {
            TensorPrimitives.Divide<double>(_variances, _noise, _product);
            TensorPrimitives.Log<double>(_product, _product);
            return TensorPrimitives.Sum<double>(_product);
        }
    }

    public override bool Iterates => false;

    private int Count => _line.Count;

    private Span<double> Gains => _gains.As<double>().Span;

    public override bool Set(ReadOnlySpan<double> values, bool isTrial)
    {
        values.CopyTo(_values);
        _sweep.Space.Set(values, isTrial);
        return true;
    }

    public override bool Factor()
    {
        _line.Sort(Precisions, _noise);
        TensorPrimitives.Reciprocal<double>(_noise, _noise);
        return _sweep.Factor(0, _noise, [], [], _variances, Gains) < 0;
    }

    /// <summary>α = (K + R)⁻¹z, and x = z − Rα.</summary>
    public override bool Solve(ReadOnlySpan<double> values, Span<double> state)
    {
        Span<double> field = state[..Count];
        Span<double> weights = state[Count..];
        _line.Sort(values, field);
        field.CopyTo(weights);
        _sweep.Solve(Gains, _variances, weights);
        TensorPrimitives.Multiply(_noise, weights, _product);
        TensorPrimitives.Subtract(field, _product, field);
        return true;
    }

    public override bool SolveAll(double[][] columns, double[][] states)
    {
        for (int c = 0; c < columns.Length; c++)
            Solve(columns[c], states[c]);
        return true;
    }

    public override void Observe(ReadOnlySpan<double> state, Span<double> seen) => _line.Unsort(state[..Count], seen);

    public override double Energy(ReadOnlySpan<double> state) => TensorPrimitives.Dot(state[..Count], state[Count..]);

    public override void Multiply(ReadOnlySpan<double> v, Span<double> product)
    {
        _line.Sort(v, _sorted);
        _sweep.Multiply(_sorted, _product);
        _line.Unsort(_product, product);
    }

    public override double[] Variances(int[] rows)
    {
        var space = new StateSpace(_sweep.Space.Form, _line.Stations, _harmonics, whitens: true);
        space.Set(_values, isTrial: false);
        var smoother = new KalmanSmoother(space, _line, _noise, _near.Team);
        var point = new SmoothedPoint(smoother);
        return Array.ConvertAll(rows, row =>
            smoother.LostRow < 0 ? point.Predict(_near.Problem.Inputs[row], [], [], wantsVariance: true) : double.NaN
        );
    }

    public override NativeBlock.Lease Acquire() => _gains.Acquire(this);

    public override void Dispose()
    {
        _sweep.Dispose();
        _gains.Dispose();
    }
}
