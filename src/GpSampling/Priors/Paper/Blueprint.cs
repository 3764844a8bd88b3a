namespace GpSampling;

/// <summary>The colouring for one ρ and the row order that follows from it: enough to know a plan's cost, in O(N) memory.</summary>
internal sealed class Blueprint
{
    // Owners for single rows over two levels lower the error about fivefold. A third level adds little.
    private const int NearLevels = 2;

    public Blueprint(Supernodes supernodes, RecoveryOptions options)
    {
        Supernodes = supernodes;
        Options = options with { Basis = supernodes.Hierarchy.Basis };
        int blockSize = supernodes.BlockSize;
        int colorsPerLevel = ColorsPerLevel(options.Rho!.Value, supernodes.Sites.Dimension, blockSize);
        RefuseHopelessSize(colorsPerLevel);
        List<Supernode> tiles = [];
        List<int> firstTile = [];
        foreach (Supernode[] nodes in supernodes.Levels)
        {
            int[] colors = Coloring.Assign(nodes, colorsPerLevel, supernodes.Sites.Metric, options.Team ?? WorkerTeam.Shared);
            foreach (IGrouping<int, int> color in Enumerable.Range(0, nodes.Length).GroupBy(node => colors[node]))
            {
                firstTile.Add(tiles.Count);
                tiles.AddRange(color.Select(node => nodes[node]));
            }
        }

        firstTile.Add(tiles.Count);
        Tiles = [.. tiles];
        if ((long)Tiles.Length * blockSize * TileKernels.PanelWidth > int.MaxValue)
            throw Require.OutOfRange(
                "sites",
                $"These sites need {(long)Tiles.Length * blockSize:N0} rows with padding, over the limit of {int.MaxValue / TileKernels.PanelWidth:N0}."
            );

        // A row beyond the rank keeps its place in the factor but joins no probe.
        int[] rowOfSite = new int[supernodes.Sites.Count];
        Signs = new sbyte[Tiles.Length * blockSize];
        int lastProbed = 0;
        for (int tile = 0; tile < Tiles.Length; tile++)
        {
            for (int slot = 0; slot < Tiles[tile].Count; slot++)
            {
                int row = (tile * blockSize) + slot;
                rowOfSite[supernodes.Hierarchy.Sites[supernodes.Members[Tiles[tile].Start + slot].Id]] = row;
                if (Rank < (options.Rank ?? int.MaxValue))
                {
                    Signs[row] = RandomSign(row);
                    lastProbed = tile;
                    Rank = Rank + 1;
                }
            }
        }

        int nearColors = options.Supernodes || blockSize == 1 || firstTile.Count > Tiles.Length ? 0 : NearLevels * colorsPerLevel;
        Layout = new TileLayout(blockSize, [.. firstTile], firstTile.FindIndex(first => first > lastProbed), nearColors);
        Transform = new BasisTransform(
            rowOfSite,
            Layout.Rows,
            Array.ConvertAll(supernodes.Hierarchy.Rotations, r =>
                r with
                {
                    First = rowOfSite[r.First],
                    Second = rowOfSite[r.Second],
                }
            )
        );
    }

    public Supernodes Supernodes { get; }

    /// <summary>The options, with ρ and the basis settled.</summary>
    public RecoveryOptions Options { get; }

    /// <summary>The supernode behind each tile.</summary>
    public Supernode[] Tiles { get; }

    public TileLayout Layout { get; }

    public BasisTransform Transform { get; }

    /// <summary>The weight of each row in its colour's probe: ±1, or 0 for a row without a column.</summary>
    public sbyte[] Signs { get; }

    /// <summary>The number of columns.</summary>
    public int Rank { get; }

    /// <summary>
    /// The supernodal colours of a level. It holds half the functions so far, and members of a plain colour are 2ρ of
    /// their spacings apart. With fewer than three, touching supernodes would share a colour all over.
    /// </summary>
    public static int ColorsPerLevel(double rho, int dimension, int blockSize) =>
        (int)Math.Clamp(Math.Round(Math.Pow(2 * rho, dimension) / 2 / blockSize), 3, Sites.MaxCount);

    /// <summary>The inverse of <see cref="ColorsPerLevel"/>.</summary>
    public static double RhoFor(double colors, int dimension, int blockSize) =>
        Math.Pow(2 * colors * blockSize, 1.0 / dimension) / 2;

    /// <summary>Colouring for a huge ρ is itself costly, so a plan that is twice over the memory limit is refused before it.</summary>
    private void RefuseHopelessSize(int colorsPerLevel)
    {
        double values = 0;
        double columns = 0;
        foreach (Supernode[] level in Supernodes.Levels)
        {
            double added = Math.Min(level.Length, colorsPerLevel) * Supernodes.BlockSize;
            values += (double)level.Length * Supernodes.BlockSize * Math.Min(columns + (added / 2), Options.Rank ?? int.MaxValue);
            columns += added;
        }

        if (values > MemoryLimitException.Allowed(Options.MaxBytes) / 4.0)
            MemoryLimitException.ThrowIfOver((long)(values * sizeof(double)), Options.MaxBytes);
    }

    /// <summary>With random signs the tails of a colour's other columns partly cancel in each row, where equal signs would add them up.</summary>
    private static sbyte RandomSign(int row)
    {
        ulong mixed = (ulong)row * 0x9E3779B97F4A7C15;
        return (sbyte)((((mixed ^ (mixed >> 32)) * 0xD6E8FEB86659FD93) >> 63) == 0 ? 1 : -1);
    }
}
