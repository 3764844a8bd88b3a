using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Matérn with ν = p + 1/2: a polynomial of degree p in x = √(2ν)·r, times e⁻ˣ.</summary>
internal sealed class HalfIntegerMatern : Profile
{
    public const double LargestNu = 10.5;

    private readonly MaternKernels _kernels = MaternKernels.For(SimdWidth.Widest);
    private readonly double[] _coefficients;
    private readonly double _scale;

    public HalfIntegerMatern(double nu)
    {
        int p = (int)nu;
        _coefficients = new double[p + 1];
        _scale = Math.Sqrt(2 * nu);
        _coefficients[0] = 1;
        for (int k = 1; k <= p; k++)
            _coefficients[k] = _coefficients[k - 1] * 2 * (p - k + 1) / (k * ((2 * p) - k + 1));
    }

    public override void Evaluate(ReadOnlySpan<double> distance, Span<double> value, Span<double> slope, Span<double> shape)
    {
        TensorPrimitives.Multiply(distance, distance, value);
        FromSquares(value, variance: 1, value, slope, shape);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override void FromSquares(
        ReadOnlySpan<double> squared,
        double variance,
        Span<double> value,
        Span<double> slope,
        Span<double> shape
    ) => _kernels.Evaluate(squared, _coefficients, _scale, variance, Decay.Largest, value, slope);
}
