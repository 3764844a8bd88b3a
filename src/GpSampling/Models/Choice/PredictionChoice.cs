namespace GpSampling;

/// <summary>
/// Chooses how a kernel's model predicts: by the cheapest way whose answers a much better one confirms: it climbs
/// from local kriging over ever larger posterior factors to a dense factor, if the sites are few enough for that.
/// </summary>
internal sealed class PredictionChoice(TunedModel model)
{
    private readonly Setting _setting = model.Setting;
    private readonly Thresholds _sizes = model.Setting.Options.Thresholds;
    private readonly List<Kriging> _made = [];
    private readonly Dictionary<(Predictor, int Surroundings), TrialTargets.Answers> _answers = [];

    private TrialTargets Targets => field ??= new TrialTargets(_setting.Problem);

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

    /// <summary>Local kriging, with its error against four times the neighbours. It holds nothing that must be freed.</summary>
    public Predictor Local()
    {
        int neighbors = _setting.Options.PredictionNeighbors;
        Predictor local = Build(new(PredictionMethod.Local, Surroundings: neighbors, FarSurroundings: neighbors));

        // Several outputs share the neighbours, which then reach less far.
        int many = Math.Max(_sizes.Times(_setting.Problem.Data.OutputCount > 1 ? 8 : 4), 2 * neighbors);
        double error = neighbors >= Count ? 0 : Ask(local, many).ErrorOf(Ask(local, neighbors));
        local.Kriging.How = With(local, neighbors).How.Plus(error);
        return local;
    }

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
        Predictor best =
            climbs && Grain != default && (tuned == FitMethod.Posterior || HasCells) ? LocalLast() : LocalFirst(climbs);
        return best.How.Error > Tolerance && Count > _sizes.Exact ? Better(best, Dense(_sizes.MostDense)) : best;
    }

    private Predictor LocalFirst(bool climbs)
    {
        Predictor local = Local();
        if (!(local.How.Error > Tolerance))
            return local;
        if (climbs)
            return Better(local, Climb());
        if (Dense(_sizes.CheapDense) is { } dense)
            return Better(local, dense);

        // More neighbours are all that is left.
        Approximation fewest = local.How;
        Narrow(local, error: 0, Tolerance);
        local.Kriging.How = local.How.Error < fewest.Error ? local.How : fewest;
        return local;
    }

    /// <summary>Where many sites were tuned on a posterior factor, or have cells, local kriging seldom serves.</summary>
    private Predictor LocalLast()
    {
        Predictor? sparse = Climb();
        return sparse?.How.Error <= Tolerance ? sparse : Better(Local(), sparse);
    }

    private static Predictor Better(Predictor best, Predictor? other) => other?.How.Error < best.How.Error ? other : best;

    private static Predictor With(Predictor predictor, int surroundings)
    {
        predictor.Kriging.How = predictor.How with { Surroundings = surroundings, FarSurroundings = surroundings };
        return predictor;
    }

    private Predictor Build(Approximation how)
    {
        ModelEngine engine = how.Method switch
        {
            PredictionMethod.Exact => new DenseEngine(),
            PredictionMethod.Local => new LocalEngine(how.Surroundings),
            _ => new SparseEngine(how.Neighbors) { Grain = how.Grain },
        };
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

    /// <summary>Predicts the trial targets with so many sites behind each. It may leave the predictor set to that.</summary>
    private TrialTargets.Answers Ask(Predictor predictor, int surroundings) =>
        _answers.TryGetValue((predictor, surroundings), out TrialTargets.Answers? known)
            ? known
            : _answers[(predictor, surroundings)] = Targets.Ask(With(predictor, surroundings));

    /// <summary>The answers from twice the most sites of any size. With many sites, only targets that the last doubling has moved are asked again.</summary>
    private TrialTargets.Answers Reference(Predictor predictor, int[] sizes, double negligible)
    {
        int most = Math.Max(_sizes.Times(8), 2 * sizes[0]);
        if (Grain == default || sizes.Length == 1)
            return Ask(predictor, most);
        (TrialTargets.Answers rough, TrialTargets.Answers fine) = (Ask(predictor, sizes[^2]), Ask(predictor, sizes[^1]));
        return Targets.AskAgain(With(predictor, most), fine, target => fine.ErrorOf(rough, target) > negligible);
    }

    /// <summary>Sets the fewest sites behind a prediction that keep within an allowance, for near and for far targets, and adds their error.</summary>
    private Predictor Narrow(Predictor predictor, double error, double allowance)
    {
        var kriging = (NeighborKriging)predictor.Kriging;
        int least = _setting.Options.PredictionNeighbors;
        int[] sizes = [least, .. ((int[])[_sizes.Neighbors, _sizes.Times(2), _sizes.Times(4)]).Where(size => size > least)];
        TrialTargets.Answers best = Reference(predictor, sizes, negligible: allowance / 10);
        double Error(int size, bool far) => best.ErrorOf(Ask(predictor, size), target => kriging.IsFar(Targets[target]) == far);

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
        double enough = Grain == default ? Tolerance : Math.Sqrt((Budget * Budget) - (allowance * allowance / 4));
        (Predictor Predictor, TrialTargets.Answers Answers)? kept = null;
        double gap = double.PositiveInfinity;
        int colors = model.Colors;
        foreach (Approximation rung in Rungs())
        {
            long bytes = _setting.Knots.Count(rung.Grain) * 40L * rung.Neighbors;
            if (!Affords(bytes) || (rung.Neighbors > _sizes.Neighbors && colors == 0 && AffordsDense(_sizes.CheapDense)))
                break;
            if (TryBuild(rung with { Colors = colors }) is not { } predictor)
                continue;
            colors = predictor.How.Colors;
            TrialTargets.Answers answers = Ask(predictor, _sizes.Times(4));
            gap = kept is null ? gap : answers.ErrorOf(kept.Value.Answers);

            // Twice the knots remove too little of the cells' error for the difference to stand for all of it.
            if (gap <= allowance && !HasCells && kept?.Predictor.How.Error <= enough)
                break;
            kept?.Predictor.Dispose();
            kept = (predictor, answers);
            if (Math.Max(gap, predictor.How.Error) <= enough)
                break;
        }

        if (kept?.Predictor is not { } final)
            return null;
        double error = Math.Max(gap, final.How.Error);
        bool isTight = Grain != default && error < Budget;
        return Narrow(final, error, isTight ? Math.Min(allowance, Math.Sqrt((Budget * Budget) - (error * error))) : allowance);
    }

    /// <summary>Cells have an error of their own, and leave so few knots that these can afford more neighbours.</summary>
    private IEnumerable<Approximation> Rungs()
    {
        Grain grain = Grain;
        double[] onCells = _setting.IsSmooth ? [2, 3, 4] : [0.75, 1.25, 2];
        foreach (double multiple in HasCells ? onCells : [0.5, 1, 2])
        {
            yield return new(PredictionMethod.Posterior, _sizes.Times(multiple), Approximation.Unknown) { Grain = grain };
            grain = grain.Finer();
        }
    }
}
