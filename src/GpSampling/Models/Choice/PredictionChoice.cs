namespace GpSampling;

/// <summary>
/// Chooses how a kernel's model predicts: by the cheapest way whose answers a much better one confirms: it climbs
/// from local kriging over ever larger posterior factors to a dense factor, if the sites are few enough for that.
/// </summary>
internal sealed class PredictionChoice(TunedModel model)
{
    // The share of the difference to a rougher factor that is the finer one's error: about a half, and seldom over one.
    private const double OfFiner = 0.7;

    private readonly Setting _setting = model.Setting;
    private readonly Thresholds _sizes = model.Setting.Options.Thresholds;
    private readonly List<Kriging> _made = [];

    private TrialTargets Targets => field ??= new TrialTargets(_setting.Problem);

    /// <summary>Local kriging, which holds nothing that must be freed.</summary>
    private SurroundingsChoice Nearby => field ??= new(Build(new(PredictionMethod.Local)), Targets);

    private int Count => _setting.Problem.Places.Count;

    private double Tolerance => _setting.Options.PredictionTolerance;

    /// <summary>That of the first posterior factor. A prediction's error grows about as the root of t.</summary>
    private Grain Grain =>
        Count <= _sizes.FewSites || model.IsOfOldFile ? default : new(_sizes.Hidden / 2 * Math.Pow(Tolerance / 0.1, 2));

    private bool HasCells => Grain != default && _setting.Knots.CellsOf(Grain) is not null;

    /// <summary>What a posterior factor and the surroundings may err by together. A family's mode takes its share first.</summary>
    private double Budget =>
        Math.Sqrt(Math.Max((Tolerance * Tolerance) - (model.ModeError * model.ModeError), Tolerance * Tolerance / 4));

    /// <summary>Without noise a posterior factor adds nothing.</summary>
    public static bool SuitsPosterior(Setting setting) =>
        setting.Merged.IsNoisy && setting.Space.Dimension <= setting.Options.Thresholds.PosteriorAxes;

    /// <summary>Builds what was chosen before, or else chooses. All else that it tried is freed.</summary>
    public Predictor Create()
    {
        try
        {
            Predictor best = model.Chosen is { } how ? Build(how) : Choose(model.Tuned);
            best.Kriging.How = (model.Chosen ?? best.How.Plus(best.Kriging.Effects?.Error ?? 0)).Plus(model.ModeError);
            _made.Remove(best.Kriging);
            return best;
        }
        finally
        {
            _made.ForEach(kriging => kriging.Dispose());
        }
    }

    /// <summary>Whether local kriging is seen to miss the tolerance at a glance, and so needs no search for its worst targets.</summary>
    public bool LocalFailsPlainly() => Nearby.FirstChange > Tolerance;

    /// <summary>The cheapest that meets the tolerance, or else the best.</summary>
    private Predictor Choose(FitMethod tuned)
    {
        // Any other way would solve for each of many levels.
        bool climbs = SuitsPosterior(_setting);
        if (climbs && model.Colors != 0 && tuned != FitMethod.Compact && Climb() is { } probed)
            return probed;
        if (tuned == FitMethod.Exact)
            return Build(new(PredictionMethod.Exact));
        if (Dense(_sizes.Exact) is { } small)
            return small;
        bool skipsLocal = climbs && ((Grain != default && (tuned == FitMethod.Posterior || HasCells)) || LocalFailsPlainly());
        Predictor best = skipsLocal ? LocalLast() : LocalFirst(climbs);
        return best.How.Error > Tolerance && Count > _sizes.Exact ? Better(best, Dense(_sizes.MostDense)) : best;
    }

    /// <summary>Local kriging with as many neighbours as it needs. Where no posterior factor suits, a dense one goes before more of them.</summary>
    private Predictor LocalFirst(bool climbs)
    {
        if (!climbs && Nearby.Narrow(error: 0, double.MaxValue).How.Error > Tolerance && Dense(_sizes.CheapDense) is { } dense)
            return dense;
        Predictor local = Local();
        return climbs && local.How.Error > Tolerance ? Better(local, Climb()) : local;
    }

    private Predictor Local() => Nearby.Narrow(error: 0, Tolerance);

    /// <summary>Where it fails plainly, or many sites were tuned on a posterior factor or have cells, local kriging seldom serves.</summary>
    private Predictor LocalLast()
    {
        Predictor? sparse = Climb();
        return sparse?.How.Error <= Tolerance || Nearby.FirstChange > sparse?.How.Error ? sparse! : Better(Local(), sparse);
    }

    private static Predictor Better(Predictor best, Predictor? other) => other?.How.Error < best.How.Error ? other : best;

