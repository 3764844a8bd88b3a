namespace GpSampling;

/// <summary>Sites of a lattice, one period apart, that share a row of the factor.</summary>
/// <param name="Level">Its lattice, from the coarsest.</param>
/// <param name="Stage">Within a level, sites are conditioned on coarser ones and on earlier stages.</param>
/// <param name="First">The first site's index in the lattice.</param>
/// <param name="Counts">The sites along each axis.</param>
/// <param name="Terms">The neighbours of each site.</param>
/// <param name="Twin">An earlier box with the same values, as across the seam of a periodic axis, or −1.</param>
internal readonly record struct StencilBox(int Level, int Stage, Index3 First, Index3 Counts, int Terms, int Twin);

/// <summary>All of a factor with repeating rows but its values: lattices from coarse to fine, and the boxes that tile their new sites.</summary>
internal sealed class StencilPattern
{
    private readonly int[] _offsets;
    private readonly int[] _termStarts;
    private readonly int[] _valueStarts;

    /// <param name="grid">A full grid.</param>
    /// <param name="lattices">The step and the period of each lattice.</param>
    /// <param name="boxes">In the order of their levels and stages.</param>
    /// <param name="neighbors">Box after box, the neighbours of its first site, by their numbers in its lattice.</param>
    public StencilPattern(Sites grid, (Index3 Step, Index3 Period)[] lattices, StencilBox[] boxes, int[] neighbors)
    {
        Grid = grid;
        Boxes = boxes;
        Neighbors = neighbors;
        Lattices = Arrange(grid, lattices);
        _offsets = new int[neighbors.Length];
        _termStarts = new int[boxes.Length + 1];
        _valueStarts = new int[boxes.Length];
        List<int>[] stages = Array.ConvertAll(Lattices, _ => new List<int>());
        foreach ((int b, StencilBox box) in boxes.Index())
        {
            PlaneLattice lattice = Lattices[box.Level];
            _termStarts[b + 1] = _termStarts[b] + box.Terms;
            _valueStarts[b] = box.Twin < 0 ? Values : _valueStarts[box.Twin];
            Values += box.Twin < 0 ? box.Terms + 1 : 0;
            MostNeighbors = Math.Max(MostNeighbors, box.Terms);
            int origin = lattice.Place(box.First);
            for (int term = _termStarts[b]; term < _termStarts[b + 1]; term++)
                _offsets[term] = lattice.Place(lattice.Shape.CellAt(neighbors[term])) - origin;
            List<int> bounds = stages[box.Level];
            if (bounds.Count == 0)
                bounds.Add(b);
            if (b + 1 == boxes.Length || (boxes[b + 1].Level, boxes[b + 1].Stage) != (box.Level, box.Stage))
                bounds.Add(b + 1);
        }

        Stages = Array.ConvertAll(stages, bounds => bounds.ToArray());
    }

    public Sites Grid { get; }

    public PlaneLattice[] Lattices { get; }

    public StencilBox[] Boxes { get; }

    public int[] Neighbors { get; }

    /// <summary>For each level, the first box of each stage, and then the end of the last.</summary>
    public int[][] Stages { get; }

    /// <summary>The values of all distinct rows. A row has a value for each neighbour, and then its pivot.</summary>
    public int Values { get; }

    public int MostNeighbors { get; } = 1;

    /// <summary>The places that a sweep needs for one vector.</summary>
    public int Places => Lattices[^1].End;

    public long Bytes => (Values * 8L) + (Neighbors.Length * 8L) + (Boxes.Length * 48L) + (Places * 8L);

    public ReadOnlySpan<int> NeighborsOf(int box) => Neighbors.AsSpan(_termStarts[box].._termStarts[box + 1]);

    /// <summary>From the place of any of a box's sites to those of its neighbours.</summary>
    public ReadOnlySpan<int> OffsetsOf(int box) => _offsets.AsSpan(_termStarts[box].._termStarts[box + 1]);

    public int ValueStart(int box) => _valueStarts[box];

    private static PlaneLattice[] Arrange(Sites grid, (Index3 Step, Index3 Period)[] levels)
    {
        var lattices = new PlaneLattice[levels.Length];
        for (int level = 0, start = 0; level < levels.Length; level++)
        {
            lattices[level] = new PlaneLattice(Index3.ShapeOf(grid), levels[level].Step, levels[level].Period, start);
            start = (int)Region<double>.Padded(lattices[level].End);
        }

        return lattices;
    }
}
