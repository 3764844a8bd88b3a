using System.Diagnostics;

namespace GpSampling;

/// <summary>What a <see cref="PivotedFactor"/> will cost, from the rank of a few thousand of the sites, and the making of it.</summary>
internal sealed class PivotedPlan
{
    /// <summary>The most operations that a factor may take: about a minute of one core.</summary>
    public const double MostWork = 4e12;

    private const int PilotSites = 2400;

    private readonly Sites _sites;
    private readonly Kernel _kernel;
    private readonly double _tolerance;
    private readonly long _maxBytes;
    private readonly WorkerTeam _team;
    private readonly double _nugget;
    private readonly PivotedCholesky.Floor _floor;
    private readonly double _seconds;

    public PivotedPlan(Sites sites, Kernel kernel, double tolerance, long? maxBytes, WorkerTeam team)
    {
        long start = Stopwatch.GetTimestamp();
        _sites = sites;
        _kernel = kernel;
        _tolerance = tolerance;
        _maxBytes = MemoryLimitException.Allowed(maxBytes);
        _team = team;
        _nugget = KernelEvaluator.At(kernel, sites).Nugget;

        // What L leaves, R, adds at most tr R/s² to the log-determinant, and tr R/(s²√N) to the whitened error.
        // Without a nugget it must be rounding error, or the differences of near sites would lose their variance.
        double aim = Math.Min(tolerance, 0.01) / 2;
        _floor = new(Share: 1e-3 * aim, Mean: aim * _nugget * Math.Min(Math.Sqrt(sites.Count), 50) / sites.Count, OfNorm: aim);
        Rank = EstimateRank();
        _seconds = Stopwatch.GetElapsedTime(start).TotalSeconds;
    }

    /// <summary>An estimate of the rank without the nugget. It stops short once that is past the limit of memory.</summary>
    public int Rank { get; private set; }

    public double Work => WorkAt(Rank);

    public long Bytes => BytesAt(Rank);

    public bool IsAffordable => Affords(Rank);

    /// <summary>Null if the rank turns out to be past the limits.</summary>
    public Factor? Build()
    {
        long start = Stopwatch.GetTimestamp();
        int count = _sites.Count;
        int most = 0;
        while (most < count && Affords(most + 1) && !IsDense(most + 1))
            most++;
        if (!IsDense(Rank) && Factorize(shift: 0, most, start) is { } lowRank)
            return lowRank;
        Rank = Math.Max(Rank, most + 1);
        return _nugget > 0 && Affords(count) ? Factorize(shift: _nugget, count, start) : null;
    }

    /// <summary>From about 0.4 N on, a rank beside the nugget costs more than a triangle that holds the nugget.</summary>
    private bool IsDense(int rank) =>
        _nugget > 0 && rank > 0.4 * _sites.Count && PivotedCholesky.BytesFor(_sites.Count, _sites.Count) <= _maxBytes;

    private double WorkAt(int rank) =>
        IsDense(rank)
            ? PivotedCholesky.Work(_sites.Count, _sites.Count)
            : PivotedCholesky.Work(_sites.Count, rank) + (_nugget > 0 ? (_sites.Count + (4.0 * rank)) * rank * rank : 0);

    private long BytesAt(int rank) =>
        IsDense(rank)
            ? PivotedCholesky.BytesFor(_sites.Count, _sites.Count)
            : PivotedCholesky.BytesFor(_sites.Count, rank) + (_nugget > 0 ? 12L * rank * rank : 0);

    private bool Affords(int rank) => WorkAt(rank) <= MostWork && BytesAt(rank) <= _maxBytes;

    /// <summary>
    /// The rank hardly depends on how densely a region is sampled, and grows a little slower than its size. So this takes the
    /// largest part of the region whose rank the pilot's sites can show.
    /// </summary>
    private int EstimateRank()
    {
        int count = _sites.Count;
        for (long parts = 1; ; parts *= 4)
        {
            int pool = (int)Math.Min(count, parts * PilotSites);
            Sites window = Window.Of(_sites, _kernel, pool, PilotSites);
            int most = pool == count && parts > 1 ? window.Count : window.Count / 2;
            using var pilot = new PivotedCholesky(window, _kernel, shift: 0, most, _team);
            bool isFound = pilot.Run(_floor, most);
            double rank = Math.Min(count, pilot.Rank * Math.Pow((double)pool / window.Count, pilot.Rank < most ? 0.9 : 1));
            if (isFound || pool == count || BytesAt((int)rank) > _maxBytes)
                return (int)rank;
        }
    }

    private PivotedFactor? Factorize(double shift, int most, long start)
    {
        int count = _sites.Count;
        int reserve = shift > 0 ? count : Math.Min(most, (2 * Rank) + PanelMatrix.MostWidth);
        var cholesky = new PivotedCholesky(_sites, _kernel, shift, reserve, _team);
        PivotedFactor? factor = null;
        cholesky.DisposeOnFailure(_ =>
        {
            if (!cholesky.Run(shift > 0 ? default : _floor, most))
                return;
            double nugget = _nugget - shift;
            factor = new PivotedFactor(
                _sites,
                nugget > 0 ? count : cholesky.Rank,
                cholesky.Memory,
                SiteIndex.Invert(cholesky.SiteOfRow),
                cholesky.Lower,
                nugget,
                nugget > 0 ? NuggetCore.Of(cholesky.Lower, nugget, _team) : []
            );
            if (Require.IndexOfNonFinite(factor.Core) >= 0)
                throw new ToleranceNotMetException(_tolerance, double.PositiveInfinity, "Rounding cost the factor a pivot.");
            double remainder = cholesky.Remainder;
            var report = new FactorReport
            {
                Method = FactorMethod.Pivoted,
                OperatorError = (remainder > 0 ? remainder / (cholesky.LeastNorm + nugget) : 0) + (16 * SmallMatrix.Epsilon),
                WhitenedError = nugget > 0 ? remainder / nugget / Math.Sqrt(count) : null,
                PlanSeconds = _seconds,
                RecoverySeconds = Stopwatch.GetElapsedTime(start).TotalSeconds,
            };
            factor.Judge(_kernel, report, cholesky.Rank, _tolerance, _team);
        });
        if (factor is null)
            cholesky.Dispose();
        return factor;
    }
}
