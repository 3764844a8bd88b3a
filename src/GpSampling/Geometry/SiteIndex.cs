namespace GpSampling;

/// <summary>Sites from coarse to fine, with a search for neighbours among the first so many. A site's <i>rank</i> is its place in that order.</summary>
internal abstract class SiteIndex(Sites space, int[] order)
{
    /// <summary>The sites, in the space in which distances are taken.</summary>
    public Sites Space => space;

    /// <summary>The site at each rank.</summary>
    public int[] Order => order;

    public int Count => order.Length;

    /// <summary>All ranks, in an order that keeps those near in space near in time.</summary>
    public abstract int[] SpatialRanks { get; }

    /// <summary>The first rank of each patch that a thread may take, and then the number of ranks.</summary>
    public int[] PatchStarts { get; private init; } = [0, order.Length];

    /// <summary>The sites in maximin order.</summary>
    public static SiteIndex Create(Sites space, WorkerTeam team)
    {
        if (space.Dimension > Sites.MostForSolvers)
            return new WideIndex(space, WideIndex.CoarseToFine(space));
        var maximin = new MaximinOrder(space, team);
        return new NarrowIndex(space, maximin.Sites, maximin.Sweeps, maximin.Tree);
    }

    /// <summary>The sites in a given order.</summary>
    public static SiteIndex InOrder(Sites space, int[] order, WorkerTeam team)
    {
        if (space.Dimension > Sites.MostForSolvers)
            return new WideIndex(space, order);
        KdTree tree = KdTree.Over(space.Subset(order), team);
        return new NarrowIndex(space, order, [order.Length], tree);
    }

    /// <summary>The inverse of an order.</summary>
    public static int[] Invert(int[] order)
    {
        int[] ranks = new int[order.Length];
        for (int rank = 0; rank < order.Length; rank++)
            ranks[order[rank]] = rank;
        return ranks;
    }

    /// <summary>Nearly the same order in patches, where the index is a plain one in up to three dimensions.</summary>
    public virtual SiteIndex InPatches(WorkerTeam team) => this;

    /// <summary>The least number of ranks, from <paramref name="count"/> up, that cover the whole region evenly.</summary>
    public abstract int EvenPrefix(int count);

    /// <summary>Finds the nearest sites with a rank below <paramref name="bound"/>, nearest first, and returns how many there are.</summary>
    public abstract int Nearest(ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared);

    /// <summary>Hands each rank's nearest predecessors to a sink, on many threads.</summary>
    /// <param name="wanted">How many a rank is to have.</param>
    /// <param name="team">The threads.</param>
    /// <param name="sink">Gets them.</param>
    /// <param name="anyTies">Whether equally near ones may be other than those of <see cref="Nearest"/>, on which seeds' fields rest. That is several times as fast.</param>
    public virtual void Predecessors(int wanted, WorkerTeam team, PredecessorSink sink, bool anyTies = false)
    {
        int[] visit = SpatialRanks;
        team.For(Count, 512, (start, end, worker) =>
        {
            Span<int> nearest = stackalloc int[wanted];
            Span<double> squared = stackalloc double[wanted];
            foreach (int rank in visit.AsSpan(start..end))
                sink(rank, nearest[..Nearest(Space[Order[rank]], rank, nearest, squared)], worker);
        });
    }

    /// <summary>Up to three dimensions.</summary>
    private sealed class NarrowIndex(Sites space, int[] order, List<int> sweeps, KdTree tree) : SiteIndex(space, order)
    {
        public override int EvenPrefix(int count)
        {
            int at = sweeps.BinarySearch(count);
            return sweeps[at < 0 ? ~at : at];
        }

        public override SiteIndex InPatches(WorkerTeam team)
        {
            var patches = new PatchOrder(this, team);
            int[] rankOfSite = Invert(patches.Order);
            return new NarrowIndex(Space, patches.Order, patches.LevelEnds, tree.Renumbered(rank => rankOfSite[Order[rank]]))
            {
                PatchStarts = [.. patches.PatchStarts],
            };
        }

        /// <summary>No seed's field rests on the ties of an order in patches.</summary>
        public override void Predecessors(int wanted, WorkerTeam team, PredecessorSink sink, bool anyTies = false)
        {
            if (anyTies || PatchStarts.Length > 2)
                new PredecessorSearch(tree, wanted, sink).Run(team);
            else
                base.Predecessors(wanted, team, sink);
        }

        public override int[] SpatialRanks => Array.ConvertAll(tree.Items, item => item.Id);

        public override int Nearest(ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared) =>
            ranks.IsEmpty ? 0 : tree.Nearest(tree.Metric.Wrap(Point.From(point)), bound, ranks, squared);
    }
}
