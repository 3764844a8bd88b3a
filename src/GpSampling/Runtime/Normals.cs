using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;

namespace GpSampling;

/// <summary>
/// Standard normal numbers that are a function of seed, index and position alone, so that threads and machines
/// can share a stream. Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) feeds a Box-Muller transform.
/// </summary>
public static class Normals
{
    /// <summary>Numbers made from eight consecutive counters: eight cosine halves, then eight sine halves.</summary>
    internal const int Group = 16;

    /// <summary>Writes the start of vector <paramref name="index"/> of the seed's stream. It is the noise behind a factor's sample of that number.</summary>
    /// <param name="seed">Chooses the stream.</param>
    /// <param name="index">The number of the vector, from 0.</param>
    /// <param name="output">Receives the numbers. A shorter one gets a prefix of what a longer one gets.</param>
    public static void Fill(ulong seed, long index, Span<double> output)
    {
        ArgumentOutOfRangeException.ThrowIfNegative(index);
        Fill(seed, (ulong)index, 0, output);
    }

    /// <summary>Writes the numbers from position <paramref name="start"/> on, which is a multiple of <see cref="Group"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal static void Fill(ulong seed, ulong index, int start, Span<double> output)
    {
        Debug.Assert(start % Group == 0);

        // Two short loops over a buffer in cache overlap their long dependency chains better than one long loop.
        const int Chunk = 64 * Group;
        int whole = output.Length / Group * Group;
        for (int at = 0; at < whole; at += Chunk)
        {
            Span<double> part = output.Slice(at, Math.Min(Chunk, whole - at));
            Bits(seed, index, (ulong)(start + at) / 2, MemoryMarshal.Cast<double, ulong>(part));
            BoxMuller(part);
        }

        if (whole < output.Length)
        {
            Span<double> last = stackalloc double[Group];
            Fill(seed, index, start + whole, last);
            last[..(output.Length - whole)].CopyTo(output[whole..]);
        }
    }

