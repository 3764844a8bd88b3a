using System.Buffers;
using System.IO.MemoryMappedFiles;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>
/// Memory that does not move: allocated, mapped from a file, or lent by the caller.
/// It is counted, so that disposing it during another thread's <see cref="Lease"/> frees it only afterwards.
/// </summary>
internal sealed unsafe partial class NativeBlock : SafeHandle
{
    public const int HugePage = 2 << 20;
    private static bool s_takesHints = OperatingSystem.IsLinux();
    private readonly long _length;
    private readonly Action _release;
    private NativeBlock? _dependency;
    private volatile bool _disposed;

    private NativeBlock(void* start, long length, Action release)
        : base(-1, ownsHandle: true)
    {
        SetHandle((nint)start);
        _length = length;
        _release = release;
    }

    public bool IsDisposed => _disposed;

    public override bool IsInvalid => handle == -1;

    /// <summary>Memory aligned to a cache line. It is not cleared.</summary>
    public static NativeBlock Allocate(long bytes)
    {
        bool large = bytes >= 2 * HugePage;
        void* start = NativeMemory.AlignedAlloc(checked((nuint)bytes), large ? HugePage : 64u);

        // Huge pages make the first touch several times cheaper and spare the TLB. Refusal costs only speed.
        if (large)
            Hint(start, bytes, advice: 14);
        return new NativeBlock(start, bytes, () => NativeMemory.AlignedFree(start));
    }

    public static NativeBlock Copy(ReadOnlySpan<byte> bytes)
    {
        NativeBlock copy = Allocate(bytes.Length);
        bytes.CopyTo(copy.As<byte>().Span);
        return copy;
    }

    public static NativeBlock Pin(ReadOnlyMemory<byte> memory)
    {
        MemoryHandle pin = memory.Pin();
        if ((nint)pin.Pointer % sizeof(double) == 0)
            return new NativeBlock(pin.Pointer, memory.Length, () => pin.Dispose());
        pin.Dispose();
        throw new ArgumentException("The memory must start at a multiple of 8 bytes.", nameof(memory));
    }

    /// <summary>Maps a file that is not empty, read-only.</summary>
    public static NativeBlock Map(FileStream file)
    {
        using var map = MemoryMappedFile.CreateFromFile(
            file,
            null,
            0,
            MemoryMappedFileAccess.Read,
            HandleInheritability.None,
            leaveOpen: true
        );
        MemoryMappedViewAccessor view = map.CreateViewAccessor(0, 0, MemoryMappedFileAccess.Read);
        byte* start = null;
        view.SafeMemoryMappedViewHandle.AcquirePointer(ref start);
        return new NativeBlock(start + view.PointerOffset, file.Length, () =>
        {
            view.SafeMemoryMappedViewHandle.ReleasePointer();
            view.Dispose();
        });
    }

    public Region<T> As<T>()
        where T : unmanaged => new(handle, _length / sizeof(T));

    /// <summary>Hands the first bytes of an allocated block back to the system, where it can. Their contents are lost.</summary>
    public void Discard(long bytes)
    {
        if (bytes >= 2 * HugePage)
            Hint((void*)handle, bytes / HugePage * HugePage, advice: 4);
    }

    /// <summary>Keeps <paramref name="other"/> alive for as long as this block lives.</summary>
    public NativeBlock Holding(NativeBlock other)
    {
        bool added = false;
        other.DangerousAddRef(ref added);
        _dependency = other;
        return this;
    }

    /// <summary>Keeps the memory alive until the lease is disposed.</summary>
    /// <exception cref="ObjectDisposedException">The block, and so <paramref name="owner"/>, is disposed.</exception>
    public Lease Acquire(object owner)
    {
        ObjectDisposedException.ThrowIf(_disposed, owner);
        bool added = false;
        DangerousAddRef(ref added);
        return new Lease(this);
    }

    protected override void Dispose(bool disposing)
    {
        _disposed = true;
        base.Dispose(disposing);
    }

    protected override bool ReleaseHandle()
    {
        _release();
        _dependency?.DangerousRelease();
        return true;
    }

    /// <summary>A static binary may run where there is no C library to load, and then goes without hints.</summary>
    private static void Hint(void* start, long bytes, int advice)
    {
        try
        {
            if (s_takesHints)
                _ = Advise(start, (nuint)bytes, advice);
        }
        catch (Exception error) when (error is DllNotFoundException or EntryPointNotFoundException)
        {
            s_takesHints = false;
        }
    }

    [LibraryImport("libc", EntryPoint = "madvise")]
    private static partial int Advise(void* start, nuint length, int advice);

    public readonly ref struct Lease(NativeBlock block)
    {
        public void Dispose() => block.DangerousRelease();
    }
}
