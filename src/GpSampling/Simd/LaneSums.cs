using System.Diagnostics;
using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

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

    /// <summary>sums[i, l] += rows[i, l] · scales[l].</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void AddScaled(ReadOnlySpan<double> rows, ReadOnlySpan<double> scales, Span<double> sums)
    {
        ReadOnlySpan<Vector<double>> from = MemoryMarshal.Cast<double, Vector<double>>(rows);
        ReadOnlySpan<Vector<double>> by = MemoryMarshal.Cast<double, Vector<double>>(scales);
        Span<Vector<double>> to = MemoryMarshal.Cast<double, Vector<double>>(sums);
        for (int part = 0; part < by.Length; part++)
        {
            Vector<double> scale = by[part];
            for (int i = part; i < from.Length; i += by.Length)
                to[i] += from[i] * scale;
        }
    }

    /// <summary>triangle[i, j, l] += scales[l] · rows[i, l] · rows[j, l] for j ≤ i, in a bundle's packed triangle.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void AddOuter(ReadOnlySpan<double> rows, ReadOnlySpan<double> scales, Span<double> triangle)
    {
        ReadOnlySpan<Vector512<double>> from = MemoryMarshal.Cast<double, Vector512<double>>(rows);
        Span<Vector512<double>> rest = MemoryMarshal.Cast<double, Vector512<double>>(triangle);
        Vector512<double> by = Vector512.Create(scales);
        for (int i = 0; i < from.Length; rest = rest[++i..])
        {
            Vector512<double> scaled = from[i] * by;
            for (int j = 0; j <= i; j++)
                rest[j] += scaled * from[j];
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
