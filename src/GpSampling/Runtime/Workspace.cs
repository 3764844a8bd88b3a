namespace GpSampling;

/// <summary>
/// Scratch memory and threads for one caller at a time. Calls that are given one allocate nothing.
/// Get it from the plan or factor that will use it.
/// </summary>
public sealed class Workspace : IDisposable
{
    private readonly NativeBlock _memory;
    private int _busy;

    internal Workspace(long doubles, WorkerTeam? team, SimdWidth simd)
        : this(team, simd.Available(), NativeBlock.Allocate(BytesFor(doubles))) { }

    internal Workspace(WorkerTeam? team, SimdWidth simd, NativeBlock memory)
    {
        Team = team ?? WorkerTeam.Shared;
        Simd = simd;
        _memory = memory;
    }

    /// <summary>The width of the kernels that calls with this workspace run.</summary>
    public SimdWidth Simd { get; }

    /// <summary>The number of threads that share those calls.</summary>
    public int Threads => Team.Threads;

    internal WorkerTeam Team { get; }

    internal long Capacity => _memory.As<double>().Length;

    /// <summary>Frees the memory. The team belongs to whoever made it.</summary>
    public void Dispose() => _memory.Dispose();

    internal static long BytesFor(long doubles) => Region<double>.Padded(doubles) * sizeof(double);

    /// <summary>Takes sole use of the memory until the session is disposed.</summary>
    internal Session Enter(long doubles)
    {
        if (doubles > Capacity)
            throw Require.Invalid(
                "workspace",
                $"The workspace has {Capacity * sizeof(double)} bytes, but this call needs {doubles * sizeof(double)}. Create it from the plan or factor that uses it."
            );
        NativeBlock.Lease lease = _memory.Acquire(this);
        if (Interlocked.Exchange(ref _busy, 1) == 0)
            return new Session(this, lease);
        lease.Dispose();
        throw new InvalidOperationException("The workspace is already in use. Give each thread its own.");
    }

    internal readonly ref struct Session
    {
        private readonly Workspace _owner;
        private readonly NativeBlock.Lease _lease;

        public Session(Workspace owner, NativeBlock.Lease lease)
        {
            _owner = owner;
            _lease = lease;
        }

        public Region<double> Memory => _owner._memory.As<double>();

        public void Dispose()
        {
            Volatile.Write(ref _owner._busy, 0);
            _lease.Dispose();
        }
    }
}
