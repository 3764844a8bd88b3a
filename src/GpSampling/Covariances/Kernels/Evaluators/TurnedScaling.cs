using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Turns two or three inputs, and then divides each new axis by its length.</summary>
internal sealed class TurnedScaling(int[] inputs, int angles) : Scaling
{
    // A, and then its derivative for each length and angle: 3 × 3 matrices, row after row.
    private readonly double[] _maps = new double[9 * (1 + inputs.Length + angles)];

    private int Lengths => inputs.Length;

    public override void Set(ReadOnlySpan<double> values)
    {
        for (int map = 0; map <= Lengths + angles; map++)
        {
            Span<double> a = _maps.AsSpan(9 * map, 9);
            a.Clear();
            a[0] = a[4] = a[8] = 1;
            for (int turn = 0; turn < angles; turn++)
                Turn(a, turn, values[Lengths + turn], differentiate: map == 1 + Lengths + turn);
            for (int axis = 0; axis < 3; axis++)
            {
                double scale = axis < Lengths ? AxisScale(values[axis], axis, map) : 0;
                TensorPrimitives.Multiply<double>(a.Slice(3 * axis, 3), scale, a.Slice(3 * axis, 3));
            }
        }
    }

    public override void Squares(in Pairs pairs, Span<double> result) => Form(pairs, 0, result);

    public override void Slopes(in Pairs pairs, int parameter, Span<double> result) => Form(pairs, 1 + parameter, result);

    public override void Apply(ReadOnlySpan<double> site, Span<double> moved)
    {
        moved.Clear();
        for (int i = 0; i < Lengths * Lengths; i++)
            moved[i / Lengths] += _maps[(3 * (i / Lengths)) + (i % Lengths)] * site[inputs[i % Lengths]];
    }

    /// <summary>The map scales an axis by 1/ℓ. Its derivative in a length scales that axis by −1/ℓ², and the others by 0.</summary>
    private double AxisScale(double length, int axis, int map)
    {
        bool isLengthDerivative = map >= 1 && map <= Lengths;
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
        // In the plane the second input is read twice, the second time with the weight 0.
        Span<Vector<double>> x = Profile.Vectors(pairs.Difference(inputs[0]));
        Span<Vector<double>> y = Profile.Vectors(pairs.Difference(inputs[1]));
        Span<Vector<double>> z = Profile.Vectors(pairs.Difference(inputs[^1]));
        Span<Vector<double>> form = Profile.Vectors(result);
        form.Clear();
        for (int row = 0; row < 3 * Lengths; row += 3)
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
