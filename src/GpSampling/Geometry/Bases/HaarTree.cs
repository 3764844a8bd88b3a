namespace GpSampling;

/// <summary>
/// The Haar basis of a point set. Boxes are halved until they hold one site. Each box gives one wavelet, the
/// difference of its halves, and the constant comes first. Functions are ordered by the size of their box.
/// </summary>
internal sealed class HaarTree
{
    private readonly Node[] _nodes;
    private int _made;
    private int _rotated;

    public HaarTree(Item[] items)
    {
        int count = items.Length;
        _nodes = new Node[count];
        Rotations = new Rotation[count - 1];
        _made = 1;
        Point middle = Box.Around(items).Center;
        _nodes[0] = new Node(middle, double.PositiveInfinity, Parent: 0, Site: Split(items, parent: 0));

        int[] order = [.. Enumerable.Range(0, count)];
        int[] rank = new int[count];
        Array.Sort(Array.ConvertAll(order, node => (-_nodes[node].Size, node)), order);
        for (int i = 0; i < count; i++)
            rank[order[i]] = i;
        Centers = Array.ConvertAll(order, node => _nodes[node].Center);
        Sites = Array.ConvertAll(order, node => _nodes[node].Site);
        Parents = Array.ConvertAll(order, node => rank[_nodes[node].Parent]);

        double floor = double.PositiveInfinity;
        for (int i = 1; i < count; i++)
        {
            if (_nodes[order[i]].Size < floor)
            {
                Cuts.Add(i);
                floor = 0.9 * _nodes[order[i]].Size;
            }
        }

        Cuts.Add(count);
    }

    public Point[] Centers { get; }

    public int[] Sites { get; }

    public int[] Parents { get; }

    /// <summary>The places where the size drops, so that a level may end there.</summary>
    public List<int> Cuts { get; } = [];

    public Rotation[] Rotations { get; }

    /// <summary>Makes the wavelets inside a box, and returns the site that is left holding its normalised sum.</summary>
    private int Split(Span<Item> items, int parent)
    {
        if (items.Length == 1)
            return items[0].Id;
        Box box = Box.Around(items);
        int node = _made++;
        int low = Item.Bisect(items, box);
        int first = Split(items[..low], node);
        int second = Split(items[low..], node);
        _nodes[node] = new Node(box.Center, box.Radius, parent, second);
        Rotations[_rotated++] = new Rotation(
            first,
            second,
            Math.Sqrt((double)low / items.Length),
            Math.Sqrt((double)(items.Length - low) / items.Length)
        );
        return first;
    }

    private readonly record struct Node(Point Center, double Size, int Parent, int Site);
}
