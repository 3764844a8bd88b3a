using System.Numerics;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>Takes the nearest predecessors of a rank, nearest first.</summary>
internal delegate void PredecessorSink(int rank, ReadOnlySpan<int> nearest, int worker);

/// <summary>
/// Finds the nearest predecessors of many sites at once. Near sites of like rank share one list of candidates, from which each
/// selects with SIMD. Distances that agree to about four digits count as equal, and the place in the tree decides between them.
/// </summary>
internal sealed class PredecessorSearch(KdTree tree, int wanted, PredecessorSink sink)
{
    private const int SitesPerGroup = 16;
    private const int GroupsPerItem = 32;

    // The candidates reach this much farther than the neighbours of a group's first rank.
    private const double Margin = 1.2;

    // A key is a squared distance, in steps of that reach's square, followed by the candidate's number.
    private const int NumberBits = 11;
    private const int MostCandidates = 1 << NumberBits;
    private const int Steps = 1 << 19;
    private const int Beyond = Steps << NumberBits;

    // The limit on the keys is narrowed until at most this many more than wanted are left to sort.
    private const int Surplus = 8;

    public void Run(WorkerTeam team)
    {
        // Ranks of one power of two, in the order of the tree.
        List<int>[] levels = [.. Enumerable.Range(0, 32).Select(_ => new List<int>())];
        for (int place = 0; place < tree.Items.Length; place++)
            levels[int.Log2(tree.Items[place].Id)].Add(place);
        var scratch = new Candidates[team.Threads];
        foreach (List<int> level in levels)
        {
            team.For(level.Count, SitesPerGroup * GroupsPerItem, (start, end, worker) =>
            {
                Span<Item> group = stackalloc Item[SitesPerGroup];
                for (int first = start; first < end; first += SitesPerGroup)
                {
                    int count = Math.Min(SitesPerGroup, end - first);
                    for (int i = 0; i < count; i++)
                        group[i] = tree.Items[level[first + i]];
                    Search(group[..count], scratch[worker] ??= new(), worker);
                }
            });
        }
    }

