using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>variance · ρ(‖Aδ‖), where A turns and scales the difference δ of two sites.</summary>
internal sealed class RadialEvaluator : ComponentEvaluator
{
    private readonly Component _component;
    private readonly int _dimension;
    private readonly int _inputs;
    private readonly int _scaleColumn;
    private readonly double? _closedFormNu;
    private readonly double[] _lengths;
    private readonly int[] _lengthOf;
    private readonly int _geometry;
    private Profile _profile;
    private double _variance;

    public RadialEvaluator(Component component, int dimension, int column)
    {
        int[] inputs = component.Inputs(dimension);
        _component = component;
        _dimension = dimension;
        _inputs = inputs.Length;
        _scaleColumn = component.LocalScale is null ? -1 : column;
        _lengths = new double[component.Lengths];
        _lengthOf = [.. Enumerable.Range(0, dimension).Select(axis => inputs.Contains(axis) ? component.LengthOf(axis) : -1)];
        _geometry = component.Lengths + component.Angles;
        _profile = component.CreateProfile(nuVaries: !component.Parameters[^1].IsFixed);
        _closedFormNu = _profile is Profile<HalfIntegerMatern> ? component.Parameters[^1].Value : null;
        Scaling =
            component.Angles > 0
                ? new TurnedScaling([.. inputs.OrderBy(component.LengthOf)], component.Angles)
                : new AxisScaling(inputs, _lengthOf);
    }

    public Scaling Scaling { get; }

    public bool IsIsotropic => _lengths.Length == 1;

    /// <summary>The geometric mean of its lengths.</summary>
    public double MeanLength { get; private set; }

    public override double LengthAlong(int axis) => _lengths[_lengthOf[axis]];

    public override void Set(ReadOnlySpan<double> values)
    {
        _variance = values[0];
        values.Slice(1, _lengths.Length).CopyTo(_lengths);
        MeanLength = 1;
        foreach (double length in _lengths)
            MeanLength *= Math.Pow(length, 1.0 / _lengths.Length);
        if (_profile is Profile<HalfIntegerMatern> && values[^1] != _closedFormNu)
            _profile = new MaternTable();
        if (_component.HasShape)
            _profile.SetShape(values[^1]);
        Scaling.Set(values.Slice(1, _geometry));
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Evaluate(in Pairs pairs, Span<double> values, in Derivatives derivatives)
    {
        int count = pairs.Count;
        Span<double> scratch = stackalloc double[3 * Pairs.Chunk];
        Span<double> squared = scratch[..count];
        Span<double> distance = scratch.Slice(count, count);
        Span<double> slope = scratch.Slice(2 * count, count);
        Span<double> shape = _component.HasShape ? derivatives[^1] : default;
        Scaling.Squares(pairs, squared);
        TensorPrimitives.Sqrt<double>(squared, distance);
        if (_scaleColumn < 0)
            _profile.Evaluate(distance, values, slope, shape);
        else
            EvaluateLocally(pairs, distance, values, slope, shape);

        if (!derivatives[0].IsEmpty)
            values.CopyTo(derivatives[0]);
        TensorPrimitives.Multiply<double>(values, _variance, values);
        TensorPrimitives.Multiply<double>(shape, _variance, shape);
        if (IsIsotropic)
            TensorPrimitives.Multiply<double>(slope[..derivatives[1].Length], _variance / _lengths[0], derivatives[1]);
        else
            Differentiate(pairs, squared, slope, derivatives);
    }

    /// <summary>Paciorek: with the local scales a and b and m = (a² + b²)/2, it is (ab/m)^(d/2) ρ(r/√m).</summary>
    private void EvaluateLocally(
        in Pairs pairs,
        Span<double> distance,
        Span<double> values,
        Span<double> slope,
        Span<double> shape
    )
    {
        Span<double> a = pairs.First(_scaleColumn, _dimension);
        Span<double> b = pairs.Second(_scaleColumn, _dimension);
        for (int i = 0; i < distance.Length; i++)
            distance[i] /= Math.Sqrt(((a[i] * a[i]) + (b[i] * b[i])) / 2);
        _profile.Evaluate(distance, values, slope, shape);
        for (int i = 0; i < distance.Length; i++)
        {
            double overlap = 2 * a[i] * b[i] / ((a[i] * a[i]) + (b[i] * b[i]));
            double factor = _inputs % 2 == 1 ? Math.Sqrt(overlap) : 1;
            for (int power = 2; power <= _inputs; power += 2)
                factor *= overlap;
            values[i] *= factor;
            slope[i] *= factor;
            if (!shape.IsEmpty)
                shape[i] *= factor;
        }
    }

    /// <summary>dρ = ρ′ dr = −slope · (Aδ)·(dA δ) / ‖Aδ‖². Where the divisor is 0, so is the slope.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Differentiate(in Pairs pairs, Span<double> squared, Span<double> slope, in Derivatives derivatives)
    {
        bool divided = false;
        for (int parameter = 0; parameter < _geometry; parameter++)
        {
            Span<double> derivative = derivatives[1 + parameter];
            if (derivative.IsEmpty)
                continue;
            Span<Vector<double>> s = Profile.Vectors(slope);
            Span<Vector<double>> q = Profile.Vectors(squared);
            for (int i = 0; i < s.Length && !divided; i++)
                s[i] = s[i] / Vector.MaxNative(q[i], new Vector<double>(1e-300)) * -_variance;
            divided = true;
            Scaling.Slopes(pairs, parameter, derivative);
            TensorPrimitives.Multiply<double>(derivative, slope, derivative);
        }
    }
}
