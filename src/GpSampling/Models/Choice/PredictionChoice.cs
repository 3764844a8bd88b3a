namespace GpSampling;

/// <summary>
/// Chooses how a model predicts. For a kernel that is the cheapest way whose answers a much better one confirms: it climbs
/// from local kriging over ever larger posterior factors to a dense factor, if the sites are few enough for that.
/// </summary>
/// <param name="setting">The model.</param>
/// <param name="trend">As tuned, for an engine that has no likelihood of its own.</param>
internal sealed class PredictionChoice(Setting setting, TrendEstimate? trend)
{
    private readonly Thresholds _sizes = setting.Options.Thresholds;
    private readonly List<Kriging> _made = [];

    private TrialTargets Targets => field ??= new TrialTargets(setting.Problem);

    private int Count => setting.Problem.Places.Count;

    private bool AffordsLevels => (double)setting.Problem.Data.Count * setting.Problem.Design.Levels.Count <= _sizes.LevelSolves;

    private double Tolerance => setting.Options.PredictionTolerance;

    /// <summary>Without noise a posterior factor adds nothing.</summary>
    public static bool SuitsPosterior(Setting setting) =>
        setting.Merged.IsNoisy && setting.Space.Dimension <= setting.Options.Thresholds.PosteriorAxes;

    /// <summary>The engine behind a way to predict.</summary>
    public static ModelEngine EngineOf(Setting setting, Approximation how) =>
        how.Method switch
        {
            _ when setting.Kernel is null => setting.Prior is null
                ? new RecoveredEngine()
                : new SparseEngine(FitMethod.Regression),
            PredictionMethod.Exact => new DenseEngine(),
            PredictionMethod.Local => new LocalEngine(how.Surroundings),
            _ => new SparseEngine(FitMethod.Posterior, how.Neighbors),
        };

    /// <summary>Builds what was chosen before, or else chooses for a model that was tuned by some method. All else that it tried is freed.</summary>
    public Predictor Create(FitMethod tuned, Approximation? chosen = null)
    {
        try
        {
            Predictor best = chosen is not null || setting.Kernel is null ? Build(chosen ?? default) : Choose(tuned);
            if (chosen is { } how && setting.Kernel is not null)
                best.Kriging.How = how;
            _made.Remove(best.Kriging);
            return best;
        }
        finally
        {
            _made.ForEach(kriging => kriging.Dispose());
        }
    }

    /// <summary>Local kriging, with its error against four times the neighbours. It holds nothing that must be freed.</summary>
    public Predictor Local()
    {
        int neighbors = setting.Options.PredictionNeighbors;
        Predictor local = Build(new(PredictionMethod.Local, Surroundings: neighbors, FarSurroundings: neighbors));

        // Several outputs share the neighbours, which then reach less far.
        int many = Math.Max(_sizes.Times(setting.Problem.Data.OutputCount > 1 ? 8 : 4), 2 * neighbors);
        double error = neighbors >= Count ? 0 : Ask(local, many).ErrorOf(Ask(local, neighbors));
        local.Kriging.How = local.How.Plus(error);
        return local;
    }

    /// <summary>The cheapest that meets the tolerance, or else the best.</summary>
    private Predictor Choose(FitMethod tuned)
    {
        if (tuned == FitMethod.Exact)
            return Build(new(PredictionMethod.Exact));
        if (Dense(_sizes.Exact) is { } small)
            return small;
        Predictor best = Local();
        if (best.How.Error > Tolerance)
            best = Better(
                best,
                SuitsPosterior(setting) && AffordsLevels
                    ? Climb()
                    : Dense(_sizes.CheapDense) ?? Narrow(Local(), error: 0, Tolerance)
            );
        return best.How.Error > Tolerance && Count > _sizes.Exact ? Better(best, Dense(_sizes.MostDense)) : best;
    }

    private static Predictor Better(Predictor best, Predictor? other) => other?.How.Error < best.How.Error ? other : best;

    private Predictor Build(Approximation how)
    {
        _made.Add(EngineOf(setting, how).Condition(setting, how));
        return new Predictor(_made[^1], trend);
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

    private bool Affords(long bytes) => bytes <= MemoryLimitException.Allowed(setting.Options.MaxBytes);

    private bool AffordsDense(int most) => Count <= _sizes.Exact || (Count <= most && Affords(DenseEngine.Bytes(Count)));

    private Predictor? Dense(int most) => AffordsDense(most) ? TryBuild(new(PredictionMethod.Exact)) : null;

    /// <summary>Sets the sites behind each prediction, and predicts the trial targets.</summary>
    private TrialTargets.Answers Ask(Predictor predictor, int surroundings)
    {
        predictor.Kriging.How = predictor.How with { Surroundings = surroundings, FarSurroundings = surroundings };
        return Targets.Ask(predictor);
    }

    /// <summary>Sets the fewest sites behind a prediction that keep within an allowance, for near and for far targets, and adds their error.</summary>
    private Predictor Narrow(Predictor predictor, double error, double allowance)
    {
        var kriging = (NeighborKriging)predictor.Kriging;
        int least = setting.Options.PredictionNeighbors;
        int[] sizes = [least, .. ((int[])[_sizes.Neighbors, _sizes.Times(2), _sizes.Times(4)]).Where(size => size > least)];
        TrialTargets.Answers best = Ask(predictor, Math.Max(_sizes.Times(8), 2 * least));
        var answers = sizes.ToDictionary(size => size, size => new Lazy<TrialTargets.Answers>(() => Ask(predictor, size)));
        double Error(int size, bool far) => best.ErrorOf(answers[size].Value, target => kriging.IsFar(Targets[target]) == far);

        int near = sizes.FirstOrDefault(size => Error(size, far: false) <= allowance, sizes[^1]);
        int far = sizes.FirstOrDefault(size => size >= near && Error(size, far: true) <= allowance, sizes[^1]);
        double added = Math.Max(Error(near, far: false), Error(far, far: true));
        kriging.How = (kriging.How with { Surroundings = near, FarSurroundings = far, Error = error }).Plus(added);
        return predictor;
    }

    /// <summary>Posterior factors of growing size. The difference between two in a row is the error of the first, and bounds that of the second.</summary>
    private Predictor? Climb()
    {
        // The trial targets are few, so each of the two errors must clear the tolerance by far.
        double allowance = Tolerance / 2;
        (Predictor Predictor, TrialTargets.Answers Answers)? kept = null;
        double gap = double.PositiveInfinity;
        foreach (int neighbors in (int[])[_sizes.Times(0.5), _sizes.Neighbors, _sizes.Times(2)])
        {
            if (!Affords(Count * 40L * neighbors) || (neighbors > _sizes.Neighbors && AffordsDense(_sizes.CheapDense)))
                break;
            if (TryBuild(new(PredictionMethod.Posterior, neighbors, Approximation.Unknown)) is not { } predictor)
                continue;
            TrialTargets.Answers answers = Ask(predictor, _sizes.Times(4));
            gap = kept is null ? gap : answers.ErrorOf(kept.Value.Answers);
            if (gap <= allowance && kept?.Predictor.How.Error <= Tolerance)
                break;
            kept?.Predictor.Dispose();
            kept = (predictor, answers);
            if (Math.Max(gap, predictor.How.Error) <= Tolerance)
                break;
        }

        return kept?.Predictor is { } final ? Narrow(final, Math.Max(gap, final.How.Error), allowance) : null;
    }
}
