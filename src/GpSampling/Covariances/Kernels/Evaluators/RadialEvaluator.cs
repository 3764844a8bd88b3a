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
        _closedFormNu = _profile is HalfIntegerMatern ? component.Parameters[^1].Value : null;
        Scaling = Scaling.Of(component, dimension);
    }

    public Scaling Scaling { get; }

    public bool IsIsotropic => _lengths.Length == 1;

    /// <summary>The geometric mean of its lengths.</summary>
    public double MeanLength { get; private set; }

    /// <summary>Its value between a site and itself.</summary>
    public double Variance => _variance;

    public override double LengthAlong(int axis) => _lengthOf[axis] < 0 ? double.PositiveInfinity : _lengths[_lengthOf[axis]];

    public override void Set(ReadOnlySpan<double> values)
    {
        _variance = values[0];
        values.Slice(1, _lengths.Length).CopyTo(_lengths);
        MeanLength = 1;
        foreach (double length in _lengths)
            MeanLength *= Math.Pow(length, 1.0 / _lengths.Length);
        if (_profile is HalfIntegerMatern && values[^1] != _closedFormNu)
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
        Span<double> scratch = stackalloc double[2 * Pairs.Chunk];
        Span<double> squared = scratch[..count];
        Span<double> slope = scratch.Slice(count, count);
        Span<double> shape = _component.HasShape ? derivatives[^1] : default;
        Scaling.Squares(pairs, squared);
        if (_scaleColumn < 0)
            _profile.FromSquares(squared, _variance, values, slope, shape);
        else
            EvaluateLocally(pairs, squared, values, slope, shape);

        Multiply(values, 1 / _variance, derivatives[0]);
        if (IsIsotropic)
            Multiply(slope, 1 / _lengths[0], derivatives[1]);
        else
            Differentiate(pairs, squared, slope, derivatives);
    }

    /// <summary>
    /// Writes the values, and turns each difference δ into the derivative in that input of the second site: slope · δ/(ℓr)².
    /// It needs axes that are not turned, and no local scale.
    /// </summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void DifferentiateInputs(in Pairs pairs, Span<double> values)
    {
        Span<double> scratch = stackalloc double[2 * Pairs.Chunk];
        Span<double> squared = scratch[..pairs.Count];
        Span<double> slope = scratch.Slice(pairs.Count, pairs.Count);
        Scaling.Squares(pairs, squared);
        _profile.FromSquares(squared, _variance, values[..pairs.Count], slope, default);
        Span<Vector<double>> s = Profile.Vectors(slope);
        Span<Vector<double>> q = Profile.Vectors(squared);
        for (int i = 0; i < s.Length; i++)
            s[i] /= Vector.MaxNative(q[i], new Vector<double>(1e-300));
        for (int axis = 0; axis < _dimension; axis++)
        {
            Span<Vector<double>> delta = Profile.Vectors(pairs.Difference(axis));
            double scale = 1 / LengthAlong(axis);
            for (int i = 0; i < s.Length; i++)
                delta[i] = delta[i] * scale * s[i] * scale;
        }
    }

    /// <summary>Fills a derivative, which may be empty.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Multiply(Span<double> source, double factor, Span<double> derivative)
    {
        Span<Vector<double>> from = Profile.Vectors(source);
        Span<Vector<double>> to = Profile.Vectors(derivative);
        for (int i = 0; i < to.Length; i++)
            to[i] = from[i] * factor;
    }

    /// <summary>Paciorek: with the local scales a and b and m = (a² + b²)/2, it is (ab/m)^(d/2) ρ(r/√m).</summary>
    private void EvaluateLocally(
        in Pairs pairs,
        ReadOnlySpan<double> squared,
        Span<double> values,
        Span<double> slope,
        Span<double> shape
    )
    {
        Span<double> distance = stackalloc double[squared.Length];
        Span<double> a = pairs.First(_scaleColumn, _dimension);
        Span<double> b = pairs.Second(_scaleColumn, _dimension);
        for (int i = 0; i < distance.Length; i++)
            distance[i] = Math.Sqrt(squared[i]) / Math.Sqrt(((a[i] * a[i]) + (b[i] * b[i])) / 2);
        _profile.Evaluate(distance, values, slope, shape);
        for (int i = 0; i < distance.Length; i++)
        {
            double overlap = 2 * a[i] * b[i] / ((a[i] * a[i]) + (b[i] * b[i]));
            double factor = _inputs % 2 == 1 ? Math.Sqrt(overlap) : 1;
            for (int power = 2; power <= _inputs; power += 2)
                factor *= overlap;
            values[i] = values[i] * factor * _variance;
            slope[i] *= factor * _variance;
            if (!shape.IsEmpty)
                shape[i] *= factor * _variance;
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
                s[i] = -s[i] / Vector.MaxNative(q[i], new Vector<double>(1e-300));
            divided = true;
            Scaling.Slopes(pairs, parameter, derivative);
            TensorPrimitives.Multiply<double>(derivative, slope, derivative);
        }
    }
}
