using System.Diagnostics;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>Sums down the rows of interleaved vectors, with one result for each lane. The number of lanes is a multiple of 8.</summary>
internal static class LaneSums
{
    /// <summary>result[l] = Σᵢ a[i, l] · b[i, l].</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Dot(ReadOnlySpan<double> a, ReadOnlySpan<double> b, Span<double> result)
    {
        Debug.Assert(result.Length % TileKernels.BundleWidth == 0 && a.Length % result.Length == 0);
        ReadOnlySpan<Vector<double>> left = MemoryMarshal.Cast<double, Vector<double>>(a);
        ReadOnlySpan<Vector<double>> right = MemoryMarshal.Cast<double, Vector<double>>(b);
        Span<Vector<double>> sums = MemoryMarshal.Cast<double, Vector<double>>(result);
        for (int part = 0; part < sums.Length; part++)
        {
            Vector<double> sum = Vector<double>.Zero;
            for (int i = part; i < left.Length; i += sums.Length)
                sum += left[i] * right[i];
            sums[part] = sum;
        }
    }

    /// <summary>result[l] = Σᵢ rows[i, l] · weights[i].</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Weigh(ReadOnlySpan<double> rows, ReadOnlySpan<double> weights, Span<double> result)
    {
        ReadOnlySpan<Vector<double>> vectors = MemoryMarshal.Cast<double, Vector<double>>(rows);
        Span<Vector<double>> sums = MemoryMarshal.Cast<double, Vector<double>>(result);
        for (int part = 0; part < sums.Length; part++)
        {
            Vector<double> sum = Vector<double>.Zero;
            for (int i = 0; i < weights.Length; i++)
                sum += vectors[(i * sums.Length) + part] * weights[i];
            sums[part] = sum;
        }
    }
}
