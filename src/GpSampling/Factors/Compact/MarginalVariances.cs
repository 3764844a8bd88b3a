using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>
/// All marginal variances of a swept factor within a tolerance, by walks or by probes, whichever costs less. Walks at some unknowns
/// tell what all would cost, and how far off the probes are. The result depends on the factor's values and the tolerance alone.
/// Once it is made, nothing here allocates.
/// </summary>
internal sealed class MarginalVariances : IDisposable
{
    private const int Spread = 192;
    private const int Longest = 64;

    // The worst error is usually 2 times the overlap. Beside precise readings a few unknowns, which the sample misses, reach 8 times.
    private const double OverlapShare = 1.0 / 16;
    private const double SampleShare = 0.3;

    // Walks that read fewer entries than this take under a tenth of a second, and are exact.
    private const double Cheap = 5e7;

    // About what a tolerance of 2% takes in two dimensions.
    private const int UsualPasses = 16;

    // Beyond this many unknowns all are seldom walked, and sorting them would cost a posterior more than it saves.
    private const int MostSorted = 1 << 15;

    private readonly SweptFactor _factor;
    private readonly VarianceWalks _walks;
    private readonly VarianceProbes _probes;
    private readonly int[] _sample;
    private readonly double[] _exact;

    /// <summary>With <paramref name="sorts"/>, it finds an order through space for walks at any size.</summary>
    public MarginalVariances(SweptFactor factor, WorkerTeam team, bool? sorts = null)
    {
        _factor = factor;
        _walks = new VarianceWalks(factor, team);
        _probes = new VarianceProbes(factor, team);
        _sample = Sample(factor);
        _exact = new double[_sample.Length];
        Nearby =
            sorts ?? factor.Count <= MostSorted
                ? SiteIndex
                    .InOrder(factor.Sites.Repeat(factor.UnknownsPerSite), [.. Enumerable.Range(0, factor.Count)], team)
                    .SpatialRanks
                : SiteIndex.Invert(factor.RowOfSite);
    }

    /// <summary>The unknowns, with near ones in a row.</summary>
    public int[] Nearby { get; }

    /// <summary>The passes of eight probes that the last probing took.</summary>
    public int Passes => _probes.Passes;

    /// <summary>Writes them, and returns the largest share by which a sampled standard deviation is off. For walks that is 0.</summary>
    /// <param name="tolerance">The share by which any standard deviation may be off, or 0 for walks.</param>
    /// <param name="variances">One for each unknown.</param>
    /// <param name="negligible">The weights that walks drop.</param>
    public double Write(double tolerance, Span<double> variances, double negligible = AncestorWalk.Fine)
    {
        if (Probe(tolerance, variances, Budget(tolerance, _factor.Count)) is { } error)
            return error;
        Walk(Nearby, negligible, variances);
        return 0;
    }

    /// <summary>Writes the variances of some unknowns in their places.</summary>
    public void Walk(ReadOnlySpan<int> unknowns, double negligible, Span<double> variances) =>
        _walks.Write(unknowns, negligible, variances);

    /// <summary>Walks at the sample. Returns the passes that cost as much as walks at so many unknowns, or 0 if probes are not worth trying.</summary>
    public int Budget(double tolerance, int walks)
    {
        if (tolerance == 0 || (double)walks * _factor.Values.Length <= Cheap)
            return 0;

        // What is dropped moves a standard deviation by a few times as much.
        long visited = _walks.Sample(_sample, Math.Min(1e-5, 5e-4 * tolerance), _exact);

        // Near unknowns share their rows, but are walked more finely, which about evens out.
        double cost = (double)walks * visited / _sample.Length;
        double passes = cost / _factor.Values.Length;
        return cost > Cheap && passes > UsualPasses ? (int)Math.Min(passes, 1 << 16) : 0;
    }

    /// <summary>Writes all by probes and returns their measured error, or null if the passes of a <see cref="Budget"/> just made do not suffice.</summary>
    public double? Probe(double tolerance, Span<double> variances, int budget) =>
        Probe(tolerance, new Squares(_factor.RowOfSite, variances), variances, budget);

    /// <summary>The same for any sums that leave the variances in a given place.</summary>
    public double? Probe<TSums>(double tolerance, TSums sums, ReadOnlySpan<double> variances, int budget)
        where TSums : IProbeSums, allows ref struct
    {
        for (
            double overlap = OverlapShare * Math.Min(tolerance, 0.25);
            budget > 0 && _probes.Run(overlap, budget, sums);
            overlap /= 4
        )
        {
            double worst = 0;
            for (int i = 0; i < _sample.Length; i++)
                worst = Math.Max(worst, Math.Abs(Math.Sqrt(variances[_sample[i]] / _exact[i]) - 1));
            if (worst <= SampleShare * tolerance)
                return worst;
            budget -= Passes;
        }

        return null;
    }

    public void Dispose()
    {
        _walks.Dispose();
        _probes.Dispose();
    }

    /// <summary>Unknowns all over, and in each stretch of them the one with the longest row. A graph's hubs add up the most overlaps.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int[] Sample(SweptFactor factor)
    {
        var longest = new (int Length, int Unknown)[Longest];
        for (int unknown = 0; unknown < factor.Count; unknown++)
        {
            ref (int Length, int Unknown) best = ref longest[(long)unknown * Longest / factor.Count];
            int length = factor.NeighborsOf(factor.RowOfSite[unknown]).Length;
            best = length > best.Length ? (length, unknown) : best;
        }

        return
        [
            .. Enumerable.Range(0, Spread).Select(part => EvenSample.InPart(part, Spread, factor.Count)),
            .. longest.Select(best => best.Unknown),
        ];
    }

    private readonly ref struct Squares(int[] rowOf, Span<double> variances) : IProbeSums
    {
        private readonly Span<double> _variances = variances;

        public int Beside(int row, scoped Span<int> rows) => 0;

        public void Clear(int start, int end) => _variances[start..end].Clear();

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Add(ReadOnlySpan<Vector512<double>> fields, int start, int end)
        {
            for (int unknown = start; unknown < end; unknown++)
                _variances[unknown] += Vector512.Sum(fields[rowOf[unknown]] * fields[rowOf[unknown]]);
        }
    }
}
