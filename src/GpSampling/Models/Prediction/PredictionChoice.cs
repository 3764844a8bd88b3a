namespace GpSampling;

/// <summary>
/// Chooses how a kernel model predicts: the cheapest way whose answers a much better one confirms.
/// It climbs from local kriging over ever larger posterior factors to a dense factor, if the sites are few enough for that.
/// </summary>
internal sealed class PredictionChoice
{
    /// <summary>A dense factor of this many sites takes 1 GB and half a minute.</summary>
    public const int MostExact = 16384;

    /// <summary>In more dimensions a posterior factor needs a pattern that costs more than a dense factor.</summary>
    public const int MostPosteriorAxes = 4;

    // Up to here a dense factor costs less than the largest posterior factor and its check.
    private const int CheapExact = 8192;

    /// <summary>This share of the data's variance is far below the rounding of any variance, so it stands for no noise at all.</summary>
    public const double NoNoise = 1e-20;

    // The sites behind the predictions against which fewer are judged.
    private const int Reference = 511;

    // The neighbours of the prior's rows, and the sites behind each prediction, that are tried in turn.
    private static readonly int[] s_rungs = [31, 63, 127];
    private static readonly int[] s_sizes = [63, 127, 255];

    private readonly Problem _problem;
    private readonly Kernel _kernel;
    private readonly MergedData _data;
    private readonly Lazy<SiteIndex> _index;
    private readonly Lazy<TrialTargets> _targets;
    private readonly Func<TrendEstimate> _trend;

    /// <summary>Prepares for a kernel with values. The trend is used only by local kriging, which has no likelihood of its own.</summary>
    public PredictionChoice(Problem problem, Kernel kernel, Func<TrendEstimate> trend)
    {
        _problem = problem;
        _kernel = kernel;
        _trend = trend;
        _data = new MergedData(problem, kernel.Nugget!.Value!.Value);
        _index = new(() => problem.IndexFor(kernel), LazyThreadSafetyMode.PublicationOnly);
        _targets = new(() => new TrialTargets(problem));
    }

    /// <summary>Without noise a posterior factor adds nothing.</summary>
    public bool SuitsPosterior => _data.IsNoisy && _index.Value.Space.Dimension <= MostPosteriorAxes;

    private int Count => _data.Sites.Count;

    private double Tolerance => _problem.Options.PredictionTolerance;

    /// <summary>Builds what was chosen before.</summary>
    public Predictor Build(Approximation chosen) =>
        chosen.Method switch
        {
            PredictionMethod.Exact => Exact(out int lost) ?? throw Singular(lost),
            PredictionMethod.Local => Local(chosen.Surroundings, chosen.FarSurroundings),
            _ => Factored(chosen, widen: false).Predictor
                ?? throw new NotPositiveDefiniteException($"its posterior factor breaks down"),
        };

    /// <summary>Local kriging, with its error against four times the neighbours.</summary>
    public (Predictor Predictor, Approximation How) MeasureLocal()
    {
        int neighbors = _problem.Options.PredictionNeighbors;
        int many = Math.Max(255, 2 * neighbors);
        Predictor local = Local(neighbors, neighbors);
        double error = neighbors >= Count ? 0 : Ask(local, many).ErrorOf(Ask(local, neighbors));
        return (
            local,
            new Approximation(PredictionMethod.Local, Surroundings: neighbors, FarSurroundings: neighbors, Error: error)
        );
    }

    /// <summary>The cheapest that meets the tolerance, or else the best.</summary>
    public (Predictor Predictor, Approximation How) Choose((Predictor Predictor, Approximation How)? measuredLocal = null)
    {
        bool wantsExact = _problem.Options.Method == FitMethod.Exact;
        int lost = -1;
        if ((wantsExact || Count <= FitOptions.MostExact) && Exact(out lost) is { } small)
            return (small, new Approximation(PredictionMethod.Exact));
        if (wantsExact)
            throw Singular(lost);

        (Predictor Predictor, Approximation How) best = measuredLocal ?? MeasureLocal();
        if (best.How.Error <= Tolerance)
            return best;
        Keep(ref best, SuitsPosterior ? Climb() : WidenLocal());
        if (best.How.Error > Tolerance && lost < 0 && AffordsExact(MostExact) && Exact(out _) is { } exact)
            Keep(ref best, (exact, new Approximation(PredictionMethod.Exact)));
        return best;
    }

    private static void Keep(ref (Predictor Predictor, Approximation How) best, (Predictor Predictor, Approximation How)? other)
    {
        if (other is not { } candidate)
            return;
        bool better = candidate.How.Error < best.How.Error;
        (better ? best : candidate).Predictor.Dispose();
        best = better ? candidate : best;
    }

    private bool AffordsExact(int most) =>
        Count <= most && 5L * Count * Count <= MemoryLimitException.Allowed(_problem.Options.MaxBytes);

    private NotPositiveDefiniteException Singular(int site) =>
        new(
            $"the observations before row {_problem.Data.Rows[Array.IndexOf(_problem.PlaceOfRow, site)] + 1} (counting from 1) determine it"
        );

