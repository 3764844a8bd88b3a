using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>
/// A finished column of L without its pivot. Its memory holds the values, their rows in ascending order, and for a plan
/// their gains. It waits in the list of the next supernode that it has an entry in.
/// </summary>
internal struct Column
{
    public const int None = -1;

    public nint Address;
    public ushort Length;

    /// <summary>The leading entries, whose rows are still to be eliminated.</summary>
    public ushort Left;

    /// <summary>The next column in the same list.</summary>
    public int Next;

    public readonly Span<double> Values => new Region<double>(Address, Length).Span;

    public readonly Span<int> Rows => new Region<int>(Address + (8 * Length), Length).Span;

    /// <summary>w′/w, the factor by which rounding changed each entry.</summary>
    public readonly Span<double> Gains => new Region<double>(Address + Bytes(Length, withGains: false), Length).Span;

    public static int Bytes(int length, bool withGains) => ((withGains ? 16 : 8) * length) + (8 * ((length + 1) / 2));

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public readonly void Prefetch()
    {
        new Region<double>(Address, Length).Prefetch(0, Left);
        new Region<int>(Address + (8 * Length), Length).Prefetch(0, Left);
    }
}

/// <summary>Memory for the columns that one thread finishes. Their lengths are not known in advance, so it grows by chunks.</summary>
internal sealed class ColumnArena : IDisposable
{
    private const int FirstChunk = 1 << 16;
    private const int LargestChunk = 16 << 20;

    // Each with the coarsest row whose column it holds.
    private readonly List<(NativeBlock Memory, int Coarsest)> _chunks = [];
    private nint _next;
    private long _room;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public nint Take(int row, int bytes)
    {
        if (bytes > _room || _chunks.Count == 0)
        {
            _room = Math.Min(LargestChunk, (long)FirstChunk << Math.Min(16, 2 * _chunks.Count));
            _chunks.Add((NativeBlock.Allocate(_room), row));
            _next = _chunks[^1].Memory.DangerousGetHandle();
        }

        ref int coarsest = ref CollectionsMarshal.AsSpan(_chunks)[^1].Coarsest;
        coarsest = Math.Min(coarsest, row);
        _room -= bytes;
        _next += bytes;
        return _next - bytes;
    }

    /// <summary>Frees the chunks that hold only columns from a row on.</summary>
    public void Free(int fromRow)
    {
        foreach ((NativeBlock memory, _) in _chunks.Where(chunk => chunk.Coarsest >= fromRow))
            memory.Dispose();
        _chunks.RemoveAll(chunk => chunk.Coarsest >= fromRow);
        _room = 0;
    }

    public void Dispose() => Free(fromRow: 0);
}
