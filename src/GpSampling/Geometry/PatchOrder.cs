namespace GpSampling;

/// <summary>
/// Reorders maximin ranks for threads and the cache. Each level doubles the sites and is cut into compact patches, within which
/// the order stays as it was. Patches that follow each other lie far apart, and so seldom wait for each other.
/// </summary>
internal sealed class PatchOrder
{
    // A level has at most this many patches, unless they would outgrow the second cache.
    private const int PatchesPerLevel = 128;
    private const int LeastPatch = 64;
    private const int MostPatch = 1024;

    // The last cuts of a k-d tree decide a patch's colour. Patches with the same three are not adjacent, in up to three dimensions.
    private const int ColorBits = 3;

    public PatchOrder(SiteIndex maximin, WorkerTeam team)
    {
        Order = [.. maximin.Order];
        LevelEnds =
        [
            .. Enumerable
                .Range(0, int.Log2(Math.Max(1, maximin.Count / LeastPatch)) + 1)
                .Select(halvings => maximin.EvenPrefix(maximin.Count >> halvings))
                .Distinct()
                .Order(),
        ];
        foreach (int end in LevelEnds)
            Cut(maximin, PatchStarts[^1], end, team);
    }

    /// <summary>The site at each new rank.</summary>
    public int[] Order { get; }

    public List<int> LevelEnds { get; }

    /// <summary>The first rank of each patch, and then the number of sites.</summary>
    public List<int> PatchStarts { get; } = [0];

    private void Cut(SiteIndex maximin, int start, int end, WorkerTeam team)
    {
        int size = Math.Clamp((end - start) / PatchesPerLevel, LeastPatch, MostPatch);
        int patches = 1 << int.Log2(Math.Max(1, (end - start) / size));
        KdTree tree = KdTree.Over(maximin.Space.Subset(maximin.Order.AsSpan(start..end)), team);
        foreach (int patch in Enumerable.Range(0, patches).OrderBy(patch => patch % (1 << ColorBits)))
        {
            (int first, int last) = tree.Range(patches + patch);
            Span<int> members = Order.AsSpan(PatchStarts[^1], last - first);
            for (int i = 0; i < members.Length; i++)
                members[i] = start + tree.Items[first + i].Id;
            members.Sort();
            foreach (ref int member in members)
                member = maximin.Order[member];
            PatchStarts.Add(PatchStarts[^1] + members.Length);
        }
    }
}
