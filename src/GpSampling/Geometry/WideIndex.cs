using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// A k-d tree for more than three dimensions, numbered as <see cref="KdTree"/>. Its leaves are padded to one size, and laid out
/// for the generated distances. It ignores periods, which can only make a choice of neighbours less good.
/// </summary>
internal sealed class WideIndex : SiteIndex
{
    private const int Lanes = TileKernels.BundleWidth;

    // Boxes prune less in many dimensions, so leaves are larger than in few.
    private const int LeafSize = 32;

    // The multiplications that the exact part of the order may take: about half a second.
    private const double OrderingWork = 2e9;

    private readonly DistanceKernels _kernels;
    private readonly int _axes;
    private readonly int _boxAxes;
    private readonly int _firstLeaf;
    private readonly double[] _leaves;
    private readonly int[] _ranks;
    private readonly int[] _leastRank;

    // For each node, the least coordinates and then the largest.
    private readonly double[] _boxes;

    public WideIndex(Sites space, int[] order)
        : base(space, order)
    {
        _kernels = DistanceKernels.For(space.Dimension);
        _axes = DistanceKernels.Padded(space.Dimension);
        _boxAxes = WorkerTeam.Chunks(space.Dimension, Vector<double>.Count) * Vector<double>.Count;
        _firstLeaf = (int)BitOperations.RoundUpToPowerOf2((uint)WorkerTeam.Chunks(Count, LeafSize));
        _leaves = new double[checked(_firstLeaf * LeafSize * _axes)];
        _ranks = new int[_firstLeaf * LeafSize];
        _leastRank = new int[2 * _firstLeaf];
        _boxes = new double[4 * _firstLeaf * _boxAxes];
        Array.Fill(_ranks, int.MaxValue);
        Build(1, Enumerable.Range(0, Count).ToArray(), new double[Count]);
    }

    public override int[] SpatialRanks => [.. _ranks.Where(rank => rank < Count)];

    /// <summary>Maximin for the first sixteenth or as far as that is cheap, and then at random. In many dimensions that does as well.</summary>
    public static int[] CoarseToFine(Sites space)
    {
        int axes = DistanceKernels.Padded(space.Dimension);
        int padded = WorkerTeam.Chunks(space.Count, Lanes) * Lanes;
        double[] packed = new double[checked(padded * axes)];
        for (int site = 0; site < space.Count; site++)
            Pack(space[site], packed, site, axes);

        // A site's key is its place in the exact part, which is negative, or else random.
        double[] keys = new double[space.Count];
        Normals.Fill(seed: 11, index: 0, keys);
        TensorPrimitives.Abs<double>(keys, keys);
        int exact = (int)Math.Min(Math.Min(space.Count, Math.Max(256, space.Count / 16)), 1 + (OrderingWork / packed.Length));
        double[] gaps = [.. keys.Select(_ => double.PositiveInfinity)];
        double[] squared = new double[padded];
        double[] point = new double[axes];
        DistanceKernels kernels = DistanceKernels.For(space.Dimension);
        for (int rank = 0, site = 0; rank < exact; rank++, site = TensorPrimitives.IndexOfMax<double>(gaps))
        {
            Interruption.Check();
            keys[site] = rank - exact;
            space[site].CopyTo(point);
            kernels.FromPoint(point, packed, squared);
            TensorPrimitives.Min<double>(gaps, squared.AsSpan(0, gaps.Length), gaps);
            gaps[site] = -1;
        }

        int[] order = [.. Enumerable.Range(0, space.Count)];
        Array.Sort(keys, order);
        return order;
    }

    public override int EvenPrefix(int count) => count;

    public override int Nearest(ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared)
    {
        Span<double> padded = stackalloc double[Math.Max(_axes, _boxAxes)];
        point.CopyTo(padded);
        int found = 0;
        if (!ranks.IsEmpty)
            Search(1, padded, Math.Min(bound, Count), ranks, squared, ref found);
        return found;
    }

    private static void Pack(ReadOnlySpan<double> site, double[] packed, int place, int axes)
    {
        for (int axis = 0; axis < site.Length; axis++)
            packed[(((place / Lanes * axes) + axis) * Lanes) + (place % Lanes)] = site[axis];
    }

    private void Build(int node, Span<int> ranks, Span<double> keys)
    {
        int dimension = Space.Dimension;
        Span<double> least = _boxes.AsSpan(2 * node * _boxAxes, dimension);
        Span<double> most = _boxes.AsSpan(((2 * node) + 1) * _boxAxes, dimension);
        least.Fill(double.PositiveInfinity);
        most.Fill(double.NegativeInfinity);
        _leastRank[node] = int.MaxValue;
        foreach (int rank in ranks)
        {
            TensorPrimitives.Min(least, Space[Order[rank]], least);
            TensorPrimitives.Max(most, Space[Order[rank]], most);
            _leastRank[node] = Math.Min(_leastRank[node], rank);
        }

        if (node >= _firstLeaf)
        {
            int first = (node - _firstLeaf) * LeafSize;
            ranks.CopyTo(_ranks.AsSpan(first));
            for (int i = 0; i < ranks.Length; i++)
                Pack(Space[Order[ranks[i]]], _leaves, first + i, _axes);
            return;
        }

        Span<double> sides = stackalloc double[dimension];
        TensorPrimitives.Subtract(most, least, sides);
        int axis = TensorPrimitives.IndexOfMax<double>(sides);
        for (int i = 0; i < ranks.Length; i++)
            keys[i] = Space[Order[ranks[i]]][axis];
        keys[..ranks.Length].Sort(ranks);
        Build(2 * node, ranks[..(ranks.Length / 2)], keys);
        Build((2 * node) + 1, ranks[(ranks.Length / 2)..], keys);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Search(int node, ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared, ref int found)
    {
        if (_leastRank[node] >= bound)
            return;
        if (node >= _firstLeaf)
        {
            Scan((node - _firstLeaf) * LeafSize, point, bound, ranks, squared, ref found);
            return;
        }

        double left = Gap(2 * node, point);
        double right = Gap((2 * node) + 1, point);
        int nearer = left <= right ? 2 * node : (2 * node) + 1;
        if (found < ranks.Length || Math.Min(left, right) < squared[found - 1])
            Search(nearer, point, bound, ranks, squared, ref found);
        if (found < ranks.Length || Math.Max(left, right) < squared[found - 1])
            Search(nearer ^ 1, point, bound, ranks, squared, ref found);
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Scan(int first, ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared, ref int found)
    {
        Span<double> distances = stackalloc double[LeafSize];
        _kernels.FromPoint(point, _leaves.AsSpan(first * _axes, LeafSize * _axes), distances);
        double reach = found < ranks.Length ? double.PositiveInfinity : squared[found - 1];
        for (int i = 0; i < LeafSize; i++)
        {
            if ((distances[i] < reach) & (_ranks[first + i] < bound))
                reach = KdTree.Insert(_ranks[first + i], distances[i], ranks, squared, ref found);
        }
    }

    /// <summary>The squared distance from a point to a node's box.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private double Gap(int node, ReadOnlySpan<double> point)
    {
        Vector<double> sum = default;
        for (int axis = 0, at = 2 * node * _boxAxes; axis < _boxAxes; axis += Vector<double>.Count)
        {
            var x = new Vector<double>(point[axis..]);
            Vector<double> gap =
                x
                - Vector.ClampNative(x, new Vector<double>(_boxes, at + axis), new Vector<double>(_boxes, at + _boxAxes + axis));
            sum += gap * gap;
        }

        return Vector.Sum(sum);
    }
}
