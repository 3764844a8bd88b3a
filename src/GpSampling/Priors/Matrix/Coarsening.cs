using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Levels of places, found from fine to coarse: a place that stays removes those that are about as near as its nearest.
/// That follows the grading of a mesh, leaves a lattice of a lattice of any size, and takes linear time.
/// </summary>
internal static class Coarsening
{
    // Squared. It takes in the diagonals of a grid's faces, which measures best in 3-D.
    private const double AboutAsNear = 2.1;

    private const int MostNear = 12;
    private const int MostAround = 128;
    private const int Coarsest = 32;

    /// <summary>The level of each place, with 0 as the finest.</summary>
    public static byte[] Levels(UnknownLayout layout, SparseMatrix matrix, WorkerTeam team)
    {
        byte[] levels = new byte[layout.Places.Count];
        int[] left = AlongMatrix(layout, matrix);
        for (int level = 1; level < byte.MaxValue; level++)
        {
            foreach (int place in left)
                levels[place] = (byte)level;
            if (left.Length <= Coarsest)
                break;
            left = ThroughSpace(layout.Places, left, team);
        }

        return levels;
    }

    /// <summary>On the finest level the matrix names the neighbours, which spares half of all searches.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int[] AlongMatrix(UnknownLayout layout, SparseMatrix matrix)
    {
        Sites places = layout.Places;
        Span<int> near = stackalloc int[256];
        Span<double> squared = stackalloc double[256];
        bool[] removed = new bool[places.Count];
        List<int> staying = [];
        for (int place = 0; place < places.Count; place++)
        {
            if (removed[place])
                continue;
            staying.Add(place);
            Point own = places.PointAt(place);
            int found = 0;
            foreach (int column in matrix.ColumnsOf(layout.At(place)[0]))
            {
                near[found] = layout.PlaceOf[column];
                squared[found] = places.Metric.Squared(own, places.PointAt(near[found]));
                found = Math.Min(found + 1, near.Length - 1);
            }

            foreach (int other in near[..KeepNearest(place, near[..found], squared)])
                removed[other] = true;
        }

        return [.. staying];
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int[] ThroughSpace(Sites places, int[] left, WorkerTeam team)
    {
        var items = new Item[left.Length];
        for (int i = 0; i < left.Length; i++)
            items[i] = new Item(places.PointAt(left[i]), i);
        var tree = new KdTree(items, places.Metric, team);
        using var block = NativeBlock.Allocate((long)left.Length * MostNear * sizeof(int));
        Region<int> near = block.As<int>();
        team.For(tree.FirstLeaf, 64, (start, end, _) =>
        {
            for (int leaf = start; leaf < end; leaf++)
                Search(tree, tree.FirstLeaf + leaf, near);
        });

        bool[] removed = new bool[left.Length];
        List<int> staying = [];
        for (int i = 0; i < left.Length; i++)
        {
            if (removed[i])
                continue;
            staying.Add(left[i]);
            foreach (int other in near[(long)i * MostNear, MostNear])
                removed[other] = true;
        }

        return [.. staying];
    }

    /// <summary>Lists what each item of a leaf would remove, padded with the item itself. The leaf bounds how far to look.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    [SkipLocalsInit]
    private static void Search(KdTree tree, int leaf, Region<int> near)
    {
        Span<int> ids = stackalloc int[MostAround];
        Span<double> squared = stackalloc double[MostAround];
        Metric metric = tree.Metric;
        (int start, int end) = tree.Range(leaf);
        ReadOnlySpan<Item> items = tree.Items.AsSpan(start..end);
        Span<double> reaches = stackalloc double[items.Length];
        double widest = 0;
        for (int i = 0; i < items.Length; i++)
        {
            double bound = double.PositiveInfinity;
            for (int j = 0; j < items.Length; j++)
                bound = j == i ? bound : double.MinNative(bound, metric.Squared(items[i].Point, items[j].Point));
            reaches[i] = Math.BitIncrement(AboutAsNear * bound);
            widest = Math.Max(widest, reaches[i]);
        }

        // One search serves the whole leaf, unless its surroundings are crowded.
        Span<Item> around = stackalloc Item[ids.Length];
        around = around[..tree.Around(tree.Boxes[leaf], 1.001 * widest, int.MaxValue, around)];
        bool isCrowded = around.Length == ids.Length || around.Length < items.Length;
        for (int i = 0; i < items.Length; i++)
        {
            ref readonly Item item = ref items[i];
            int found = isCrowded ? tree.Within(item.Point, reaches[i], int.MaxValue, ids, squared) : 0;
            foreach (ref readonly Item other in isCrowded ? [] : around)
            {
                (ids[found], squared[found]) = (other.Id, metric.Squared(item.Point, other.Point));
                found += squared[found] < reaches[i] ? 1 : 0;
            }

            if (found == ids.Length)
                found = tree.Nearest(item.Point, int.MaxValue, ids[..(MostNear + 1)], squared);
            Span<int> list = near[(long)item.Id * MostNear, MostNear];
            list.Fill(item.Id);
            ids[..Math.Min(MostNear, KeepNearest(item.Id, ids[..found], squared))].CopyTo(list);
        }
    }

    /// <summary>Moves the others that are about as near as the nearest to the front, and counts them.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int KeepNearest(int own, Span<int> ids, ReadOnlySpan<double> squared)
    {
        double least = double.PositiveInfinity;
        for (int i = 0; i < ids.Length; i++)
            least = ids[i] == own ? least : double.MinNative(least, squared[i]);
        int kept = 0;
        for (int i = 0; i < ids.Length; i++)
        {
            if (ids[i] != own && squared[i] <= AboutAsNear * least)
                ids[kept++] = ids[i];
        }

        return kept;
    }
}
