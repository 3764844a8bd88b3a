using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// A balanced k-d tree for neighbour search. Node 1 is the root, node n has children 2n and 2n + 1, and all leaves
/// lie at one depth. A search can be limited to the items whose id is below a bound.
/// </summary>
internal sealed class KdTree
{
    // Scanning this many items costs about as much as descending one more level.
    private const int LeafSize = 16;
    private readonly int[] _leastId;
    private readonly int _depth;

    /// <summary>Builds the tree, which keeps and reorders <paramref name="items"/>.</summary>
    public KdTree(Item[] items, Metric metric, WorkerTeam team)
    {
        Items = items;
        Metric = metric;
        while ((long)LeafSize << _depth < items.Length)
            _depth++;
        Boxes = new Box[2 << _depth];
        _leastId = new int[2 << _depth];

        // The top is built a layer at a time, and then each thread takes whole subtrees.
        int top = Math.Min(_depth, 5);
        for (int depth = 0; depth <= top; depth++)
            team.For(1 << depth, items.Length < 4096 ? int.MaxValue : 1, (start, end, _) =>
                Build((1 << depth) + start, (1 << depth) + end, descend: depth == top)
            );
        FindLeastIds();
    }

    private KdTree(KdTree other)
    {
        Items = [.. other.Items];
        Metric = other.Metric;
        Boxes = other.Boxes;
        _depth = other._depth;
        _leastId = new int[Boxes.Length];
    }

    /// <summary>The items, leaf after leaf: an order that keeps neighbours close in memory.</summary>
    public Item[] Items { get; }

    public Box[] Boxes { get; }

    public Metric Metric { get; }

    public int FirstLeaf => 1 << _depth;

    /// <summary>The tree of some sites, with their numbers as ids.</summary>
    public static KdTree Over(Sites sites, WorkerTeam team) => new(Item.Number(sites, team), sites.Metric, team);

    /// <summary>Puts an item into a sorted list of the nearest, and returns the squared distance that the next must beat.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static double Insert(int id, double distance, Span<int> ids, Span<double> squared, ref int found)
    {
        found = Math.Min(found + 1, ids.Length);
        int at = found - 1;
        for (; at > 0 && squared[at - 1] > distance; at--)
        {
            squared[at] = squared[at - 1];
            ids[at] = ids[at - 1];
        }

        squared[at] = distance;
        ids[at] = id;
        return found == ids.Length ? squared[found - 1] : double.PositiveInfinity;
    }

    /// <summary>The stretch of <see cref="Items"/> under a node.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public (int Start, int End) Range(int node)
    {
        int depth = int.Log2(node);
        long place = node - (1 << depth);
        return ((int)((place * Items.Length) >> depth), (int)(((place + 1) * Items.Length) >> depth));
    }

    /// <summary>A copy with new ids.</summary>
    public KdTree Renumbered(Func<int, int> newId)
    {
        var copy = new KdTree(this);
        copy.Renumber(newId);
        return copy;
    }

    /// <summary>Gives each item a new id.</summary>
    public void Renumber(Func<int, int> newId)
    {
        foreach (ref Item item in Items.AsSpan())
            item = item with { Id = newId(item.Id) };
        FindLeastIds();
    }

    /// <summary>Finds the nearest items with an id below <paramref name="bound"/>, nearest first, and returns how many there are.</summary>
    public int Nearest(in Point point, int bound, Span<int> ids, Span<double> squared)
    {
        Span<(int Node, double Squared)> pending = stackalloc (int, double)[32];
        Metric metric = Metric;
        int found = 0;
        int top = 0;
        double reach = double.PositiveInfinity;
        for (pending[top++] = (1, 0); top > 0; )
        {
            (int node, double gap) = pending[--top];
            if (gap >= reach || _leastId[node] >= bound)
                continue;
            if (node < FirstLeaf)
            {
                (int, double Squared) left = (2 * node, metric.Squared(point, Boxes[2 * node]));
                (int, double Squared) right = ((2 * node) + 1, metric.Squared(point, Boxes[(2 * node) + 1]));
                (pending[top++], pending[top++]) = left.Squared <= right.Squared ? (right, left) : (left, right);
                continue;
            }

            (int start, int end) = Range(node);
            foreach (ref readonly Item item in Items.AsSpan(start..end))
            {
                double distance = metric.Squared(point, item.Point);
                if ((distance < reach) & (item.Id < bound))
                    reach = Insert(item.Id, distance, ids, squared, ref found);
            }
        }

        return found;
    }