    private Predictor Build(Approximation how)
    {
        ModelEngine engine = how.Method switch
        {
            PredictionMethod.Exact => new DenseEngine(),
            PredictionMethod.Local => new LocalEngine(how.Surroundings),
            _ => new SparseEngine(how.Neighbors) { Grain = how.Grain },
        };
        how = model.Chosen ?? how with { MindsRims = !model.IsOfOldFile && how.Method != PredictionMethod.Exact };
        _made.Add(engine.Condition(_setting, how));
        return new Predictor(
            _made[^1],
            how.Method == PredictionMethod.Local ? model.WholeTrend?.Value ?? model.Trend : model.Trend
        );
    }

    private Predictor? TryBuild(Approximation how)
    {
        try
        {
            return Build(how);
        }
        catch (NotPositiveDefiniteException)
        {
            return null;
        }
    }

    private bool Affords(long bytes) => bytes <= MemoryLimitException.Allowed(_setting.Options.MaxBytes);

    private bool AffordsDense(int most) => Count <= _sizes.Exact || (Count <= most && Affords(DenseEngine.Bytes(Count)));

    private Predictor? Dense(int most) => AffordsDense(most) ? TryBuild(new(PredictionMethod.Exact)) : null;

    /// <summary>Posterior factors of growing size. The difference between two in a row is the error of the first, and shows that of the second.</summary>
    private Predictor? Climb()
    {
        // That leaves two thirds of the budget to the surroundings.
        double enough = 0.95 * Budget;
        (Approximation[] rungs, TrialTargets.Answers? rough) = Rungs();
        SurroundingsChoice? kept = null;
        double error = double.PositiveInfinity;
        foreach (Approximation rung in rungs)
        {
            long bytes = _setting.Knots.Count(rung.Grain) * 40L * rung.Neighbors;
            if (!Affords(bytes) || (rung.Neighbors > _sizes.Neighbors && model.Colors == 0 && AffordsDense(_sizes.CheapDense)))
                break;

            // All have the same few probes, whose error then drops out of their differences.
            if (TryBuild(rung with { Colors = model.Colors == 0 ? 0 : LevelProbes.LeastColors }) is not { } predictor)
                continue;
            var finer = new SurroundingsChoice(predictor, Targets);
            double gap = rough is null ? double.PositiveInfinity : finer.Usual.ErrorOf(rough);

            // Twice the knots remove too little of the cells' error for the difference to stand for all of it.
            if (gap <= Tolerance / 2 && !HasCells && kept?.Predictor.How.Error <= enough)
            {
                error = Math.Max(gap, kept.Predictor.How.Error);
                break;
            }

            kept?.Predictor.Dispose();
            (kept, rough, error) = (finer, finer.Usual, Math.Max(OfFiner * gap, predictor.How.Error));
            if (error <= enough)
                break;
        }

        if (kept is null)
            return null;
        double left = error < Budget ? Math.Pow(Math.Pow(Budget, 4) - Math.Pow(error, 4), 0.25) : Tolerance;
        Kriging final = kept.Narrow(error, allowance: Math.Min(0.8 * Tolerance, left)).Kriging;
        final.Effects = final.Effects?.Refined(_setting);
        final.How = final.How with { Colors = final.Effects?.Levels.Colors ?? 0 };
        return kept.Predictor;
    }

    /// <summary>The factors to try. Where tuning has left answers, they start from the cheapest that is clearly finer than that.</summary>
    private (Approximation[] Rungs, TrialTargets.Answers? Rough) Rungs()
    {
        Approximation[] From(Grain grain, params double[] multiples)
        {
            var rungs = new Approximation[multiples.Length];
            for (int i = 0; i < rungs.Length; i++, grain = grain.Finer())
                rungs[i] = new(PredictionMethod.Posterior, _sizes.Times(multiples[i]), Approximation.Unknown) { Grain = grain };
            return rungs;
        }

        Approximation[][] ladders = HasCells
            ? [From(Grain, 1, 1.5, 2), From(Grain.Finer(), 1, 2)]
            : [From(Grain, 0.75, 1.25, 2), From(Grain, 1, 2)];
        if (model.Rehearsal is { } tuned && Array.Find(ladders, rungs => tuned.IsRougherThan(rungs[0], _setting)) is { } finer)
            return (finer, tuned.Answers);

        // Cells have an error of their own, and leave so few knots that these can afford more neighbours.
        double[] onCells = _setting.IsSmooth ? [2, 3, 4] : [0.75, 1.25, 2];
        return (From(Grain, HasCells ? onCells : [0.5, 1, 2]), null);
    }
}
