using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// The rows of an elimination, from coarse to fine. Each level runs through space, so that neighbouring rows form a supernode,
/// and is cut into <i>patches</i>. Patches that follow each other lie far apart, and so seldom wait for each other.
/// </summary>
internal sealed class EliminationOrder
{
    /// <summary>Every patch starts at a multiple of this.</summary>
    public const int Grain = PanelKernels.Wide;

    // Enough patches in a level to keep threads busy, and none so large that its columns outgrow the cache.
    private const int PatchesPerLevel = 128;
    private const int MostPatchRows = 4096;

    // An unknown that is tied to this many others, and to far more than is usual, would fill its neighbours' rows. It comes first.
    private const int Hub = 512;

    private readonly int[] _patchOfGrain;
    private readonly double _careExponent;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public EliminationOrder(UnknownLayout layout, SparseMatrix matrix, WorkerTeam team)
    {
        // A level has the same share of the rows in any dimension, but in 3-D it is less coarse.
        _careExponent = layout.Places.Dimension == 3 ? 0.2 : 0.3;
        byte[] levels = Coarsening.Levels(layout, matrix, team);
        long longest = Math.Max(Hub, 16L * matrix.Values.Length / layout.Count);
        for (int unknown = 0; unknown < layout.Count; unknown++)
        {
            if (matrix.ColumnsOf(unknown).Length > longest)
                levels[layout.PlaceOf[unknown]] = byte.MaxValue;
        }

        int[] byLevel = ByLevel(layout, levels, out int[] levelEnds);
        Unknowns = new int[layout.Count];
        List<int> starts = [0];
        foreach (int end in levelEnds)
            Cut(byLevel, end == Count ? end : end / Grain * Grain, starts);
        PatchStarts = [.. starts];
        RowOfUnknown = SiteIndex.Invert(Unknowns);
        _patchOfGrain = new int[WorkerTeam.Chunks(Count, Grain)];
        for (int patch = 0; patch < Patches; patch++)
            _patchOfGrain.AsSpan((starts[patch] / Grain)..WorkerTeam.Chunks(starts[patch + 1], Grain)).Fill(patch);
        Kinds = layout.Kinds.At(Unknowns);
    }

    /// <summary>The unknown of each row.</summary>
    public int[] Unknowns { get; }

    public int[] RowOfUnknown { get; }

    /// <summary>The kind of each row.</summary>
    public byte[] Kinds { get; }

    /// <summary>The first row of each patch, and then the number of rows.</summary>
    public int[] PatchStarts { get; }

    public int Patches => PatchStarts.Length - 1;

    public int Count => Unknowns.Length;

    public int PatchOf(int row) => _patchOfGrain[(uint)row / Grain];

    /// <summary>(rows left / N)^p for a row's grain. Coarse rows are few and reach far, so their thresholds shrink by this.</summary>
    public double Care(int row) => Math.Pow(Math.Min(1, ((row / Grain) + 1.0) * Grain / Count), _careExponent);

    /// <summary>The unknowns by level, coarse first, and within a level in the order of the tree.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int[] ByLevel(UnknownLayout layout, byte[] levels, out int[] ends)
    {
        ends = new int[byte.MaxValue + 1];
        for (int place = 0; place < levels.Length; place++)
            ends[byte.MaxValue - levels[place]] += layout.At(place).Length;
        for (int level = 0, start = 0; level < ends.Length; level++)
            (ends[level], start) = (start, start + ends[level]);
        int[] sorted = new int[layout.Count];
        foreach (Item item in layout.Tree.Items)
        {
            foreach (int unknown in layout.At(item.Id))
                sorted[ends[byte.MaxValue - levels[item.Id]]++] = unknown;
        }

        return sorted;
    }

    /// <summary>Cuts the rows up to an end into a power of two of patches, and takes those in bit-reversed order.</summary>
    private void Cut(int[] byLevel, int end, List<int> starts)
    {
        int start = starts[^1];
        int grains = WorkerTeam.Chunks(end - start, Grain);
        int wanted = Math.Max(Math.Min(grains, PatchesPerLevel), (end - start) / MostPatchRows);
        int bits = int.Log2(wanted);
        for (int step = 0; step < 1 << bits && grains > 0; step++)
        {
            long part = 0;
            for (int bit = 0; bit < bits; bit++)
                part = (2 * part) + ((step >> bit) & 1);
            int from = start + (Grain * (int)((part * grains) >> bits));
            int to = Math.Min(end, start + (Grain * (int)(((part + 1) * grains) >> bits)));
            byLevel.AsSpan(from..to).CopyTo(Unknowns.AsSpan(starts[^1]));
            starts.Add(starts[^1] + to - from);
        }
    }
}