    /// <summary>The nearest item of all.</summary>
    public (int Id, double Squared) Nearest(in Point point)
    {
        int id = 0;
        double squared = 0;
        Nearest(point, int.MaxValue, new Span<int>(ref id), new Span<double>(ref squared));
        return (id, squared);
    }

    /// <summary>Lists the items with an id below <paramref name="bound"/> inside a ball, in no order, until the list is full. Returns their number.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Within(in Point center, double squaredRadius, int bound, Span<int> ids, Span<double> squared)
    {
        Span<int> pending = stackalloc int[32];
        Metric metric = Metric;
        int found = 0;
        pending[0] = 1;
        for (int top = 1; top > 0; )
        {
            top--;
            int node = pending[top];
            if (_leastId[node] >= bound || metric.Squared(center, Boxes[node]) >= squaredRadius)
                continue;
            if (node < FirstLeaf)
            {
                pending[top] = (2 * node) + 1;
                pending[top + 1] = 2 * node;
                top += 2;
                continue;
            }

            (int start, int end) = Range(node);
            foreach (ref readonly Item item in Items.AsSpan(start..end))
            {
                // Writing always and counting sometimes avoids a branch that cannot be predicted.
                double distance = metric.Squared(center, item.Point);
                ids[found] = item.Id;
                squared[found] = distance;
                found += (distance < squaredRadius) & (item.Id < bound) ? 1 : 0;
                if (found == ids.Length)
                    return found;
            }
        }

        return found;
    }

    /// <summary>The same for the items within some squared distance of a box.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Around(in Box box, double squared, int bound, Span<Item> items, int node = 1, int found = 0)
    {
        var grown = new Box(box.Center, box.Half + Boxes[node].Half);
        if (found == items.Length || _leastId[node] >= bound || Metric.Squared(Boxes[node].Center, grown) >= squared)
            return found;
        if (node < FirstLeaf)
            return Around(box, squared, bound, items, (2 * node) + 1, Around(box, squared, bound, items, 2 * node, found));
        for ((int i, int end) = Range(node); i < end && found < items.Length; i++)
        {
            items[found] = Items[i];
            found += (Items[i].Id < bound ? 1 : 0) & (Metric.Squared(Items[i].Point, box) < squared ? 1 : 0);
        }

        return found;
    }

    /// <summary>Counts the items with an id below <paramref name="bound"/> inside a ball. It may stop once past <paramref name="enough"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Count(in Point center, double squaredRadius, int bound, int enough, int node = 1)
    {
        if (enough < 0 || _leastId[node] >= bound || Metric.Squared(center, Boxes[node]) >= squaredRadius)
            return 0;
        int count = 0;
        if (node < FirstLeaf)
        {
            count = Count(center, squaredRadius, bound, enough, 2 * node);
            return count + Count(center, squaredRadius, bound, enough - count, (2 * node) + 1);
        }

        for ((int i, int end) = Range(node); i < end; i++)
            count += (Items[i].Id < bound) & (Metric.Squared(center, Items[i].Point) < squaredRadius) ? 1 : 0;
        return count;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void FindLeastIds()
    {
        for (int node = Boxes.Length - 1; node >= FirstLeaf; node--)
        {
            _leastId[node] = int.MaxValue;
            for ((int i, int end) = Range(node); i < end; i++)
                _leastId[node] = Math.Min(_leastId[node], Items[i].Id);
        }

        for (int node = FirstLeaf - 1; node >= 1; node--)
            _leastId[node] = Math.Min(_leastId[2 * node], _leastId[(2 * node) + 1]);
    }

    private void Build(int firstNode, int endNode, bool descend)
    {
        for (int node = firstNode; node < endNode; node++)
        {
            (int start, int end) = Range(node);
            Boxes[node] = Box.Around(Items.AsSpan(start..end));
            if (node >= FirstLeaf)
                continue;
            Item.SelectLowest(Items.AsSpan(start..end), Boxes[node].LongestAxis, Range(2 * node).End - start);
            if (descend)
                Build(2 * node, (2 * node) + 2, descend);
        }
    }
}
