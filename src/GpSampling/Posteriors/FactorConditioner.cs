using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Carries the observations through the rows of the prior's factor, which gives an incomplete factor of the posterior on a pattern that is planned.</summary>
internal sealed class FactorConditioner : Conditioner
{
    // The widths that are tried in turn, as multiples of the prior's.
    private static readonly double[] s_widening = [1.5, 2.5, 4, 6.5, 10];

    private readonly Func<SiteIndex> _index;
    private readonly double[] _logGains;
    private RaggedFactor _posterior;
    private bool _detached;

    public FactorConditioner(
        SweptFactor prior,
        Sensing observed,
        int width,
        Func<SiteIndex> index,
        WorkerTeam team,
        int[]? patchStarts = null
    )
        : base(prior, observed, team, patchStarts)
    {
        Width = width;
        _index = index;
        _posterior = PosteriorPattern.Allocate(prior, observed, width, index, team);
        Schedule = SweepSchedule.Of(_posterior.Pattern, PatchStarts);
        _logGains = new double[Schedule.Patches];
    }

    public override RaggedFactor PosteriorFactor => _posterior;

    /// <summary>The nearest predecessors that each row has besides the prior's neighbours.</summary>
    public int Width { get; }

    /// <summary>Widens the pattern until the error is met, and returns the best that it found, factored if that was possible.</summary>
    /// <param name="create">Makes a conditioner of a width, with its prior and precisions set.</param>
    /// <param name="usual">The prior's usual number of neighbours.</param>
    /// <param name="most">The largest width to try.</param>
    /// <param name="tolerance">The error that is enough.</param>
    public static FactorConditioner Widen(Func<int, FactorConditioner> create, int usual, int most, double tolerance)
    {
        FactorConditioner best = create(0).DisposeOnFailure(made => made.FactorAndMeasure());
        foreach (int width in s_widening.Select(times => Math.Min(most, (int)(times * usual))).Distinct())
        {
            if (best.Error <= tolerance || best.Width >= best.Count - 1)
                break;
            FactorConditioner? wider = null;
            best.DisposeOnFailure(_ => wider = create(width).DisposeOnFailure(made => made.FactorAndMeasure()));
            bool better = wider!.Error <= best.Error;
            (better ? best : wider).Dispose();
            best = better ? wider : best;
        }

        return best;
    }

    public override void Repattern()
    {
        _posterior.Dispose();
        _posterior = PosteriorPattern.Allocate(PriorFactor, Observed, Width, _index, Team);
        Schedule = SweepSchedule.Of(_posterior.Pattern, PatchStarts);
    }

    /// <summary>Fills the posterior factor. Returns false if its pattern is too narrow.</summary>
    public override bool Factor()
    {
        using Factor.Access filling = _posterior.BeginFill();
        Observed.Start(Precisions, _posterior);
        long stride = (long)VectorsPerWorker * Count;
        for (int worker = 0; worker < (Schedule.Patches > 1 ? Team.Threads : 1); worker++)
            Scratch[worker * stride, 2 * Count].Clear();
        Schedule.Run(
            new IncompleteElimination(PriorFactor, Scale, _posterior, Schedule, Scratch, stride, _logGains),
            fineFirst: true,
            Team
        );
        LogGain = TensorPrimitives.Sum<double>(_logGains);
        if (double.IsNaN(LogGain))
            return false;
        _posterior.Complete(default);
        return true;
    }

    /// <summary>Hands over the posterior factor, which then outlives this.</summary>
    public RaggedFactor DetachPosterior()
    {
        _detached = true;
        return _posterior;
    }

    public override void Dispose()
    {
        base.Dispose();
        if (!_detached)
            _posterior.Dispose();
    }
}
