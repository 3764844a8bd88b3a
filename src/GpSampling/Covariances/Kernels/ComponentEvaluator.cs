using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>One component at its current values: variance · ρ(‖Aδ‖), where A turns and scales the difference δ of two sites.</summary>
internal sealed class ComponentEvaluator
{
    private readonly int _dimension;
    private readonly int _first;
    private readonly int _lengths;
    private readonly int _angles;
    private readonly int _scaleColumn;
    private readonly bool _hasShape;
    private readonly double? _closedFormNu;

    // A, and then its derivative for each length and angle: 3 × 3 matrices, row after row.
    private readonly double[] _maps;
    private Profile _profile;
    private double _variance;
    private double _length;

    public ComponentEvaluator(Component component, int dimension, int first, int scaleColumn)
    {
        _dimension = dimension;
        _first = first;
        _scaleColumn = scaleColumn;
        _lengths = component.Lengths;
        _angles = component.Angles;
        _hasShape = component.HasShape;
        Parameters = first..(first + component.Parameters.Length);
        _profile = component.CreateProfile(nuVaries: !component.Parameters[^1].IsFixed);
        _closedFormNu = _profile is Profile<HalfIntegerMatern> ? component.Parameters[^1].Value : null;
        _maps = new double[9 * (1 + _lengths + _angles)];
    }

    /// <summary>Its place among the kernel's parameters.</summary>
    public Range Parameters { get; }

    /// <summary>The geometric mean of its lengths.</summary>
    public double MeanLength { get; private set; }

    /// <summary>Moves a site to where this component is isotropic.</summary>
    public void Straighten(ReadOnlySpan<double> site, Span<double> moved)
    {
        for (int axis = 0; axis < _dimension; axis++)
            moved[axis] = _lengths == 1 ? site[axis] : TensorPrimitives.Dot(_maps.AsSpan(3 * axis, _dimension), site);
    }

    public void Set(ReadOnlySpan<double> all)
    {
        ReadOnlySpan<double> values = all[Parameters];
        _variance = values[0];
        _length = values[1];
        MeanLength = Math.Pow(TensorPrimitives.Product(values.Slice(1, _lengths)), 1.0 / _lengths);
        if (_profile is Profile<HalfIntegerMatern> && values[^1] != _closedFormNu)
            _profile = new MaternTable();
        if (_hasShape)
            _profile.SetShape(values[^1]);

        for (int map = 0; _lengths > 1 && map <= _lengths + _angles; map++)
        {
            Span<double> a = _maps.AsSpan(9 * map, 9);
            a.Clear();
            a[0] = a[4] = a[8] = 1;
            for (int turn = 0; turn < _angles; turn++)
                Turn(a, turn, values[1 + _lengths + turn], differentiate: map == 1 + _lengths + turn);
            for (int axis = 0; axis < 3; axis++)
            {
                double scale = axis < _lengths ? AxisScale(values[1 + axis], axis, map) : 0;
                TensorPrimitives.Multiply<double>(a.Slice(3 * axis, 3), scale, a.Slice(3 * axis, 3));
            }
        }
    }

    /// <summary>Writes the values, and the derivatives that have a slot if <paramref name="gradients"/> is not empty.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Evaluate(in Pairs pairs, Span<double> values, Span<double> gradients, int stride, ReadOnlySpan<int> slots)
    {
        int count = pairs.Count;
        Span<double> scratch = stackalloc double[3 * Pairs.Chunk];
        Span<double> squared = scratch[..count];
        Span<double> distance = scratch.Slice(count, count);
        Span<double> slope = scratch.Slice(2 * count, count);
        Span<double> shape = _hasShape ? Derivative(gradients, slots[Parameters][^1], stride, count) : default;
        Form(pairs, 0, squared);
        if (_scaleColumn >= 0)
            TensorPrimitives.Divide<double>(squared, pairs.MeanSquare(_scaleColumn, _dimension), distance);
        TensorPrimitives.Sqrt<double>(_scaleColumn >= 0 ? distance : squared, distance);
        _profile.Evaluate(distance, values, slope, shape);
        for (int i = 0; _scaleColumn >= 0 && i < count; i++)
        {
            double overlap = pairs.Overlap(_scaleColumn, _dimension)[i];
            double factor = HalfPower(overlap, _dimension);
            values[i] = values[i] * factor;
            slope[i] = slope[i] * factor;
            if (!shape.IsEmpty)
                shape[i] *= factor;
        }

        if (Derivative(gradients, slots[_first], stride, count) is { IsEmpty: false } byVariance)
            values.CopyTo(byVariance);
        TensorPrimitives.Multiply<double>(values, _variance, values);
        TensorPrimitives.Multiply<double>(shape, _variance, shape);
        for (int map = 1; map <= _lengths + _angles; map++)
        {
            Span<double> derivative = Derivative(gradients, slots[_first + map], stride, count);
            if (_lengths == 1 || derivative.IsEmpty)
            {
                TensorPrimitives.Multiply<double>(slope[..derivative.Length], _variance / _length, derivative);
                continue;
            }

            // dρ = ρ′ dr = −slope · (Aδ)·(dA δ) / ‖Aδ‖². Where the divisor is 0, so is the slope.
            Form(pairs, map, derivative);
            Span<Vector<double>> d = Profile.Vectors(derivative);
            Span<Vector<double>> s = Profile.Vectors(slope);
            Span<Vector<double>> q = Profile.Vectors(squared);
            for (int i = 0; i < d.Length; i++)
                d[i] = d[i] / Vector.MaxNative(q[i], new Vector<double>(1e-300)) * s[i] * -_variance;
        }
    }