    private Predictor? Exact(out int lostSite) =>
        ExactKriging.TryCreate(_data, _kernel, _problem.Options.Workers, out lostSite) is { } kriging
            ? Predictor.Create(_problem, kriging, _trend)
            : null;

    private Predictor Local(int near, int far) =>
        new(_problem, new NeighborKriging(_data, _kernel, _index.Value) { Sizes = (near, far) }, _trend(), null);

    /// <summary>Sets the sites behind each prediction, and predicts the trial targets.</summary>
    private TrialTargets.Answers Ask(Predictor predictor, int surroundings)
    {
        ((NeighborKriging)predictor.Kriging).Sizes = (surroundings, surroundings);
        return _targets.Value.Ask(predictor);
    }

    /// <summary>Sets the fewest sites behind a prediction that keep within an allowance, for near and for far targets, and adds their error.</summary>
    private (Predictor, Approximation) Narrow(Predictor predictor, Approximation how, double allowance)
    {
        var kriging = (NeighborKriging)predictor.Kriging;
        int least = _problem.Options.PredictionNeighbors;
        int[] sizes = [least, .. s_sizes.Where(size => size > least)];
        TrialTargets.Answers best = Ask(predictor, Math.Max(Reference, 2 * least));
        Dictionary<int, Lazy<TrialTargets.Answers>> answers = sizes.ToDictionary(
            size => size,
            size => new Lazy<TrialTargets.Answers>(() => Ask(predictor, size))
        );
        double Error(int size, bool far) =>
            best.ErrorOf(answers[size].Value, target => kriging.IsFar(_targets.Value[target]) == far);

        int near = sizes.FirstOrDefault(size => Error(size, far: false) <= allowance, sizes[^1]);
        int far = sizes.FirstOrDefault(size => size >= near && Error(size, far: true) <= allowance, sizes[^1]);
        double error = Math.Max(Error(near, far: false), Error(far, far: true));
        kriging.Sizes = (near, far);
        return (predictor, how with { Surroundings = near, FarSurroundings = far, Error = double.Hypot(how.Error, error) });
    }

    /// <summary>Where a posterior factor does not suit, only more neighbours can help.</summary>
    private (Predictor, Approximation)? WidenLocal() =>
        AffordsExact(CheapExact) && Exact(out _) is { } exact
            ? (exact, new Approximation(PredictionMethod.Exact))
            : Narrow(Local(1, 1), new Approximation(PredictionMethod.Local), Tolerance);

    /// <summary>Posterior factors of growing size. The difference between two in a row is the error of the first, and bounds that of the second.</summary>
    private (Predictor, Approximation)? Climb()
    {
        // The trial targets are few, so each of the two errors must clear the tolerance by far.
        double allowance = Tolerance / 2;
        (Predictor Predictor, Approximation How, TrialTargets.Answers Answers)? kept = null;
        double gap = double.PositiveInfinity;
        foreach (int neighbors in s_rungs)
        {
            bool tooLarge = Count * 40L * neighbors > MemoryLimitException.Allowed(_problem.Options.MaxBytes);
            if (tooLarge || (neighbors == s_rungs[^1] && AffordsExact(CheapExact)))
                break;
            if (
                Factored(new Approximation(PredictionMethod.Posterior, neighbors), widen: true)
                is not
                (Predictor predictor, Approximation how)
            )
                continue;
            TrialTargets.Answers answers = Ask(predictor, s_sizes[^1]);
            gap = kept is null ? gap : answers.ErrorOf(kept.Value.Answers);
            if (gap <= allowance && kept?.How.Error <= Tolerance)
            {
                predictor.Dispose();
                break;
            }

            kept?.Predictor.Dispose();
            kept = (predictor, how, answers);
            if (Math.Max(gap, how.Error) <= Tolerance)
                break;
        }

        return kept is { } final
            ? Narrow(final.Predictor, final.How with { Error = Math.Max(gap, final.How.Error) }, allowance)
            : null;
    }

    /// <summary>Kriging through a posterior factor, or null if that breaks down. The error is the factor's own.</summary>
    private (Predictor? Predictor, Approximation How) Factored(Approximation how, bool widen)
    {
        double[] precisions = Array.ConvertAll(_data.Noise, noise => 1 / Math.Max(noise, NoNoise * _problem.Scale));
        var prior = new KernelPrior(
            _kernel,
            _data.Sites,
            _index.Value,
            [.. Enumerable.Range(0, Count)],
            how.Neighbors,
            _problem.Options.Workers
        );
        prior.Set(_kernel.Field.Values());
        Conditioner conditioner = widen ? prior.Condition(precisions, Tolerance / 1.5) : prior.Condition(precisions, how.Width);
        var means = new ColumnMeans(conditioner, _data.Columns);
        var kriging = new NeighborKriging(_data, _kernel, prior, conditioner, means)
        {
            Sizes = (how.Surroundings, how.FarSurroundings),
        };
        if ((widen ? double.IsFinite(conditioner.Error) : conditioner.Factor()) && means.Solve())
            return (
                Predictor.Create(_problem, kriging, _trend),
                how with
                {
                    Width = conditioner.Width,
                    Error = widen ? 1.5 * conditioner.Error : how.Error,
                }
            );
        kriging.Dispose();
        return (null, how);
    }
}
