using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace GpSampling;

/// <summary>
/// Copies between whole vectors, <c>stride</c> apart, and permuted rows that interleave them:
/// rows[map[i] · lanes + v] is element i of vector v. The callers vouch for the bounds.
/// </summary>
internal static class Interleaving
{
    // Sites moved for one group of vectors before the next group: few enough that their rows stay in the first cache.
    private const int Run = 64;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Gather(
        ReadOnlySpan<double> vectors,
        int stride,
        int count,
        ReadOnlySpan<int> map,
        Span<double> rows,
        int lanes
    )
    {
        Debug.Assert(count <= lanes && !map.ContainsAnyExceptInRange(0, (rows.Length / lanes) - 1));
        for (int start = 0; start < map.Length; start += Run)
        {
            ReadOnlySpan<int> part = map.Slice(start, Math.Min(Run, map.Length - start));
            int v = 0;
            for (; Avx.IsSupported && v + 4 <= count && part.Length == Run; v += 4)
            {
                ref double source = ref Unsafe.Add(ref MemoryMarshal.GetReference(vectors), ((nint)v * stride) + start);
                for (int i = 0; i < Run; i += 4, source = ref Unsafe.Add(ref source, 4))
                {
                    Prefetch(rows, map, start + Run + i, lanes, v);
                    Transpose(
                        ref source,
                        ref Unsafe.Add(ref source, stride),
                        ref Unsafe.Add(ref source, 2 * (nint)stride),
                        ref Unsafe.Add(ref source, 3 * (nint)stride),
                        ref Cell(rows, part[i], lanes, v),
                        ref Cell(rows, part[i + 1], lanes, v),
                        ref Cell(rows, part[i + 2], lanes, v),
                        ref Cell(rows, part[i + 3], lanes, v)
                    );
                }
            }

            for (; v < lanes; v++)
            {
                for (int i = 0; i < part.Length; i++)
                    Cell(rows, part[i], lanes, v) = v < count ? vectors[(v * stride) + start + i] : 0;
            }
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Scatter(Span<double> rows, int lanes, ReadOnlySpan<int> map, Span<double> vectors, int stride, int count)
    {
        Debug.Assert(count <= lanes && !map.ContainsAnyExceptInRange(0, (rows.Length / lanes) - 1));
        for (int start = 0; start < map.Length; start += Run)
        {
            ReadOnlySpan<int> part = map.Slice(start, Math.Min(Run, map.Length - start));
            int v = 0;
            for (; Avx.IsSupported && v + 4 <= count && part.Length == Run; v += 4)
            {
                ref double target = ref Unsafe.Add(ref MemoryMarshal.GetReference(vectors), ((nint)v * stride) + start);
                for (int i = 0; i < Run; i += 4, target = ref Unsafe.Add(ref target, 4))
                {
                    Prefetch(rows, map, start + Run + i, lanes, v);
                    Transpose(
                        ref Cell(rows, part[i], lanes, v),
                        ref Cell(rows, part[i + 1], lanes, v),
                        ref Cell(rows, part[i + 2], lanes, v),
                        ref Cell(rows, part[i + 3], lanes, v),
                        ref target,
                        ref Unsafe.Add(ref target, stride),
                        ref Unsafe.Add(ref target, 2 * (nint)stride),
                        ref Unsafe.Add(ref target, 3 * (nint)stride)
                    );
                }
            }

            for (; v < count; v++)
            {
                for (int i = 0; i < part.Length; i++)
                    vectors[(v * stride) + start + i] = Cell(rows, part[i], lanes, v);
            }
        }
    }

    /// <summary>
    /// Turns rows of a table into the columns of a slab, from <paramref name="firstColumn"/> on. With the first column, spare ones
    /// get zero. The length is a multiple of 4.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Columns(Region<double> table, int length, ReadOnlySpan<int> rows, Span<double> slab, int firstColumn = 0)
    {
        const int Width = TileKernels.BundleWidth;
        Debug.Assert(length % 4 == 0 && slab.Length == length * Width && firstColumn + rows.Length <= Width);
        if (firstColumn == 0 && rows.Length < Width)
            slab.Clear();
        slab = slab[firstColumn..];
        int column = 0;
        for (; Avx.IsSupported && column + 4 <= rows.Length; column += 4)
        {
            ref double a = ref table[(long)rows[column] * length];
            ref double b = ref table[(long)rows[column + 1] * length];
            ref double c = ref table[(long)rows[column + 2] * length];
            ref double d = ref table[(long)rows[column + 3] * length];
            for (int i = 0; i < length; i += 4)
                Transpose(
                    ref Unsafe.Add(ref a, i),
                    ref Unsafe.Add(ref b, i),
                    ref Unsafe.Add(ref c, i),
                    ref Unsafe.Add(ref d, i),
                    ref Cell(slab, i, Width, column),
                    ref Cell(slab, i + 1, Width, column),
                    ref Cell(slab, i + 2, Width, column),
                    ref Cell(slab, i + 3, Width, column)
                );
        }

        for (; column < rows.Length; column++)
        {
            ReadOnlySpan<double> row = table[(long)rows[column] * length, length];
            for (int i = 0; i < length; i++)
                Cell(slab, i, Width, column) = row[i];
        }
    }

    /// <summary>Asks for a cache line of four rows of the next run, which lie where no hardware can guess.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static unsafe void Prefetch(Span<double> rows, ReadOnlySpan<int> map, int site, int lanes, int lane)
    {
        if (lane % 8 != 0 || site + 4 > map.Length)
            return;
        for (int i = site; i < site + 4; i++)
            Sse.Prefetch0(Unsafe.AsPointer(ref Cell(rows, map[i], lanes, lane)));
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static ref double Cell(Span<double> rows, int row, int lanes, int lane) =>
        ref Unsafe.Add(ref MemoryMarshal.GetReference(rows), ((nint)row * lanes) + lane);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Transpose(
        ref double a,
        ref double b,
        ref double c,
        ref double d,
        ref double to0,
        ref double to1,
        ref double to2,
        ref double to3
    )
    {
        Vector256<double> va = Vector256.LoadUnsafe(ref a);
        Vector256<double> vb = Vector256.LoadUnsafe(ref b);
        Vector256<double> vc = Vector256.LoadUnsafe(ref c);
        Vector256<double> vd = Vector256.LoadUnsafe(ref d);
        Vector256<double> ab02 = Avx.UnpackLow(va, vb);
        Vector256<double> ab13 = Avx.UnpackHigh(va, vb);
        Vector256<double> cd02 = Avx.UnpackLow(vc, vd);
        Vector256<double> cd13 = Avx.UnpackHigh(vc, vd);
        Avx.Permute2x128(ab02, cd02, 0x20).StoreUnsafe(ref to0);
        Avx.Permute2x128(ab13, cd13, 0x20).StoreUnsafe(ref to1);
        Avx.Permute2x128(ab02, cd02, 0x31).StoreUnsafe(ref to2);
        Avx.Permute2x128(ab13, cd13, 0x31).StoreUnsafe(ref to3);
    }
}
