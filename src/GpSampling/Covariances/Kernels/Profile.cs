using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>A correlation as a function of scaled distance r, for spans whose length is a multiple of the SIMD width.</summary>
internal abstract class Profile
{
    /// <summary>Sets ν or α, where there is one.</summary>
    public virtual void SetShape(double shape) { }

    /// <summary>Writes ρ(r), the slope −r ρ′(r), and ∂ρ/∂shape unless its span is empty.</summary>
    public abstract void Evaluate(ReadOnlySpan<double> distance, Span<double> value, Span<double> slope, Span<double> shape);

    /// <summary>The same from r², and times a variance.</summary>
    [SkipLocalsInit]
    public virtual void FromSquares(
        ReadOnlySpan<double> squared,
        double variance,
        Span<double> value,
        Span<double> slope,
        Span<double> shape
    )
    {
        Span<double> distance = (stackalloc double[Pairs.Chunk])[..squared.Length];
        TensorPrimitives.Sqrt(squared, distance);
        Evaluate(distance, value, slope, shape);
        TensorPrimitives.Multiply<double>(value, variance, value);
        TensorPrimitives.Multiply<double>(slope, variance, slope);
        TensorPrimitives.Multiply<double>(shape, variance, shape);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    internal static Span<Vector<double>> Vectors(Span<double> span) => MemoryMarshal.Cast<double, Vector<double>>(span);

    internal static ReadOnlySpan<Vector<double>> Vectors(ReadOnlySpan<double> span) =>
        MemoryMarshal.Cast<double, Vector<double>>(span);
}

internal sealed class Profile<TCorrelation>(TCorrelation correlation) : Profile
    where TCorrelation : struct, ICorrelation
{
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void Evaluate(ReadOnlySpan<double> distance, Span<double> value, Span<double> slope, Span<double> shape)
    {
        ReadOnlySpan<Vector<double>> r = Vectors(distance);
        Span<Vector<double>> values = Vectors(value);
        Span<Vector<double>> slopes = Vectors(slope);
        TCorrelation local = correlation;
        for (int i = 0; i < r.Length; i++)
        {
            local.Evaluate(r[i], out values[i], out Vector<double> derivative);
            slopes[i] = Vector.ConditionalSelect(Vector.Equals(r[i], Vector<double>.Zero), r[i], -r[i] * derivative);
        }
    }
}

/// <summary>(1 + r²/2α)^−α.</summary>
internal sealed class RationalQuadraticProfile : Profile
{
    private double _alpha;

    public override void SetShape(double shape) => _alpha = shape;

    public override void Evaluate(ReadOnlySpan<double> distance, Span<double> value, Span<double> slope, Span<double> shape)
    {
        ReadOnlySpan<Vector<double>> r = Vectors(distance);
        for (int i = 0; i < r.Length; i++)
        {
            Vector<double> u = r[i] * r[i] * (0.5 / _alpha);
            Vector<double> sum = Vector<double>.One + u;

            // The second term restores what rounding took from 1 + u, which a large α would magnify.
            Vector<double> log = Vector.Log(sum) + ((u - (sum - Vector<double>.One)) / sum);
            Vector<double> rho = Vector.Exp(log * -_alpha);
            Vectors(value)[i] = rho;
            Vectors(slope)[i] = rho * (2 * _alpha) * u / sum;
            if (!shape.IsEmpty)
                Vectors(shape)[i] = rho * ((u / sum) - log);
        }
    }
}
