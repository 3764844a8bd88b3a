namespace GpSampling;

/// <summary>All marginal variances of a swept factor, as often as it is refilled and without allocating.</summary>
internal sealed class VarianceWalks(SweptFactor factor, WorkerTeam team) : IDisposable
{
    private const int Batch = AncestorWalk.Batch;

    // Unknowns that lie close together share nearly all their ancestors.
    private readonly int[] _nearby = SiteIndex
        .InOrder(factor.Sites.Repeat(factor.UnknownsPerSite), [.. Enumerable.Range(0, factor.Count)], team)
        .SpatialRanks;

    private readonly NativeBlock _scratch = NativeBlock.Allocate(
        (long)team.Threads * AncestorWalk.ScratchDoubles(factor.Count, Batch) * sizeof(double)
    );

    /// <summary>Writes them, and drops weights below <paramref name="negligible"/> on the way.</summary>
    public void Write(double negligible, Span<double> variances) =>
        team.Run(WorkerTeam.Chunks(factor.Count, Batch), new Job(factor, _nearby, _scratch.As<double>(), negligible, variances));

    public void Dispose() => _scratch.Dispose();

    private readonly ref struct Job(
        SweptFactor factor,
        int[] nearby,
        Region<double> scratch,
        double negligible,
        Span<double> variances
    ) : IJob
    {
        private readonly Span<double> _variances = variances;

        public void Run(int item, int worker)
        {
            int doubles = AncestorWalk.ScratchDoubles(factor.Count, Batch);
            ReadOnlySpan<int> unknowns = nearby.AsSpan(item * Batch, Math.Min(Batch, factor.Count - (item * Batch)));
            var walk = new AncestorWalk(factor, Batch, scratch[(long)worker * doubles, doubles]);
            for (int lane = 0; lane < unknowns.Length; lane++)
                walk.At(factor.RowOfSite[unknowns[lane]])[lane] = 1;
            Span<double> found = stackalloc double[Batch];
            walk.Run(negligible, found);
            for (int lane = 0; lane < unknowns.Length; lane++)
                _variances[unknowns[lane]] = found[lane];
        }
    }
}
