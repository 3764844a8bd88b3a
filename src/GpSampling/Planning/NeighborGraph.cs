using System.Diagnostics;

namespace GpSampling;

/// <summary>Each site's nearest predecessors in maximin order. Rows are ranks in that order.</summary>
internal sealed class NeighborGraph : IDisposable
{
    public const int MaxNeighbors = 255;

    public NeighborGraph(SiteIndex index, int neighbors, WorkerTeam team)
    {
        SiteOfRow = index.Order;
        Neighbors = Fit(neighbors, index.Count);
        Memory = NativeBlock.Allocate((long)index.Count * Neighbors * sizeof(int));
        int[] visit = index.SpatialRanks;
        team.For(index.Count, 512, (start, end, _) =>
        {
            Span<double> squared = stackalloc double[Neighbors];
            foreach (int row in visit.AsSpan(start..end))
            {
                Span<int> found = this[row];
                found[index.Nearest(index.Space[SiteOfRow[row]], row, found, squared)..].Fill(row);
                found.Reverse();
                Debug.Assert(!found.ContainsAnyExceptInRange(0, row), "Neighbours are predecessors.");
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
