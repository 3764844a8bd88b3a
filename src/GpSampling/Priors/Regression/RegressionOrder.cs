namespace GpSampling;

/// <summary>
/// The rows of a regression, from coarse to fine. Nearby sites of one level form a supernode, which shares its neighbours,
/// and nearby supernodes a <i>patch</i>, which one thread fits in turn while their rows are in its cache.
/// A level's patches are scrambled, so that few of them wait for each other.
/// </summary>
internal sealed class RegressionOrder
{
    // Enough patches in a level to keep many threads busy, and none so large that its rows outgrow the last cache.
    private const int PatchesPerLevel = 128;
    private const int MostPatchRows = 1024;

    /// <summary>Orders the sites, and takes over their tree.</summary>
    public RegressionOrder(Sites sites, KdTree tree, int unknownsPerSite, int blockSize, WorkerTeam team)
    {
        Unknowns = unknownsPerSite;
        int sitesPerNode = Math.Max(1, blockSize / unknownsPerSite);
        RowsPerNode = sitesPerNode * unknownsPerSite;
        var supernodes = new Supernodes(sites, Hierarchy.OfPoints(sites, tree), sitesPerNode, team);
        Points = new Point[sites.Count];
        RowOfUnknown = new int[sites.Count * unknownsPerSite];
        int[] rankOf = new int[sites.Count];
        List<int> nodeStarts = [0];
        List<int> patchStarts = [0];
        List<int> levelPatches = [0];
        foreach (Supernode[] level in supernodes.Levels)
        {
            int perPatch = Math.Clamp(level.Length / PatchesPerLevel, 1, MostPatchRows / RowsPerNode);
            foreach ((_, Supernode[] patch) in level.Chunk(perPatch).Index().OrderBy(entry => Scramble(entry.Index)))
            {
                foreach (Supernode node in patch)
                {
                    int rank = nodeStarts[^1];
                    foreach (Item member in supernodes.Members.AsSpan(node.Start, node.Count))
                    {
                        rankOf[member.Id] = rank;
                        Points[rank] = member.Point;
                        for (int unknown = 0; unknown < unknownsPerSite; unknown++)
                            RowOfUnknown[(supernodes.Hierarchy.Sites[member.Id] * unknownsPerSite) + unknown] =
                                (rank * unknownsPerSite) + unknown;
                        rank++;
                    }

                    nodeStarts.Add(rank);
                }

                patchStarts.Add(nodeStarts.Count - 1);
            }

            levelPatches.Add(patchStarts.Count - 1);
        }

        NodeStarts = [.. nodeStarts];
        PatchStarts = [.. patchStarts];
        LevelPatches = [.. levelPatches];
        LevelEnds = Array.ConvertAll(supernodes.Hierarchy.LevelEnds, end => end * unknownsPerSite);
        Tree = supernodes.Hierarchy.Tree;
        Tree.Renumber(maximinRank => rankOf[maximinRank]);
    }

    /// <summary>The unknowns at each site. The site of rank r has the rows from r times this.</summary>
    public int Unknowns { get; }

    /// <summary>The most rows in a supernode.</summary>
    public int RowsPerNode { get; }

    public int[] RowOfUnknown { get; }

    /// <summary>The position of each rank.</summary>
    public Point[] Points { get; }

    /// <summary>The sites, with their ranks as ids.</summary>
    public KdTree Tree { get; }

    /// <summary>The first rank of each supernode, and then the number of sites.</summary>
    public int[] NodeStarts { get; }

    /// <summary>The first supernode of each patch, and then their number.</summary>
    public int[] PatchStarts { get; }

    /// <summary>The first patch of each level, and then their number.</summary>
    public int[] LevelPatches { get; }

    /// <summary>The row after each level.</summary>
    public int[] LevelEnds { get; }

    public int Rows => RowOfUnknown.Length;

    public int Nodes => NodeStarts.Length - 1;

    public int FirstRow(int node) => NodeStarts[node] * Unknowns;

    /// <summary>The first row of the level that a row is in.</summary>
    public int LevelStart(int row)
    {
        int level = LevelEnds.Length - 1;
        while (level > 0 && LevelEnds[level - 1] > row)
            level--;
        return level > 0 ? LevelEnds[level - 1] : 0;
    }

    public int RowCount(int node) => FirstRow(node + 1) - FirstRow(node);

    /// <summary>Pairs each site with a nearest coarser one. Among those about as near, the smallest cluster wins, which keeps clusters even.</summary>
    public Averages CreateAverages()
    {
        const double AboutAsNear = 1.3;
        int[] partners = new int[Rows];
        double[] cosines = new double[Rows];
        int[] cluster = [.. Enumerable.Repeat(1, Points.Length)];
        Span<int> nearest = stackalloc int[6];
        Span<double> squared = stackalloc double[6];
        for (int level = LevelEnds.Length - 1; level > 0; level--)
        {
            int coarser = LevelEnds[level - 1] / Unknowns;
            for (int rank = (LevelEnds[level] / Unknowns) - 1; rank >= coarser; rank--)
            {
                int found = Tree.Nearest(Points[rank], coarser, nearest, squared);
                int parent = nearest[0];
                for (int i = 1; i < found && squared[i] <= AboutAsNear * squared[0]; i++)
                    parent = cluster[nearest[i]] < cluster[parent] ? nearest[i] : parent;
                for (int unknown = 0; unknown < Unknowns; unknown++)
                {
                    partners[(rank * Unknowns) + unknown] = (parent * Unknowns) + unknown;
                    cosines[(rank * Unknowns) + unknown] = Math.Sqrt((double)cluster[parent] / (cluster[parent] + cluster[rank]));
                }

                cluster[parent] += cluster[rank];
            }
        }

        return new Averages(LevelEnds, partners, cosines);
    }

    private static uint Scramble(int patch)
    {
        uint mixed = (uint)patch * 0x9E3779B9;
        return (mixed ^ (mixed >> 15)) * 0x85EBCA6B;
    }
}
