using System.Diagnostics;

namespace GpSampling;

/// <summary>Each site's nearest predecessors in maximin order. Rows are ranks in that order.</summary>
internal sealed class NeighborGraph : IDisposable
{
    public const int MaxNeighbors = 255;

    public NeighborGraph(Sites sites, MaximinOrder order, int neighbors, WorkerTeam team)
    {
        SiteOfRow = order.Sites;
        Neighbors = Fit(neighbors, sites.Count);
        Memory = NativeBlock.Allocate((long)sites.Count * Neighbors * sizeof(int));
        team.For(sites.Count, 512, (start, end, _) =>
        {
            Span<double> squared = stackalloc double[Neighbors];
            foreach (Item item in order.Tree.Items.AsSpan(start..end))
            {
                Span<int> found = this[item.Id];
                found[order.Tree.Nearest(item.Point, item.Id, found, squared)..].Fill(item.Id);
                found.Reverse();
                Debug.Assert(!found.ContainsAnyExceptInRange(0, item.Id), "Neighbours are predecessors.");
            }
        });
    }

    public int[] SiteOfRow { get; }

    public int Neighbors { get; }

    public NativeBlock Memory { get; }

    /// <summary>The neighbours of a row, farthest first. An early row that has too few lists itself in front of them.</summary>
    public Span<int> this[int row] => Memory.As<int>()[(long)row * Neighbors, Neighbors];

    /// <summary>No more neighbours than there are other sites, but at least one.</summary>
    public static int Fit(int neighbors, int sites) => Math.Clamp(sites - 1, 1, Require.Between(neighbors, 1, MaxNeighbors));

    public void Dispose() => Memory.Dispose();
}