    private static Span<double> Derivative(Span<double> gradients, int slot, int stride, int count) =>
        gradients.IsEmpty || slot < 0 ? default : gradients.Slice(slot * stride, count);

    /// <summary>x^(d/2).</summary>
    private static double HalfPower(double x, int dimension) =>
        dimension switch
        {
            1 => Math.Sqrt(x),
            2 => x,
            _ => Math.Sqrt(x) * x,
        };

    /// <summary>The map scales an axis by 1/ℓ. Its derivative in a length scales that axis by −1/ℓ², and the others by 0.</summary>
    private double AxisScale(double length, int axis, int map)
    {
        bool isLengthDerivative = map >= 1 && map <= _lengths;
        if (!isLengthDerivative)
            return 1 / length;
        return map == 1 + axis ? -1 / (length * length) : 0;
    }

    /// <summary>Multiplies from the left by a turn about z, y or x, or by its derivative.</summary>
    private static void Turn(Span<double> matrix, int turn, double angle, bool differentiate)
    {
        (int p, int q, int still) = turn switch
        {
            0 => (0, 3, 6),
            1 => (6, 0, 3),
            _ => (3, 6, 0),
        };
        (double sine, double cosine) = Math.SinCos(angle);
        if (differentiate)
        {
            (sine, cosine) = (cosine, -sine);
            matrix.Slice(still, 3).Clear();
        }

        for (int j = 0; j < 3; j++)
            (matrix[p + j], matrix[q + j]) = (
                (cosine * matrix[p + j]) + (sine * matrix[q + j]),
                (cosine * matrix[q + j]) - (sine * matrix[p + j])
            );
    }

    /// <summary>(Aδ)·(Bδ), where B is A or one of its derivatives.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Form(in Pairs pairs, int map, Span<double> result)
    {
        // A missing axis reads the first one again, with weight 0.
        Span<Vector<double>> x = Profile.Vectors(pairs.Difference(0));
        Span<Vector<double>> y = Profile.Vectors(pairs.Difference(_dimension > 1 ? 1 : 0));
        Span<Vector<double>> z = Profile.Vectors(pairs.Difference(_dimension > 2 ? 2 : 0));
        Span<Vector<double>> form = Profile.Vectors(result);
        if (_lengths == 1)
        {
            Vector<double> alongX = new(1 / _length);
            Vector<double> alongY = _dimension > 1 ? alongX : default;
            Vector<double> alongZ = _dimension > 2 ? alongX : default;
            for (int i = 0; i < form.Length; i++)
            {
                Vector<double> u = x[i] * alongX;
                Vector<double> v = y[i] * alongY;
                Vector<double> w = z[i] * alongZ;
                form[i] = (u * u) + (v * v) + (w * w);
            }

            return;
        }

        form.Clear();
        for (int row = 0; row < 3 * _dimension; row += 3)
        {
            Vector<double> a0 = new(_maps[row]);
            Vector<double> a1 = new(_maps[row + 1]);
            Vector<double> a2 = new(_maps[row + 2]);
            Vector<double> b0 = new(_maps[(9 * map) + row]);
            Vector<double> b1 = new(_maps[(9 * map) + row + 1]);
            Vector<double> b2 = new(_maps[(9 * map) + row + 2]);
            for (int i = 0; i < form.Length; i++)
                form[i] += ((x[i] * a0) + (y[i] * a1) + (z[i] * a2)) * ((x[i] * b0) + (y[i] * b1) + (z[i] * b2));
        }
    }
}
