using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Work on a stretch of rows, which also gives their part of a sum.</summary>
internal interface IRowWork
{
    double Run(int start, int end);
}

/// <summary>Shares passes over many rows among threads. The stretches follow from the rows alone, so sums do not depend on the threads.</summary>
internal static class RowPass
{
    private const int LeastStretch = 8192;
    private const int MostStretches = 256;

    /// <summary>Does some work on all rows without allocating, and returns its sum.</summary>
    public static double Pass<TWork>(this WorkerTeam team, int rows, TWork work)
        where TWork : IRowWork, allows ref struct
    {
        int stretch = Math.Max(LeastStretch, WorkerTeam.Chunks(rows, MostStretches));
        Span<double> parts = stackalloc double[WorkerTeam.Chunks(rows, stretch)];
        team.Run(parts.Length, new Job<TWork>(work, rows, stretch, parts));
        return TensorPrimitives.Sum<double>(parts);
    }

    /// <summary>A new array of zeros. The first touch of fresh memory costs as much as ten passes over it, so the threads share that.</summary>
    public static T[] Zeros<T>(this WorkerTeam team, int length)
    {
        T[] zeros = GC.AllocateUninitializedArray<T>(length);
        team.For(length, 2 * LeastStretch, (start, end, _) => Array.Clear(zeros, start, end - start));
        return zeros;
    }

    /// <summary>
    /// Has the system supply fresh memory that is about to be filled, a huge page to a thread. Threads that fill neighbouring
    /// stretches would each clear every page for themselves. It overwrites a few elements.
    /// </summary>
    public static void Touch<T>(this WorkerTeam team, Region<T> memory)
        where T : unmanaged =>
        team.Run((int)(memory.Cast<byte>().Length / NativeBlock.HugePage), new TouchJob(memory.Cast<byte>()));

    private readonly struct TouchJob(Region<byte> memory) : IJob
    {
        public void Run(int item, int worker) => memory[((item + 1L) * NativeBlock.HugePage) - 1] = 0;
    }

    private readonly ref struct Job<TWork>(TWork work, int rows, int stretch, Span<double> parts) : IJob
        where TWork : IRowWork, allows ref struct
    {
        private readonly TWork _work = work;
        private readonly Span<double> _parts = parts;

        public void Run(int item, int worker) =>
            _parts[item] = _work.Run(item * stretch, (int)Math.Min(rows, (item + 1L) * stretch));
    }
}
