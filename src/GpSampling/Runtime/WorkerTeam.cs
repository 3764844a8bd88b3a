using System.Runtime.CompilerServices;
using System.Runtime.ExceptionServices;

namespace GpSampling;

/// <summary>Items of work that write disjoint outputs, so that results do not depend on who runs which.</summary>
internal interface IJob
{
    /// <summary>Does one item. No two threads have the same <paramref name="worker"/> number at once.</summary>
    void Run(int item, int worker);
}

/// <summary>
/// Persistent threads that share out work without allocating. Results have the same bits for any number of them.
/// A team that is busy for one caller lets a second caller work alone on its own thread.
/// </summary>
public sealed unsafe class WorkerTeam : IDisposable
{
    // A few hundred microseconds: longer than the gaps within one operation, since waking a thread costs more than a small job.
    private const int SpinsBeforeSleep = 10_000;
    private static readonly Lazy<WorkerTeam> s_shared = new(() => new WorkerTeam());

    private readonly AutoResetEvent[] _alarms;
    private readonly int[] _asleep;
    private readonly Thread[] _helpers;
    private void* _job;
    private delegate* <void*, int, int, void> _invoke;
    private ExceptionDispatchInfo? _failure;
    private CancellationToken _cancellation;
    private int _count;
    private int _next;
    private int _inside;
    private int _busy;

    // Odd while a job is open to helpers.
    private int _epoch;
    private volatile bool _disposed;

    /// <summary>Starts a team.</summary>
    /// <param name="threads">The number of threads with the caller's own, from 1 to 1,024. By default, one for each core.</param>
    public WorkerTeam(int? threads = null)
    {
        Threads = Require.Between(threads ?? Environment.ProcessorCount, 1, 1024, nameof(threads));
        _asleep = new int[Threads - 1];
        _alarms = new AutoResetEvent[Threads - 1];
        _helpers = new Thread[Threads - 1];
        using var started = new CountdownEvent(Threads - 1);
        for (int i = 0; i < _helpers.Length; i++)
        {
            int helper = i;
            _alarms[i] = new AutoResetEvent(false);
            _helpers[i] = new Thread(() =>
            {
                // A thread's first wait allocates, so it happens here.
                _alarms[helper].WaitOne(0);
                started.Signal();
                Serve(helper);
            })
            {
                IsBackground = true,
                Name = "GpSampling worker",
            };
            _helpers[i].Start();
        }

        started.Wait();
    }

    /// <summary>The number of threads, with the caller's own.</summary>
    public int Threads { get; }

    /// <summary>The team of callers who name none.</summary>
    internal static WorkerTeam Shared => s_shared.Value;

    /// <summary>Stops the threads. A job under way is finished first.</summary>
    public void Dispose()
    {
        if (_disposed)
            return;
        _disposed = true;
        while (Interlocked.Exchange(ref _busy, 1) != 0)
            Thread.Yield();
        for (int i = 0; i < _helpers.Length; i++)
        {
            _alarms[i].Set();
            _helpers[i].Join();
            _alarms[i].Dispose();
        }
    }

    /// <summary>Runs items 0 to <paramref name="count"/> − 1. The job stays on the caller's stack, so it may hold spans.</summary>
    internal void Run<TJob>(int count, TJob job, bool parallel = true)
        where TJob : IJob, allows ref struct
    {
        ObjectDisposedException.ThrowIf(_disposed, this);
        CancellationToken cancellation = Interruption.Current;
        if (!parallel || count < 2 || Threads == 1 || Interlocked.Exchange(ref _busy, 1) != 0)
        {
            for (int item = 0; item < count; item++)
            {
                cancellation.ThrowIfCancellationRequested();
                job.Run(item, 0);
            }

            return;
        }

        _cancellation = cancellation;
        _job = Unsafe.AsPointer(ref job);
        _invoke = &Invoke<TJob>;
        _count = count;
        _next = 0;
        _failure = null;
        Interlocked.Increment(ref _epoch);
        for (int i = 0; i < _helpers.Length && i < count - 1; i++)
        {
            if (Volatile.Read(ref _asleep[i]) != 0)
                _alarms[i].Set();
        }

        Drain(0);
        Interlocked.Increment(ref _epoch);
        var spin = default(SpinWait);
        while (Volatile.Read(ref _inside) != 0)
            spin.SpinOnce(sleep1Threshold: -1);
        ExceptionDispatchInfo? failure = _failure;
        Volatile.Write(ref _busy, 0);
        failure?.Throw();
    }

    /// <summary>Runs <c>body(start, end, worker)</c> over chunks of a range. For planning, where a closure may allocate.</summary>
    internal void For(int length, int chunk, Action<int, int, int> body) =>
        Run(Chunks(length, chunk), new RangeJob(length, chunk, body));

    internal static int Chunks(int length, int chunk) => (int)(((long)length + chunk - 1) / chunk);

    private static void Invoke<TJob>(void* job, int item, int worker)
        where TJob : IJob, allows ref struct => Unsafe.AsRef<TJob>(job).Run(item, worker);

    private int Claim() => Interlocked.Increment(ref _next) - 1;

    private void Drain(int worker)
    {
        try
        {
            using var interruption = new Interruption(_cancellation);
            for (int item = Claim(); item < _count; item = Claim())
            {
                _cancellation.ThrowIfCancellationRequested();
                _invoke(_job, item, worker);
            }
        }
        catch (Exception error)
        {
            Interlocked.CompareExchange(ref _failure, ExceptionDispatchInfo.Capture(error), null);
            Volatile.Write(ref _next, _count);
        }
    }

    private void Serve(int helper)
    {
        for (int served = 0, idle = 0; !_disposed; )
        {
            int epoch = Volatile.Read(ref _epoch);
            if ((epoch & 1) == 1 && epoch != served)
            {
                // Enter first, then look again: the caller closes the epoch and then waits for those inside.
                Interlocked.Increment(ref _inside);
                if (Volatile.Read(ref _epoch) == epoch)
                    Drain(helper + 1);
                Interlocked.Decrement(ref _inside);
                served = epoch;
                idle = 0;
            }
            else if (idle < SpinsBeforeSleep)
            {
                idle++;
                Thread.SpinWait(1);
            }
            else
            {
                Interlocked.Exchange(ref _asleep[helper], 1);
                if (Volatile.Read(ref _epoch) == epoch && !_disposed)
                    _alarms[helper].WaitOne();
                Volatile.Write(ref _asleep[helper], 0);
                idle = 0;
            }
        }
    }

    private readonly struct RangeJob(int length, int chunk, Action<int, int, int> body) : IJob
    {
        public void Run(int item, int worker) => body(item * chunk, (int)Math.Min(length, (item + 1L) * chunk), worker);
    }
}
