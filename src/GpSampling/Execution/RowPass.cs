using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Work on a stretch of rows, which also gives their part of a sum.</summary>
internal interface IRowWork
{
    double Run(int start, int end);
}

/// <summary>Shares passes over many rows among threads, without allocating. The stretches are fixed, so sums do not depend on the threads.</summary>
internal sealed class RowPass(int rows, WorkerTeam team)
{
    private const int Stretch = 8192;

    private readonly double[] _parts = new double[WorkerTeam.Chunks(rows, Stretch)];

    /// <summary>Returns the sum.</summary>
    public double Run<TWork>(TWork work)
        where TWork : IRowWork, allows ref struct
    {
        team.Run(_parts.Length, new Job<TWork>(work, rows, _parts));
        return TensorPrimitives.Sum<double>(_parts);
    }

    private readonly ref struct Job<TWork>(TWork work, int rows, double[] parts) : IJob
        where TWork : IRowWork, allows ref struct
    {
        private readonly TWork _work = work;

        public void Run(int item, int worker) => parts[item] = _work.Run(item * Stretch, Math.Min(rows, (item + 1) * Stretch));
    }
}