    /// <summary>Returns the squared distance of the farthest, or infinity if there are too few.</summary>
    private double SearchAlone(in Item site, int worker)
    {
        Span<int> nearest = stackalloc int[wanted];
        Span<double> squared = stackalloc double[nearest.Length];
        int found = tree.Nearest(site.Point, site.Id, nearest, squared);
        sink(site.Id, nearest[..found], worker);
        return found == wanted ? squared[^1] : double.PositiveInfinity;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Search(Span<Item> group, Candidates candidates, int worker)
    {
        if (group.IsEmpty)
            return;
        int bound = 0;
        for (int i = 0; i < group.Length; i++)
        {
            bound = Math.Max(bound, group[i].Id);
            if (group[i].Id < group[0].Id)
                (group[0], group[i]) = (group[i], group[0]);
        }

        double reach = Margin * Margin * SearchAlone(group[0], worker);
        Span<Item> rest = group[1..];
        if (rest.IsEmpty)
            return;
        if (!double.IsNormal(Steps / reach) || !candidates.Gather(tree, Box.Around(rest), reach, bound))
        {
            Search(rest[..(rest.Length / 2)], candidates, worker);
            Search(rest[(rest.Length / 2)..], candidates, worker);
            return;
        }

        foreach (ref readonly Item site in rest)
        {
            if (candidates.Select(tree.Metric, site, reach, wanted) is { IsEmpty: false } nearest)
                sink(site.Id, nearest, worker);
            else
                SearchAlone(site, worker);
        }
    }

    /// <summary>One thread's list, as columns that are padded to whole vectors.</summary>
    private sealed class Candidates
    {
        private readonly Item[] _items = new Item[MostCandidates];
        private readonly double[] _x = new double[MostCandidates];
        private readonly double[] _y = new double[MostCandidates];
        private readonly double[] _z = new double[MostCandidates];
        private readonly int[] _ranks = new int[MostCandidates];
        private readonly int[] _keys = new int[MostCandidates];
        private readonly int[] _kept = new int[MostCandidates + Vector<int>.Count];
        private readonly int[] _nearest = new int[MostCandidates];
        private int _count;

        /// <summary>Returns false if they are too many.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public bool Gather(KdTree tree, in Box box, double reach, int bound)
        {
            int found = tree.Around(box, reach, bound, _items);
            _count = Padded(found);
            for (int i = 0; i < found; i++)
                ((_x[i], _y[i], _z[i]), _ranks[i]) = _items[i];
            _ranks.AsSpan(found.._count).Fill(int.MaxValue);
            return found < MostCandidates;
        }

        /// <summary>The ranks of the nearest. Empty if too few are within reach, or if they are too near for the keys to tell apart.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public ReadOnlySpan<int> Select(in Metric metric, in Item site, double reach, int wanted)
        {
            Span<int> keys = Keys(metric, site, reach);
            (int low, int limit, int count) = (Beyond / 64, Beyond, Below(keys, Beyond));
            if (count < wanted || Below(keys, low) >= wanted)
                return [];
            while (count > wanted + Surplus)
            {
                int middle = low + ((limit - low) / 2);
                int fewer = Below(keys, middle);
                (low, limit, count) = fewer < wanted ? (middle, limit, count) : (low, middle, fewer);
            }

            int[] kept = _kept;
            count = 0;
            foreach (int key in keys)
            {
                kept[count] = key;
                count += key < limit ? 1 : 0;
            }

            // No two keys are equal, so the number of smaller ones is a key's place.
            Span<int> padded = kept.AsSpan(0, Padded(count));
            padded[count..].Fill(Beyond);
            foreach (int key in padded[..count])
                _nearest[Below(padded, key)] = _ranks[key & (MostCandidates - 1)];
            return _nearest.AsSpan(0, wanted);
        }

        private static int Padded(int count) => WorkerTeam.Chunks(count, Vector<int>.Count) * Vector<int>.Count;

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        private static int Below(ReadOnlySpan<int> keys, int limit)
        {
            Vector<int> counts = Vector<int>.Zero;
            foreach (Vector<int> some in MemoryMarshal.Cast<int, Vector<int>>(keys))
                counts -= Vector.LessThan(some, new Vector<int>(limit));
            return Vector.Sum(counts);
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        private static Vector<double> Square(double[] column, int at, double own, double period)
        {
            Vector<double> gap = Vector.Abs(new Vector<double>(column, at) - new Vector<double>(own));
            gap = Vector.MinNative(gap, new Vector<double>(period) - gap);
            return gap * gap;
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private Span<int> Keys(in Metric metric, in Item site, double reach)
        {
            for (int at = 0; at < _count; at += Vector<int>.Count)
            {
                Vector<float> steps = Vector.Narrow(
                    Squared(metric, site.Point, at) * (Steps / reach),
                    Squared(metric, site.Point, at + Vector<double>.Count) * (Steps / reach)
                );
                Vector<int> whole = Vector.ConvertToInt32Native(Vector.MinNative(steps, new Vector<float>(Steps)));
                Vector<int> key = (whole << NumberBits) + Vector<int>.Indices + new Vector<int>(at);
                Vector<int> precedes = Vector.LessThan(new Vector<int>(_ranks, at), new Vector<int>(site.Id));
                Vector.ConditionalSelect(precedes, key, new Vector<int>(Beyond)).CopyTo(_keys, at);
            }

            return _keys.AsSpan(0, _count);
        }

        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        private Vector<double> Squared(in Metric metric, in Point point, int at) =>
            Square(_x, at, point.X, metric.Periods.X)
            + Square(_y, at, point.Y, metric.Periods.Y)
            + Square(_z, at, point.Z, metric.Periods.Z);
    }
}
