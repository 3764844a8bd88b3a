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

    /// <summary>The least number of ranks, from <paramref name="count"/> up, that cover the whole region evenly.</summary>
    public abstract int EvenPrefix(int count);

    /// <summary>Finds the nearest sites with a rank below <paramref name="bound"/>, nearest first, and returns how many there are.</summary>
    public abstract int Nearest(ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared);

    /// <summary>Up to three dimensions.</summary>
    private sealed class NarrowIndex(Sites space, int[] order, List<int> sweeps, KdTree tree) : SiteIndex(space, order)
    {
        public override int EvenPrefix(int count)
        {
            int at = sweeps.BinarySearch(count);
            return sweeps[at < 0 ? ~at : at];
        }

        public override int[] SpatialRanks => Array.ConvertAll(tree.Items, item => item.Id);

        public override int Nearest(ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared) =>
            ranks.IsEmpty ? 0 : tree.Nearest(tree.Metric.Wrap(Point.From(point)), bound, ranks, squared);
    }
}
