using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>
/// A factor's variances at all sites from probes, and on a grid the covariances between the corners of each cell too.
/// A target's variance is then a few products, and does not depend on the other targets.
/// </summary>
internal sealed class MapVariances : IDisposable
{
    // Where the corners cancel more than this, as beside a precise reading, their errors would show.
    private const double LeastShare = 0.25;

    private readonly int[] _rowOf;

    // The grid's sides, with ones in front up to three axes. Sites that are no grid count as a line without neighbours.
    private readonly int[] _sides;

    // The steps of −1, 0 or 1 to a neighbour are the digits of a number in base 3. Each such number from 0 to this has a part of the table.
    private readonly int _neighbors;

    private MapVariances(SweptFactor factor, Sites sites)
    {
        _rowOf = factor.RowOfSite;
        _sides = sites.Shape.IsEmpty ? [1, 1, sites.Count] : [.. Enumerable.Repeat(1, 3 - sites.Shape.Length), .. sites.Shape];
        _neighbors = (int)Math.Pow(3, sites.Shape.Length) / 2;
        Memory = NativeBlock.Allocate((_neighbors + 1L) * factor.Count * sizeof(double));
    }

    public NativeBlock Memory { get; }

    /// <summary>The table within a tolerance on the standard deviations, or null if walks at all sites cost less.</summary>
    public static MapVariances? Probe(SweptFactor factor, Sites sites, double tolerance, WorkerTeam team)
    {
        using var marginals = new MarginalVariances(factor, team, sorts: false);
        if (marginals.Budget(tolerance, factor.Count) is not (int budget and > 0))
            return null;
        var map = new MapVariances(factor, sites);
        double? error = null;
        map.DisposeOnFailure(_ =>
            error = marginals.Probe(tolerance, new Sums(map, SiteIndex.Invert(factor.RowOfSite)), map.Part(0), budget)
        );
        if (error is null)
            map.Dispose();
        return error is null ? null : map;
    }

    /// <summary>The variance of a point as a <see cref="Locator"/> gave it, or NaN if that needs a walk.</summary>
    public double Of(ReadOnlySpan<int> corners, ReadOnlySpan<double> weights)
    {
        if (corners.Length > 1 && _neighbors == 0)
            return double.NaN;
        double variance = 0;
        double mean = 0;
        for (int i = 0; i < corners.Length; i++)
        {
            double own = Part(0)[corners[i]];
            mean += weights[i] * own;
            variance += weights[i] * weights[i] * own;
            for (int j = 0; j < i; j++)
                variance += 2 * weights[i] * weights[j] * Between(corners[i], corners[j]);
        }

        return variance >= LeastShare * mean ? variance : double.NaN;
    }

    public void Dispose() => Memory.Dispose();

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int Wrapped(int place, int side) =>
        place < 0 ? side - 1
        : place == side ? 0
        : place;

    /// <summary>The digit of a part with the worth 1, 3 or 9. Adding 111 in base 3 makes each digit its step plus 1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static int Step(int part, int worth) => ((part + 13) / worth % 3) - 1;

    /// <summary>The first site of the line that a part's steps lead to.</summary>
    private int LineBeside(int slab, int line, int part) =>
        ((Wrapped(slab + Step(part, 9), _sides[0]) * _sides[1]) + Wrapped(line + Step(part, 3), _sides[1])) * _sides[2];

    private Span<double> Part(int part) => Memory.As<double>()[(long)part * _rowOf.Length, _rowOf.Length];

    private double Between(int first, int second)
    {
        int part = 0;
        for (
            int axis = 2, from = first, to = second, digit = 1;
            axis >= 0;
            from /= _sides[axis], to /= _sides[axis--], digit *= 3
        )
        {
            int step = (to % _sides[axis]) - (from % _sides[axis]);
            part += digit * (Math.Abs(step) > 1 ? -Math.Sign(step) : step);
        }

        return Part(Math.Abs(part))[part > 0 ? first : second];
    }

    /// <summary>Every axis is taken to wrap. Where it does not, those pairs are never read.</summary>
    private readonly struct Sums(MapVariances map, int[] siteOfRow) : IProbeSums
    {
        /// <summary>Two corners of one colour would seem to covary, even if their columns did not overlap.</summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public int Beside(int row, scoped Span<int> rows)
        {
            (int line, int place) = Math.DivRem(siteOfRow[row], map._sides[2]);
            (int slab, line) = Math.DivRem(line, map._sides[1]);
            int count = map._neighbors > 0 ? (2 * map._neighbors) + 1 : 0;
            for (int i = 0; i < count; i++)
            {
                int part = i - map._neighbors;
                rows[i] = map._rowOf[map.LineBeside(slab, line, part) + Wrapped(place + Step(part, 1), map._sides[2])];
            }

            return count;
        }

        public void Clear(int start, int end)
        {
            for (int part = 0; part <= map._neighbors; part++)
                map.Part(part)[start..end].Clear();
        }

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Add(ReadOnlySpan<Vector512<double>> fields, int start, int end)
        {
            (int[] rowOf, int[] sides) = (map._rowOf, map._sides);
            for (int line = start / sides[2]; line * sides[2] < end; line++)
            {
                int first = line * sides[2];
                for (int part = 0; part <= map._neighbors; part++)
                {
                    int beside = map.LineBeside(line / sides[1], line % sides[1], part);
                    int step = Step(part, 1);
                    Span<double> sums = map.Part(part);
                    for (int site = Math.Max(start, first); site < Math.Min(end, first + sides[2]); site++)
                    {
                        int other = beside + Wrapped(site - first + step, sides[2]);
                        sums[site] += Vector512.Sum(fields[rowOf[site]] * fields[rowOf[other]]);
                    }
                }
            }
        }
    }
}
