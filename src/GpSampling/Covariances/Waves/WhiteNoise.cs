using System.Diagnostics;
using System.IO.Hashing;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>A nugget as a function: a normal number from a hash of the point. It is the same at equal coordinates, and independent at any others.</summary>
internal sealed class WhiteNoise(double variance, int dimension, Noise noise) : IFieldTerm
{
    public void Add(ReadOnlySpan<double> points, Span<double> values)
    {
        Span<ulong> key = stackalloc ulong[2 + dimension];
        (key[0], key[1]) = (noise.Seed, noise.First);
        for (int i = 0; i < values.Length; i++)
        {
            // Adding zero makes −0 the same point as 0.
            for (int axis = 0; axis < dimension; axis++)
                key[2 + axis] = BitConverter.DoubleToUInt64Bits(points[(i * dimension) + axis] + 0.0);
            UInt128 hash = XxHash128.HashToUInt128(MemoryMarshal.AsBytes(key));

            // Box and Muller's transform.
            double radius = Math.Sqrt(-2 * variance * Math.Log(WaveDraw.Uniform((ulong)hash)));
            values[i] += radius * double.CosPi(2 * WaveDraw.Uniform((ulong)(hash >> 64)));
        }
    }

    public double AddGradient(ReadOnlySpan<double> point, Span<double> gradient) =>
        throw new UnreachableException("A field with a nugget refuses its gradient.");
}
