namespace GpSampling;

/// <summary>The functions of a basis from coarse to fine, in levels that each about double their number.</summary>
/// <param name="Basis">Which basis this is.</param>
/// <param name="Centers">Where each function lies.</param>
/// <param name="Sites">For each function, the site whose element the in-place transform turns into its coefficient.</param>
/// <param name="LevelEnds">The number of functions up to the end of each level.</param>
/// <param name="Rotations">The transform, on site numbers, children before parents. Empty for points.</param>
/// <param name="Tree">The centres, with the functions' numbers as ids.</param>
internal sealed record Hierarchy(Basis Basis, Point[] Centers, int[] Sites, int[] LevelEnds, Rotation[] Rotations, KdTree Tree)
{
    // A level also ends when new functions crowd around the same coarser ones, as happens inside a cluster:
    // when one has this many, or when a new function shares its coarser one with this many on average.
    // The first limit grows with log N, as the largest crowd among uniformly random sites does.
    private const int MostChildren = 10;
    private const double MostSiblings = 2.4;

    public static Hierarchy Create(Sites sites, Basis basis, WorkerTeam team)
    {
        if (basis == Basis.Haar)
        {
            var haar = new HaarTree(Item.Number(sites, team));
            var tree = new KdTree(Item.Number(haar.Centers), sites.Metric, team);
            return new Hierarchy(basis, haar.Centers, haar.Sites, Levels(haar.Parents, haar.Cuts), haar.Rotations, tree);
        }

        return OfPoints(sites, KdTree.Over(sites, team));
    }

    /// <summary>The basis of points, which takes over the tree of the sites.</summary>
    public static Hierarchy OfPoints(Sites sites, KdTree tree)
    {
        var order = new MaximinOrder(tree);
        return new Hierarchy(
            Basis.Points,
            Array.ConvertAll(order.Sites, sites.PointAt),
            order.Sites,
            Levels(order.Parents, order.Sweeps),
            [],
            order.Tree
        );
    }

    /// <summary>Chooses level ends among <paramref name="cuts"/>, aiming at N, N/2, N/4 and so on.</summary>
    private static int[] Levels(int[] parents, List<int> cuts)
    {
        int count = parents.Length;
        int cut = cuts.FindIndex(end => end >= Math.Min(count, 16));
        List<int> ends = [cuts[cut]];
        int[] ancestor = new int[count];
        int[] children = new int[count];
        while (ends[^1] < count)
        {
            int start = ends[^1];
            int crowd = 0;
            double target = count;
            double siblings = 0;
            while (target / 2 >= Math.Sqrt(2) * start)
                target /= 2;
            Array.Clear(children, 0, start);
            bool goesOn;
            do
            {
                for (int i = cuts[cut]; i < cuts[cut + 1]; i++)
                {
                    ancestor[i] = parents[i] < start ? parents[i] : ancestor[parents[i]];
                    crowd = Math.Max(crowd, ++children[ancestor[i]]);
                    siblings += (2 * children[ancestor[i]]) - 1;
                }

                cut++;

                bool uncrowded = crowd < Math.Max(MostChildren, Math.Log2(start) - 5);
                bool fewSiblings = siblings < MostSiblings * (cuts[cut] - start);

                // The next cut is nearer to the target, as a ratio, if the geometric mean of the two lies below it.
                bool nextIsNearer = cuts[cut] < count && (double)cuts[cut] * cuts[cut + 1] < target * target;
                goesOn = uncrowded && fewSiblings && nextIsNearer;
            } while (goesOn);
            ends.Add(cuts[cut]);
        }

        return [.. ends];
    }
}
