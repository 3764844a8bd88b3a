using System.Diagnostics;

namespace GpSampling;

/// <summary>Each site's nearest predecessors in maximin order. Rows are ranks in that order.</summary>
internal sealed class NeighborGraph : IDisposable
{
    public const int MaxNeighbors = 255;

    public NeighborGraph(SiteIndex index, int neighbors, WorkerTeam team, bool anyTies = false)
    {
        SiteOfRow = index.Order;
        Neighbors = Fit(neighbors, index.Count);
        Memory = NativeBlock.Allocate((long)index.Count * Neighbors * sizeof(int));
        index.Predecessors(Neighbors, team, Take, anyTies);
    }

    public int[] SiteOfRow { get; }

    public int Neighbors { get; }

    public NativeBlock Memory { get; }

    /// <summary>The neighbours of a row, farthest first. An early row that has too few lists itself in front of them.</summary>
    public Span<int> this[int row] => Memory.As<int>()[(long)row * Neighbors, Neighbors];

    /// <summary>No more neighbours than there are other sites, but at least one.</summary>
    public static int Fit(int neighbors, int sites) => Math.Clamp(sites - 1, 1, Require.Between(neighbors, 1, MaxNeighbors));

    public void Dispose() => Memory.Dispose();

    private void Take(int row, ReadOnlySpan<int> nearest, int worker)
    {
        Span<int> found = this[row];
        nearest.CopyTo(found);
        found[nearest.Length..].Fill(row);
        found.Reverse();
        Debug.Assert(!found.ContainsAnyExceptInRange(0, row), "Neighbours are predecessors.");
    }
}
