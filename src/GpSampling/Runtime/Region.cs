using System.Diagnostics;
using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;

namespace GpSampling;

/// <summary>A bounds-checked stretch of native memory. Unlike a span it has a 64-bit length and may be kept in a field.</summary>
internal readonly unsafe struct Region<T>
    where T : unmanaged
{
    private readonly T* _start;

    public Region(nint address, long length)
    {
        _start = (T*)address;
        Length = length;
    }

    public long Length { get; }

    public Span<T> Span => new(_start, checked((int)Length));

    public Span<T> this[long start, int length] => new(Checked(start, length), length);

    public ref T this[long index] => ref *Checked(index, 1);

    public Region<T> Slice(long start, long length) => new((nint)Checked(start, length), length);

    public Region<TOther> Cast<TOther>()
        where TOther : unmanaged => new((nint)_start, Length * sizeof(T) / sizeof(TOther));

    /// <summary>Asks for some elements ahead of their use. A prefetch cannot fault, so no bounds are checked.</summary>
    public void Prefetch(long start, int length)
    {
        byte* end = (byte*)(_start + start + length);
        for (byte* line = (byte*)(_start + start); Sse.IsSupported && line < end; line += 64)
            Sse.Prefetch0(line);
    }

    /// <summary>Splits off the first <paramref name="length"/> elements, and moves <paramref name="rest"/> on to the next cache line.</summary>
    public static Region<T> Take(ref Region<T> rest, long length)
    {
        Region<T> taken = rest.Slice(0, length);
        long used = Math.Min(rest.Length, Padded(length));
        rest = rest.Slice(used, rest.Length - used);
        return taken;
    }

    /// <summary><paramref name="length"/>, rounded up to whole cache lines.</summary>
    public static long Padded(long length) => ((length * sizeof(T)) + 63) / 64 * 64 / sizeof(T);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private T* Checked(long start, long length)
    {
        if ((ulong)start > (ulong)Length || (ulong)length > (ulong)(Length - start))
            ThrowOutside();
        return _start + start;
    }

    private static void ThrowOutside() => throw new UnreachableException("An access fell outside its buffer.");
}
