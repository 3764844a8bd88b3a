using System.Buffers;
using System.Numerics;
using FftFlat;

namespace GpSampling.Reference;

/// <summary>A function of the finite-difference −Δ on a periodic unit grid whose side is a power of two. Its spectrum is known in closed form.</summary>
public sealed class SpectralOperator : IOperator, ICovarianceEntries
{
    private readonly int _side;
    private readonly int _dimension;
    private readonly double[] _spectrum;
    private readonly Lazy<double[]> _column;

    public SpectralOperator(int side, int dimension, Func<double, double> function)
    {
        _side = side;
        _dimension = dimension;
        Size = (int)Math.Pow(side, dimension);
        Sites = Sites.PeriodicGrid([.. Enumerable.Repeat(side, dimension)]);
        _spectrum = new double[Size];
        for (int i = 0; i < Size; i++)
        {
            double eigenvalue = 0;
            for (int axis = 0, rest = i; axis < dimension; axis++, rest /= side)
                eigenvalue += Math.Pow(2 * side * Math.Sin(Math.PI * (rest % side) / side), 2);
            _spectrum[i] = function(eigenvalue);
        }

        _column = new(() =>
        {
            double[] unit = new double[Size];
            double[] column = new double[Size];
            unit[0] = 1;
            Apply(unit, column, 1);
            return column;
        });
    }

    public int Size { get; }

    public Sites Sites { get; }

    public double LogDeterminant => _spectrum.Sum(Math.Log);

    public IReadOnlyList<double> Spectrum => _spectrum;

    /// <summary>(200 − Δ)⁻².</summary>
    public static SpectralOperator Smooth(int side) => new(side, 2, lambda => Math.Pow(200 + lambda, -2));

    /// <summary>((−Δ)^order + 1)⁻¹.</summary>
    public static SpectralOperator Fractional(int side, int dimension, double order) =>
        new(side, dimension, lambda => 1 / (Math.Pow(lambda, order) + 1));

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        double[] vectors = ArrayPool<double>.Shared.Rent(input.Length);
        input.CopyTo(vectors);
        Parallel.For(0, (count + 1) / 2, pair =>
        {
            // The operator is real, so two vectors ride in one complex transform.
            Complex[] field = ArrayPool<Complex>.Shared.Rent(Size);
            int first = 2 * pair * Size;
            bool both = (2 * pair) + 1 < count;
            for (int i = 0; i < Size; i++)
                field[i] = new Complex(vectors[first + i], both ? vectors[first + Size + i] : 0);
            Transform(field, inverse: false);
            for (int i = 0; i < Size; i++)
                field[i] *= _spectrum[i];
            Transform(field, inverse: true);
            for (int i = 0; i < Size; i++)
            {
                vectors[first + i] = field[i].Real;
                if (both)
                    vectors[first + Size + i] = field[i].Imaginary;
            }

            ArrayPool<Complex>.Shared.Return(field);
        });
        vectors.AsSpan(0, output.Length).CopyTo(output);
        ArrayPool<double>.Shared.Return(vectors);
    }

    public void Submatrix(ReadOnlySpan<int> sites, Span<double> matrix)
    {
        double[] column = _column.Value;
        for (int i = 0; i < sites.Length; i++)
        {
            for (int j = 0; j <= i; j++)
            {
                int offset = 0;
                for (int shift = 0; 1 << shift < Size; shift += int.Log2(_side))
                    offset |= (((sites[i] >> shift) - (sites[j] >> shift)) & (_side - 1)) << shift;
                matrix[(i * sites.Length) + j] = matrix[(j * sites.Length) + i] = column[offset];
            }
        }
    }

    private void Transform(Complex[] field, bool inverse)
    {
        var fft = new FastFourierTransform(_side);
        var lines = new Complex[8 * _side];
        for (int axis = 0, stride = 1; axis < _dimension; axis++, stride *= _side)
        {
            int group = Math.Min(8, stride);
            for (int line = 0; line < Size / _side; line += group)
            {
                int start = (line / stride * stride * _side) + (line % stride);
                for (int i = 0; i < _side; i++)
                {
                    for (int g = 0; g < group; g++)
                        lines[(g * _side) + i] = field[start + (i * stride) + g];
                }

                for (int g = 0; g < group; g++)
                {
                    if (inverse)
                        fft.Inverse(lines.AsSpan(g * _side, _side));
                    else
                        fft.Forward(lines.AsSpan(g * _side, _side));
                }

                for (int i = 0; i < _side; i++)
                {
                    for (int g = 0; g < group; g++)
                        field[start + (i * stride) + g] = lines[(g * _side) + i];
                }
            }
        }
    }
}
