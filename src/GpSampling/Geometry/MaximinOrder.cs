using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Orders sites so that each is about as far as possible from all before it. The first sixteenth is exact.
/// After that each sweep through space takes every site within a tenth of the largest distance, which keeps to the cache.
/// </summary>
internal sealed class MaximinOrder
{
    private const double Taken = -1;

    // By position in the tree: the squared distance to the nearest ordered site, and that site's rank.
    private readonly double[] _gap;
    private readonly int[] _nearest;

    // By node: the largest gap below it.
    private readonly double[] _widest;
    private int _count;

    public MaximinOrder(Sites sites, WorkerTeam team)
        : this(KdTree.Over(sites, team)) { }

    /// <summary>Takes over a tree whose ids are the sites' numbers.</summary>
    public MaximinOrder(KdTree tree)
    {
        int count = tree.Items.Length;
        Tree = tree;
        Sites = new int[count];
        Parents = new int[count];
        _nearest = new int[count];
        _gap = new double[count];
        _widest = new double[Tree.Boxes.Length];
        Array.Fill(_gap, double.PositiveInfinity);
        Array.Fill(_widest, double.PositiveInfinity);

        Take(Enumerable.Range(0, count).MinBy(i => tree.Metric.Squared(Tree.Items[i].Point, Tree.Boxes[1].Center)));
        while (_count < count)
        {
            Sweeps.Add(_count);
            Sweep(1, _widest[1] * (_count < Math.Max(256, count / 16) ? 1 - 1e-9 : 0.81));
        }

        Sweeps.Add(_count);
        int[] rank = _nearest;
        for (int i = 0; i < count; i++)
            rank[Sites[i]] = i;
        Tree.Renumber(site => rank[site]);
    }

    /// <summary>The site at each rank.</summary>
    public int[] Sites { get; }

    /// <summary>For each rank, the rank of the nearest site before it.</summary>
    public int[] Parents { get; }

    /// <summary>The ranks at which a sweep ends. Within a sweep the order is spatial, so a level may end only there.</summary>
    public List<int> Sweeps { get; } = [];

    /// <summary>The sites, with their ranks as ids.</summary>
    public KdTree Tree { get; }

    private void Sweep(int node, double threshold)
    {
        if (node < Tree.FirstLeaf && _widest[node] >= threshold)
        {
            Sweep(2 * node, threshold);
            Sweep((2 * node) + 1, threshold);
            return;
        }

        while (_widest[node] >= threshold)
        {
            int position = Tree.Range(node).Start;
            while (_gap[position] < (1 - 1e-9) * _widest[node] || _gap[position] < threshold)
                position++;
            Take(position);
        }
    }

    private void Take(int position)
    {
        Debug.Assert(_gap[position] != Taken, "A site is ordered once.");
        Sites[_count] = Tree.Items[position].Id;
        Parents[_count] = _nearest[position];
        if (_count % 4096 == 0)
            Interruption.Check();
        _gap[position] = Taken;
        Shrink(1, Tree.Items[position].Point, position);
        _count++;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Shrink(int node, in Point point, int position)
    {
        (int start, int end) = Tree.Range(node);
        double widest = Taken;
        if (node < Tree.FirstLeaf)
        {
            int middle = Tree.Range(2 * node).End;
            if ((position >= start && position < middle) || Tree.Metric.Squared(point, Tree.Boxes[2 * node]) < _widest[2 * node])
                Shrink(2 * node, point, position);
            if (
                (position >= middle && position < end)
                || Tree.Metric.Squared(point, Tree.Boxes[(2 * node) + 1]) < _widest[(2 * node) + 1]
            )
                Shrink((2 * node) + 1, point, position);
            widest = double.MaxNative(_widest[2 * node], _widest[(2 * node) + 1]);
        }
        else
        {
            for (int i = start; i < end; i++)
            {
                double distance = Tree.Metric.Squared(point, Tree.Items[i].Point);
                if (distance < _gap[i])
                {
                    _gap[i] = distance;
                    _nearest[i] = _count;
                }
                widest = double.MaxNative(widest, _gap[i]);
            }
        }

        _widest[node] = widest;
    }
}
