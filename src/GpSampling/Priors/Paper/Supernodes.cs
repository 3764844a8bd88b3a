namespace GpSampling;

/// <summary>A group of at most B functions of one level that lie close together. As rows of a factor, it is a tile.</summary>
/// <param name="Start">Where its members begin in <see cref="Supernodes.Members"/>.</param>
/// <param name="Count">How many there are.</param>
/// <param name="Center">The middle of their bounding box.</param>
/// <param name="Radius">The distance from there to a corner.</param>
internal readonly record struct Supernode(int Start, int Count, Point Center, double Radius);

/// <summary>The supernodes of a hierarchy, level by level, each level in a spatial order. They do not depend on ρ.</summary>
internal sealed class Supernodes
{
    // The rows of a tile share their owners, which is sound only while few coarser functions lie among them.
    // A supernode with more than the allowance in a ball somewhat larger than itself is split.
    private const double Surroundings = 1.5;
    private readonly int _allowance;

    public Supernodes(Sites sites, Basis basis, int blockSize, WorkerTeam team)
        : this(sites, Hierarchy.Create(sites, basis, team), blockSize, team) { }

    public Supernodes(Sites sites, Hierarchy hierarchy, int blockSize, WorkerTeam team)
    {
        Sites = sites;
        BlockSize = blockSize;
        Hierarchy = hierarchy;
        _allowance = (int)(Math.Pow(Surroundings, sites.Dimension) * (sites.Dimension == 3 ? 12 : 6) * blockSize);
        Members = Item.Number(Hierarchy.Centers);
        int[] ends = Hierarchy.LevelEnds;
        Levels = new Supernode[ends.Length][];
        team.For(ends.Length, 1, (item, _, _) =>
        {
            int level = ends.Length - 1 - item;
            int start = level == 0 ? 0 : ends[level - 1];
            List<Supernode> found = [];
            Group(start, ends[level] - start, start, found);
            Levels[level] = [.. found];
        });
    }

    public Sites Sites { get; }

    public int BlockSize { get; }

    public Hierarchy Hierarchy { get; }

    /// <summary>The functions, supernode after supernode.</summary>
    public Item[] Members { get; }

    public Supernode[][] Levels { get; }

    private void Group(int start, int count, int coarser, List<Supernode> found)
    {
        Span<Item> items = Members.AsSpan(start, count);
        Box box = Box.Around(items);
        int low;
        if (count > BlockSize)
        {
            low = WorkerTeam.Chunks(count, BlockSize) / 2 * BlockSize;
            Item.SelectLowest(items, box.LongestAxis, low);
        }
        else if (Hierarchy.Tree.Count(box.Center, Math.Pow(Surroundings * box.Radius, 2), coarser, _allowance) > _allowance)
        {
            low = Item.Bisect(items, box);
        }
        else
        {
            Arrange(items, 0);
            found.Add(new Supernode(start, count, box.Center, box.Radius));
            return;
        }

        Group(start, low, coarser, found);
        Group(start + low, count - low, coarser, found);
    }

    /// <summary>Gives each slot the same corner in every supernode, so that a slot's members lie as far apart as the supernodes do.</summary>
    private void Arrange(Span<Item> items, int axis)
    {
        if (items.Length < 2)
            return;
        Item.SelectLowest(items, axis, items.Length / 2);
        Arrange(items[..(items.Length / 2)], (axis + 1) % Sites.Dimension);
        Arrange(items[(items.Length / 2)..], (axis + 1) % Sites.Dimension);
    }
}
