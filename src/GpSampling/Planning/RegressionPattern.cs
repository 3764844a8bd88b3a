using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Each supernode's nearest predecessors, and the <i>waves</i> in which patches are fitted, from fine to coarse.
/// The patches of one wave touch different rows, so every sum has one order whatever the threads do.
/// </summary>
internal sealed class RegressionPattern
{
    // A neighbour's score is its squared distance to the nearest member, and this share of that to the centre, which rounds the set.
    private const double CenterWeight = 0.25;

    // Where a level is already filled in, it screens off what lies behind it, so its sites count as farther away.
    private const double OwnLevelPenalty = 1.85;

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

    /// <summary>Scores about half again as many predecessors as are needed, and keeps the best.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void FindNeighbors(int firstNode, int endNode)
    {
        int unknowns = Order.Unknowns;
        int wanted = WorkerTeam.Chunks(MostNeighbors, unknowns) * 3 / 2;
        int[] ranks = new int[3 * wanted];
        double[] squared = new double[ranks.Length];
        ulong[] keys = new ulong[ranks.Length];
        Metric metric = Order.Tree.Metric;
        double reach = 0;
        for (int node = firstNode; node < endNode; node++)
        {
            int bound = Order.NodeStarts[node];
            ReadOnlySpan<Point> members = Order.Points.AsSpan(bound..Order.NodeStarts[node + 1]);
            Point center = Center(members);

            // A ball as wide as the last supernode's is much cheaper to search than a count, and nearly always fits.
            int found = Order.Tree.Within(center, reach, bound, ranks, squared);
            if (found < 0.85 * wanted || found == ranks.Length)
            {
                found = Order.Tree.Nearest(center, bound, ranks.AsSpan(0, wanted), squared);
                reach = found > 0 ? squared[found - 1] : 0;
            }

            double unit = reach > 0 ? 1 / reach : 1;
            int coarser = Order.LevelStart(bound * unknowns) / unknowns;
            for (int i = 0; i < found; i++)
            {
                double least = double.PositiveInfinity;
                foreach (ref readonly Point member in members)
                    least = double.MinNative(least, metric.Squared(member, Order.Points[ranks[i]]));
                double score = (least + (CenterWeight * squared[i])) * (ranks[i] >= coarser ? OwnLevelPenalty : 1);

                // The bits of a float that is not negative sort as it does.
                keys[i] = ((ulong)BitConverter.SingleToUInt32Bits((float)(score * unit)) << 32) | (uint)ranks[i];
            }

            keys.AsSpan(0, found).Sort();
            reach *= Math.Sqrt((1.1 * wanted) / (found + 1));
            Span<int> rows = _neighbors.AsSpan(node * MostNeighbors, this[node].Length);
            for (int i = 0; i < rows.Length; i++)
                rows[i] = ((int)keys[i / unknowns] * unknowns) + (i % unknowns);
        }
    }

    private static Point Center(ReadOnlySpan<Point> members)
    {
        Point sum = default;
        foreach (Point member in members)
            sum = new Point(sum.X + member.X, sum.Y + member.Y, sum.Z + member.Z);
        return new Point(sum.X / members.Length, sum.Y / members.Length, sum.Z / members.Length);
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