    /// <summary>For each eight counters, words 0 and 1 of each and then words 2 and 3. Counter words 2 and 3 hold the index.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    internal static void Bits(ulong seed, ulong index, ulong counter, Span<ulong> output)
    {
        // Each lane carries a 32-bit word in its low half. The high halves hold junk that no step reads.
        ref ulong first = ref MemoryMarshal.GetReference(output);
        Span<Vector512<ulong>> keys = stackalloc Vector512<ulong>[20];
        for (uint round = 0; round < 10; round++)
        {
            keys[2 * (int)round] = Vector512.Create(seed + (round * 0x9E3779B9));
            keys[(2 * (int)round) + 1] = Vector512.Create((seed >> 32) + (round * 0xBB67AE85));
        }
        for (int at = 0; at < output.Length; at += Group, counter += Group / 2)
        {
            Vector512<ulong> c0 = Vector512.Create(counter) + Vector512<ulong>.Indices;
            Vector512<ulong> c1 = c0 >>> 32;
            Vector512<ulong> c2 = Vector512.Create(index);
            Vector512<ulong> c3 = c2 >>> 32;
            Round(ref c0, ref c1, ref c2, ref c3, keys, 0);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 1);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 2);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 3);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 4);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 5);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 6);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 7);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 8);
            Round(ref c0, ref c1, ref c2, ref c3, keys, 9);

            Vector512<ulong> low = Vector512.Create(0xFFFFFFFFUL);
            ((c1 << 32) | (c0 & low)).StoreUnsafe(ref first, (nuint)at);
            ((c3 << 32) | (c2 & low)).StoreUnsafe(ref first, (nuint)at + 8);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static void Round(
        ref Vector512<ulong> c0,
        ref Vector512<ulong> c1,
        ref Vector512<ulong> c2,
        ref Vector512<ulong> c3,
        Span<Vector512<ulong>> keys,
        int round
    )
    {
        Vector512<ulong> p0 = WideProduct(c0, 0xD2511F53);
        Vector512<ulong> p1 = WideProduct(c2, 0xCD9E8D57);
        c0 = (p1 >>> 32) ^ c1 ^ keys[2 * round];
        c2 = (p0 >>> 32) ^ c3 ^ keys[(2 * round) + 1];
        c1 = p1;
        c3 = p0;
    }

    /// <summary>Turns the random bits in <paramref name="part"/> into normal numbers, in place.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void BoxMuller(Span<double> part)
    {
        ref double first = ref MemoryMarshal.GetReference(part);
        for (nuint at = 0; at < (nuint)part.Length; at += Group)
        {
            Vector512<double> uniform = Vector512.Create(2.0) - OneToTwo(Vector512.LoadUnsafe(ref first, at).AsUInt64());
            Vector512.Sqrt(MinusTwoLog(uniform)).StoreUnsafe(ref first, at);
        }

        for (nuint at = 0; at < (nuint)part.Length; at += Group)
        {
            // The top 52 bits give an angle within 45° of an axis. The lowest two choose the axis and its direction.
            Vector512<ulong> bits = Vector512.LoadUnsafe(ref first, at + 8).AsUInt64();
            Vector512<double> x = (OneToTwo(bits) - Vector512.Create(1.5)) * (Math.PI / 2);
            Vector512<double> y = x * x;
            Vector512<double> sine = Horner(
                y,
                Vector512.Create(-1.0 / 1307674368000),
                1.0 / 6227020800,
                -1.0 / 39916800,
                1.0 / 362880
            );
            sine = x * Horner(y, Horner(y, sine, -1.0 / 5040), 1.0 / 120, -1.0 / 6, 1);
            Vector512<double> cosine = Horner(
                y,
                Vector512.Create(1.0 / 20922789888000),
                -1.0 / 87178291200,
                1.0 / 479001600,
                -1.0 / 3628800
            );
            cosine = Horner(y, Horner(y, Horner(y, cosine, 1.0 / 40320), -1.0 / 720), 1.0 / 24, -0.5, 1);
            Vector512<double> radius = Vector512.LoadUnsafe(ref first, at) ^ (bits << 63).AsDouble();
            Vector512<double> swap = (Vector512<ulong>.Zero - ((bits >>> 1) & Vector512<ulong>.One)).AsDouble() & (sine ^ cosine);
            (radius * (cosine ^ swap)).StoreUnsafe(ref first, at);
            (radius * (sine ^ swap)).StoreUnsafe(ref first, at + 8);
        }
    }

    /// <summary>−2 ln u for u in (0, 1]. With u = 2ᵉ·m and s = (m − 1)/(m + 1), ln m = 2 atanh s.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<double> MinusTwoLog(Vector512<double> u)
    {
        const ulong One = 0x3FF0000000000000;
        const ulong RootHalf = 0x3FE6A09E667F3BCD;
        const double TwoTo52 = 4503599627370496;
        Vector512<ulong> biased = (u.AsUInt64() + Vector512.Create(One - RootHalf)) >>> 52;
        Vector512<double> m = (u.AsUInt64() - (biased << 52) + Vector512.Create(One)).AsDouble();
        Vector512<double> minusExponent = Vector512.Create(TwoTo52 + 1023) - (biased.AsDouble() | Vector512.Create(TwoTo52));
        Vector512<double> s = (m - Vector512<double>.One) / (m + Vector512<double>.One);
        Vector512<double> y = s * s;
        Vector512<double> series = Horner(y, Vector512.Create(-4.0 / 19), -4.0 / 17, -4.0 / 15, -4.0 / 13);
        series = Horner(y, Horner(y, series, -4.0 / 11, -4.0 / 9, -4.0 / 7), -4.0 / 5, -4.0 / 3, -4);
        return Vector512.MultiplyAddEstimate(s, series, minusExponent * 1.3862943611198906);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<double> OneToTwo(Vector512<ulong> bits) => (bits >>> 12).AsDouble() | Vector512<double>.One;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<double> Horner(Vector512<double> y, Vector512<double> sum, double a) =>
        Vector512.MultiplyAddEstimate(sum, y, Vector512.Create(a));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<double> Horner(Vector512<double> y, Vector512<double> sum, double a, double b, double c) =>
        Horner(y, Horner(y, Horner(y, sum, a), b), c);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Vector512<ulong> WideProduct(Vector512<ulong> words, uint factor) =>
        Avx512F.IsSupported ? Avx512F.Multiply(words.AsUInt32(), Vector512.Create(factor))
        : Avx2.IsSupported
            ? Vector512.Create(
                Avx2.Multiply(words.GetLower().AsUInt32(), Vector256.Create(factor)),
                Avx2.Multiply(words.GetUpper().AsUInt32(), Vector256.Create(factor))
            )
        : (words & Vector512.Create(0xFFFFFFFFUL)) * factor;
}
