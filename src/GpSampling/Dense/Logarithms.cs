using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>Long sums of logarithms.</summary>
internal static class Logarithms
{
    private const int Piece = 1024;

    /// <summary>Σ log x over the values that are not zero.</summary>
    [SkipLocalsInit]
    public static double Sum(ReadOnlySpan<double> values)
    {
        Span<double> room = stackalloc double[Piece];
        double sum = 0;
        for (int start = 0; start < values.Length; start += Piece)
        {
            Span<double> piece = room[..Math.Min(Piece, values.Length - start)];
            values.Slice(start, piece.Length).CopyTo(piece);
            MemoryMarshal.Cast<double, long>(piece).Replace(0, BitConverter.DoubleToInt64Bits(1));
            TensorPrimitives.Log<double>(piece, piece);
            sum += TensorPrimitives.Sum<double>(piece);
        }

        return sum;
    }
}
