using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// One thread's search for the predecessors that supernodes are fitted to. It scores about half again as many as are needed, and
/// keeps the best. Consecutive supernodes lie side by side, so a <i>pool</i> from one walk through the tree serves several.
/// </summary>
internal sealed class SupernodeNeighbors
{
    // A neighbour's score is its squared distance to the nearest member, and this share of that to the centre, which rounds the set.
    private const double CenterWeight = 0.25;

    // Where a level is already filled in, it screens off what lies behind it, so its sites count as farther away.
    private const double OwnLevelPenalty = 1.85;

    // A pool reaches this much farther than one supernode's ball, and is aimed at up to this many supernodes.
    private const double PoolRadius = 1.6;
    private const int PoolNodes = 16;

    // Scores in units of the reach lie below (1 + CenterWeight) · OwnLevelPenalty, so this many buckets hold one or two each.
    private const int Buckets = 256;
    private const float BucketsPerUnit = 110;

    private readonly RegressionOrder _order;
    private readonly Metric _metric;
    private readonly int _wanted;
    private readonly int[] _ranks;
    private readonly double[] _squared;
    private readonly Item[] _pool;
    private readonly Item[] _found;
    private readonly ulong[] _keys;
    private readonly ulong[] _sorted;
    private int _pooled;
    private int _poolBound;
    private Point _poolCenter;
    private double _poolRadius;

    // The squared radius of a ball that holds about as many predecessors as are wanted.
    private double _reach;

    public SupernodeNeighbors(RegressionOrder order, int mostNeighbors)
    {
        _order = order;
        _metric = order.Tree.Metric;
        _wanted = WorkerTeam.Chunks(mostNeighbors, order.Unknowns) * 3 / 2;
        _found = new Item[3 * _wanted];
        _keys = new ulong[_found.Length];
        _sorted = new ulong[_found.Length];
        _pool = new Item[4 * _found.Length];
        _ranks = new int[_pool.Length];
        _squared = new double[_pool.Length];
    }

    /// <summary>Fills in the best rows, best first.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Find(int node, Span<int> rows)
    {
        int unknowns = _order.Unknowns;
        ReadOnlySpan<Point> members = Members(node);
        int found = Candidates(node, Center(members));
        double unit = _reach > 0 ? 1 / _reach : 1;
        int coarser = _order.LevelStart(_order.FirstRow(node)) / unknowns;
        Metric metric = _metric;
        for (int i = 0; i < found; i++)
        {
            ref readonly Item other = ref _found[i];
            double least = double.PositiveInfinity;
            foreach (ref readonly Point member in members)
                least = double.MinNative(least, metric.Squared(member, other.Point));
            double score = (least + (CenterWeight * _squared[i])) * (other.Id >= coarser ? OwnLevelPenalty : 1);

            // The bits of a float that is not negative sort as it does.
            _keys[i] = ((ulong)BitConverter.SingleToUInt32Bits((float)(score * unit)) << 32) | (uint)other.Id;
        }

        Sort(_keys.AsSpan(0, found), _sorted);
        _reach *= Math.Sqrt((1.1 * _wanted) / (found + 1));
        for (int row = 0, place = 0; row < rows.Length; place++)
        {
            for (int unknown = 0; unknown < unknowns && row < rows.Length; unknown++, row++)
                rows[row] = ((int)_sorted[place] * unknowns) + unknown;
        }
    }

    private static Point Center(ReadOnlySpan<Point> members)
    {
        Point sum = default;
        foreach (Point member in members)
            sum = new Point(sum.X + member.X, sum.Y + member.Y, sum.Z + member.Z);
        return new Point(sum.X / members.Length, sum.Y / members.Length, sum.Z / members.Length);
    }

    /// <summary>By buckets of score and then by insertion, which is several times as fast as the library's sort for these short, even lists.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Sort(ReadOnlySpan<ulong> keys, Span<ulong> sorted)
    {
        static int Bucket(ulong key) =>
            Math.Min(Buckets - 1, (int)(BucketsPerUnit * BitConverter.UInt32BitsToSingle((uint)(key >> 32))));

        Span<int> starts = stackalloc int[Buckets + 1];
        foreach (ulong key in keys)
            starts[Bucket(key) + 1]++;
        for (int bucket = 0; bucket < Buckets; bucket++)
            starts[bucket + 1] += starts[bucket];
        foreach (ulong key in keys)
            sorted[starts[Bucket(key)]++] = key;

        for (int i = 1; i < keys.Length; i++)
        {
            ulong key = sorted[i];
            int at = i;
            for (; at > 0 && sorted[at - 1] > key; at--)
                sorted[at] = sorted[at - 1];
            sorted[at] = key;
        }
    }

    private ReadOnlySpan<Point> Members(int node) => _order.Points.AsSpan(_order.NodeStarts[node].._order.NodeStarts[node + 1]);

    /// <summary>Lists the predecessors around a centre, with their squared distances, and returns their number.</summary>
    private int Candidates(int node, in Point center)
    {
        // A ball as wide as the last supernode's is much cheaper to search than a count, and nearly always fits.
        int bound = _order.NodeStarts[node];
        if (bound > _poolBound || Math.Sqrt(_metric.Squared(center, _poolCenter)) + Math.Sqrt(_reach) >= _poolRadius)
            FillPool(node, center);
        int found = FromPool(center, bound);
        if (found >= 0.85 * _wanted && found < _found.Length)
            return found;

        found = _order.Tree.Nearest(center, bound, _ranks.AsSpan(0, _wanted), _squared);
        _reach = found > 0 ? _squared[found - 1] : 0;
        for (int i = 0; i < found; i++)
            _found[i] = new Item(_order.Points[_ranks[i]], _ranks[i]);
        return found;
    }

    /// <summary>Pools the ball around this supernode and the next ones, as far as they lie close. An overfull pool counts as empty.</summary>
    private void FillPool(int node, in Point center)
    {
        double radius = Math.Sqrt(_reach);
        double slack = (PoolRadius - 1) * radius;
        int last = node;
        while (
            last + 1 < Math.Min(_order.Nodes, node + PoolNodes)
            && _metric.Squared(center, Members(last + 1)[0]) < 4 * slack * slack
        )
            last++;

        _poolBound = _order.NodeStarts[last];
        _poolCenter = Center(_order.Points.AsSpan(_order.NodeStarts[node].._order.NodeStarts[last + 1]));
        double away = Math.Sqrt(_metric.Squared(center, _poolCenter));
        _poolRadius = radius + (last == node ? 0 : Math.Max(slack, away));
        _pooled = _order.Tree.Within(_poolCenter, _poolRadius * _poolRadius, _poolBound, _ranks, _squared) % _pool.Length;
        for (int i = 0; i < _pooled; i++)
            _pool[i] = new Item(_order.Points[_ranks[i]], _ranks[i]);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int FromPool(Point center, int bound)
    {
        Metric metric = _metric;
        double reach = _reach;
        Span<Item> found = _found;
        Span<double> squared = _squared;
        int count = 0;
        foreach (ref readonly Item item in _pool.AsSpan(0, _pooled))
        {
            // Writing always and counting sometimes avoids a branch that cannot be predicted.
            double distance = metric.Squared(center, item.Point);
            found[count] = item;
            squared[count] = distance;
            count += (distance < reach) & (item.Id < bound) ? 1 : 0;
            if (count == found.Length)
                break;
        }

        return count;
    }
}
