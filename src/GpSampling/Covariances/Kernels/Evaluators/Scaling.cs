using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>The linear map A from a difference δ of two sites to the space in which a component is isotropic.</summary>
internal abstract class Scaling
{
    /// <summary>That of a radial component. <see cref="Set"/> must follow.</summary>
    public static Scaling Of(Component component, int dimension)
    {
        int[] inputs = component.Inputs(dimension);
        return component.Angles > 0
            ? new TurnedScaling([.. inputs.OrderBy(component.LengthOf)], component.Angles)
            : new AxisScaling(inputs, [.. Enumerable.Range(0, inputs[^1] + 1).Select(component.LengthOf)]);
    }

    /// <summary>Takes the lengths, and then any angles.</summary>
    public abstract void Set(ReadOnlySpan<double> values);

    /// <summary>‖Aδ‖².</summary>
    public abstract void Squares(in Pairs pairs, Span<double> result);

    /// <summary>(Aδ)·(dA δ), for the derivative in one of those values.</summary>
    public abstract void Slopes(in Pairs pairs, int parameter, Span<double> result);

    /// <summary>Ax.</summary>
    public abstract void Apply(ReadOnlySpan<double> site, Span<double> moved);
}

/// <summary>Divides each of some inputs by its length.</summary>
internal sealed class AxisScaling(int[] inputs, int[] lengthOf) : Scaling
{
    private readonly DistanceKernels? _wide = inputs.Length > 3 ? DistanceKernels.For(inputs.Length) : null;

    // Padding reads the first input again, with the scale 0.
    private readonly double[] _scales = new double[DistanceKernels.Padded(inputs.Length)];

    public override void Set(ReadOnlySpan<double> values)
    {
        for (int i = 0; i < inputs.Length; i++)
            _scales[i] = 1 / values[lengthOf[inputs[i]]];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Squares(in Pairs pairs, Span<double> result)
    {
        if (_wide is not null)
        {
            WideSquares(pairs, result);
            return;
        }

        Span<Vector512<double>> squares = Bundles(result);
        Span<Vector512<double>> x = Bundles(pairs.Difference(Input(0)))[..squares.Length];
        Span<Vector512<double>> y = Bundles(pairs.Difference(Input(1)))[..squares.Length];
        Span<Vector512<double>> z = Bundles(pairs.Difference(Input(2)))[..squares.Length];
        (double alongX, double alongY, double alongZ) = (_scales[0], _scales[1], _scales[2]);
        for (int i = 0; i < squares.Length; i++)
        {
            Vector512<double> u = x[i] * alongX;
            Vector512<double> v = y[i] * alongY;
            Vector512<double> w = z[i] * alongZ;
            squares[i] = (u * u) + (v * v) + (w * w);
        }
    }

    /// <summary>Each input with this length ℓ adds −δ²/ℓ³.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Slopes(in Pairs pairs, int parameter, Span<double> result)
    {
        Span<Vector<double>> slopes = Profile.Vectors(result);
        slopes.Clear();
        for (int k = 0; k < inputs.Length; k++)
        {
            if (lengthOf[inputs[k]] != parameter)
                continue;
            Span<Vector<double>> x = Profile.Vectors(pairs.Difference(inputs[k]));
            Vector<double> scale = new(_scales[k]);
            for (int i = 0; i < slopes.Length; i++)
                slopes[i] -= x[i] * scale * (x[i] * scale) * scale;
        }
    }

    public override void Apply(ReadOnlySpan<double> site, Span<double> moved)
    {
        for (int i = 0; i < inputs.Length; i++)
            moved[i] = site[inputs[i]] * _scales[i];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Span<Vector512<double>> Bundles(Span<double> span) => MemoryMarshal.Cast<double, Vector512<double>>(span);

    private int Input(int i) => inputs[i < inputs.Length ? i : 0];

    private void WideSquares(in Pairs pairs, Span<double> result)
    {
        Span<int> offsets = stackalloc int[_scales.Length];
        for (int i = 0; i < offsets.Length; i++)
            offsets[i] = Input(i) * pairs.Stride;
        _wide!.ScaledSquares(pairs.Columns, offsets, _scales, result);
    }
}
