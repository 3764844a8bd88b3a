using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>
/// Finds, for each row and each earlier colour, the nearest member of that colour. The tiles of a level are halved
/// recursively, and each half keeps only the supernodes that could still be nearest to one of its rows.
/// </summary>
internal sealed class OwnerSearch
{
    private readonly Blueprint _blueprint;
    private readonly TileLayout _layout;
    private readonly TileKernels _kernels;
    private readonly Region<int> _owners;
    private readonly Metric _metric;

    // [tile, axis, slot]. An empty slot lies so far away that it is never nearest.
    private readonly double[] _members;

    private OwnerSearch(Blueprint blueprint, TileKernels kernels, Region<int> owners)
    {
        _blueprint = blueprint;
        _layout = blueprint.Layout;
        _kernels = kernels;
        _owners = owners;
        _metric = blueprint.Supernodes.Sites.Metric;
        int blockSize = _layout.BlockSize;
        int dimension = kernels.Dimension;
        _members = new double[_layout.Rows * dimension];
        for (int row = 0; row < _layout.Rows; row++)
        {
            (int tile, int slot) = Math.DivRem(row, blockSize);
            for (int axis = 0; axis < dimension; axis++)
            {
                _members[(((tile * dimension) + axis) * blockSize) + slot] =
                    blueprint.Options.Supernodes ? blueprint.Tiles[tile].Center[axis]
                    : blueprint.Signs[row] != 0 ? Position(tile, slot)[axis]
                    : 1e153;
            }
        }
    }

    /// <summary>Fills the owners of a layout. In Algorithm 2 all members stand at their supernode's centre, so one supernode wins all B colours.</summary>
    public static void Run(Blueprint blueprint, TileKernels kernels, Region<int> owners, WorkerTeam team)
    {
        var search = new OwnerSearch(blueprint, kernels, owners);
        int first = 0;
        foreach (Supernode[] level in blueprint.Supernodes.Levels)
        {
            int end = first + level.Length;
            int candidates = Math.Min(end, blueprint.Layout.FirstTile[blueprint.Layout.Colors]);
            var tree = new KdTree(
                Item.Number(Array.ConvertAll(blueprint.Tiles[first..end], tile => tile.Center), first),
                search._metric,
                team
            );
            int subtrees = Math.Min(tree.FirstLeaf, 16);
            team.For(subtrees, 1, (subtree, _, _) =>
                search.Descend(tree, subtrees + subtree, [.. Enumerable.Range(0, candidates)], 0)
            );
            first = end;
        }
    }

    private Point Position(int tile, int slot) =>
        slot < _blueprint.Tiles[tile].Count
            ? _blueprint.Supernodes.Members[_blueprint.Tiles[tile].Start + slot].Point
            : _blueprint.Tiles[tile].Center;

    /// <summary>The candidates from <paramref name="from"/> on are the parent's, in the order of their colours.</summary>
    private void Descend(KdTree tree, int node, List<int> candidates, int from)
    {
        int end = candidates.Count;
        (int start, int stop) = tree.Range(node);
        double overhang = 0;
        foreach (Item tile in tree.Items.AsSpan(start..stop))
            overhang = double.MaxNative(overhang, _blueprint.Tiles[tile.Id].Radius);
        Narrow(candidates, from, tree.Boxes[node].Center, tree.Boxes[node].Radius + overhang);
        if (node < tree.FirstLeaf)
        {
            Descend(tree, 2 * node, candidates, end);
            Descend(tree, (2 * node) + 1, candidates, end);
        }
        else
        {
            foreach (Item tile in tree.Items.AsSpan(start..stop))
                Assign(tile.Id, candidates, end);
        }

        candidates.RemoveRange(end, candidates.Count - end);
    }

    /// <summary>Appends the candidates that may be nearest to some point of a ball.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Narrow(List<int> candidates, int from, Point center, double radius)
    {
        Supernode[] tiles = _blueprint.Tiles;
        for (int first = from, end = candidates.Count, last; first < end; first = last)
        {
            int limit = _layout.FirstTile[_layout.ColorOf(candidates[first]) + 1];
            double reach = double.PositiveInfinity;
            for (last = first; last < end && candidates[last] < limit; last++)
            {
                ref readonly Supernode node = ref tiles[candidates[last]];
                if (node.Count == _layout.BlockSize)
                    reach = double.MinNative(reach, Math.Sqrt(_metric.Squared(center, node.Center)) + node.Radius);
            }

            for (int i = first; i < last; i++)
            {
                double within = (1 + 1e-9) * (reach + (2 * radius) + tiles[candidates[i]].Radius);
                if (_metric.Squared(center, tiles[candidates[i]].Center) <= within * within)
                    candidates.Add(candidates[i]);
            }
        }
    }

    private void Assign(int tile, List<int> candidates, int from)
    {
        int far = _layout[tile].Far / _layout.BlockSize;
        int end = candidates.Count;
        Assign(tile, CollectionsMarshal.AsSpan(candidates)[from..], 0, far);

        // Near colours are searched once for each row, which repays narrowing them to this tile first.
        int near = candidates.BinarySearch(from, end - from, _layout.FirstTile[far], null);
        Narrow(candidates, near < 0 ? ~near : near, _blueprint.Tiles[tile].Center, _blueprint.Tiles[tile].Radius);
        Assign(tile, CollectionsMarshal.AsSpan(candidates)[end..], far, _layout[tile].Width / _layout.BlockSize);
        candidates.RemoveRange(end, candidates.Count - end);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Assign(int tile, ReadOnlySpan<int> candidates, int firstColor, int endColor)
    {
        int size = _layout.BlockSize;
        int own = _layout.ColorOf(tile);
        TileShape shape = _layout[tile];
        ReadOnlySpan<double> periods = [_metric.Periods.X, _metric.Periods.Y, _metric.Periods.Z];
        Span<double> nearest = stackalloc double[size];
        Span<double> points = stackalloc double[3 * (size + 1)];
        for (int row = 0; row <= size; row++)
            (points[3 * row], points[(3 * row) + 1], points[(3 * row) + 2]) = Position(tile, row);

        for (int color = firstColor, first = 0, last = 0; color < endColor; color++, first = last)
        {
            while (last < candidates.Length && candidates[last] < _layout.FirstTile[color + 1])
                last++;
            int rows = color * size < shape.Far ? 1 : size;
            Span<int> owners = _owners[shape.Owner(color * size), size * rows];
            for (int row = 0; row < rows; row++)
            {
                if (color == own)
                    nearest.Fill(tile);
                else
                    _kernels.Nearest(
                        points[(3 * (rows == 1 ? size : row))..],
                        periods,
                        _members,
                        candidates[first..last],
                        nearest
                    );
                for (int slot = 0; slot < size; slot++)
                    owners[(slot * rows) + row] = (double.ConvertToIntegerNative<int>(nearest[slot]) * size) + slot;
            }
        }
    }
}
