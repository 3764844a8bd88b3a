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

    private readonly ref struct Job<TWork>(TWork work, int rows, int stretch, Span<double> parts) : IJob
        where TWork : IRowWork, allows ref struct
    {
        private readonly TWork _work = work;
        private readonly Span<double> _parts = parts;

        public void Run(int item, int worker) =>
            _parts[item] = _work.Run(item * stretch, (int)Math.Min(rows, (item + 1L) * stretch));
    }
}
