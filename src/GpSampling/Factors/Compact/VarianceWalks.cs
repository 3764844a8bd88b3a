namespace GpSampling;

/// <summary>The marginal variances of some unknowns of a swept factor, by walks, as often as it is refilled and without allocating.</summary>
internal sealed class VarianceWalks(SweptFactor factor, WorkerTeam team) : IDisposable
{
    private readonly NativeBlock _scratch = NativeBlock.Allocate(
        (long)team.Threads * AncestorWalk.ScratchDoubles(factor.Count, AncestorWalk.Batch) * sizeof(double)
    );

    private long _visited;

    /// <summary>Writes each one's variance in its place among all. Near ones should come in a row, since they share nearly all their ancestors.</summary>
    public void Write(ReadOnlySpan<int> unknowns, double negligible, Span<double> variances) =>
        team.Run(
            WorkerTeam.Chunks(unknowns.Length, AncestorWalk.Batch),
            new Job(this, factor, unknowns, isSample: false, negligible, variances)
        );

    /// <summary>Writes those of scattered unknowns one after another, and returns the entries of the factor that the walks read.</summary>
    public long Sample(ReadOnlySpan<int> unknowns, double negligible, Span<double> variances)
    {
        _visited = 0;
        team.Run(
            WorkerTeam.Chunks(unknowns.Length, Bundle.Width),
            new Job(this, factor, unknowns, isSample: true, negligible, variances)
        );
        return _visited;
    }

    public void Dispose() => _scratch.Dispose();

    private readonly ref struct Job(
        VarianceWalks owner,
        SweptFactor factor,
        ReadOnlySpan<int> unknowns,
        bool isSample,
        double negligible,
        Span<double> variances
    ) : IJob
    {
        private readonly ReadOnlySpan<int> _unknowns = unknowns;
        private readonly Span<double> _variances = variances;

        public void Run(int item, int worker)
        {
            int width = isSample ? Bundle.Width : AncestorWalk.Batch;
            int doubles = AncestorWalk.ScratchDoubles(factor.Count, AncestorWalk.Batch);
            ReadOnlySpan<int> own = _unknowns.Slice(item * width, Math.Min(width, _unknowns.Length - (item * width)));
            var walk = new AncestorWalk(factor, width, owner._scratch.As<double>()[(long)worker * doubles, doubles]);
            for (int lane = 0; lane < own.Length; lane++)
                walk.At(factor.RowOfSite[own[lane]])[lane] = 1;
            Span<double> found = stackalloc double[width];
            walk.Run(negligible, found);
            Interlocked.Add(ref owner._visited, walk.Visited);
            for (int lane = 0; lane < own.Length; lane++)
                _variances[isSample ? (item * width) + lane : own[lane]] = found[lane];
        }
    }
}
