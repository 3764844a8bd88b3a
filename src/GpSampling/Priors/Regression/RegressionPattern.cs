namespace GpSampling;

/// <summary>
/// Each supernode's nearest predecessors, and the <i>waves</i> in which patches are fitted, from fine to coarse.
/// The patches of one wave touch different rows, so every sum has one order whatever the threads do.
/// </summary>
internal sealed class RegressionPattern
{
    private readonly int[] _neighbors;

    public RegressionPattern(RegressionOrder order, int mostNeighbors, WorkerTeam team)
    {
        Order = order;
        MostNeighbors = mostNeighbors;
        _neighbors = GC.AllocateUninitializedArray<int>(checked(order.Nodes * mostNeighbors));
        team.For(order.Nodes, 256, (start, end, _) => FindNeighbors(start, end));
        Waves = [.. Enumerable.Range(0, order.LevelEnds.Length).Select(_ => Array.Empty<int[]>())];
        team.For(Waves.Length, 1, (item, _, _) => Waves[^(item + 1)] = Schedule(Waves.Length - 1 - item));
    }

    public RegressionOrder Order { get; }

    /// <summary>The most rows that a supernode is fitted to.</summary>
    public int MostNeighbors { get; }

    /// <summary>For each level its waves, and for each wave its patches.</summary>
    public int[][][] Waves { get; }

    /// <summary>The neighbours of a supernode as rows, nearest first.</summary>
    public ReadOnlySpan<int> this[int node] =>
        _neighbors.AsSpan(node * MostNeighbors, Math.Min(MostNeighbors, Order.FirstRow(node)));

    private void FindNeighbors(int firstNode, int endNode)
    {
        var search = new SupernodeNeighbors(Order, MostNeighbors);
        for (int node = firstNode; node < endNode; node++)
            search.Find(node, _neighbors.AsSpan(node * MostNeighbors, this[node].Length));
    }

    /// <summary>A patch goes in the wave after the last one that touches any of its rows.</summary>
    private int[][] Schedule(int level)
    {
        int[] lastWave = new int[Order.LevelEnds[level]];
        List<List<int>> waves = [];
        for (int patch = Order.LevelPatches[level + 1] - 1; patch >= Order.LevelPatches[level]; patch--)
        {
            int firstNode = Order.PatchStarts[patch];
            int endNode = Order.PatchStarts[patch + 1];
            int wave = 0;
            foreach (int last in lastWave.AsSpan(Order.FirstRow(firstNode)..Order.FirstRow(endNode)))
                wave = Math.Max(wave, last);
            for (int node = firstNode; node < endNode; node++)
            {
                foreach (int row in this[node])
                    wave = Math.Max(wave, lastWave[row]);
            }

            for (int node = firstNode; node < endNode; node++)
            {
                foreach (int row in this[node])
                    lastWave[row] = wave + 1;
            }

            if (wave == waves.Count)
                waves.Add([]);
            waves[wave].Add(patch);
        }

        return [.. waves.Select(wave => wave.ToArray())];
    }
}
