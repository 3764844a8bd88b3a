namespace GpSampling;

/// <summary>Kriging of a field on given unknowns, from its prior factor and with no solve.</summary>
internal sealed class FieldKriging : Kriging
{
    // In the space of the data, probes serve the targets that keep this share of their prior variance, and are finer by as much.
    private const double LeastKept = 0.25;

    private readonly Conditioner _conditioner;
    private readonly MapVariances? _map;
    private readonly ColumnMeans _means;
    private readonly DiscreteTerm _term;
    private readonly Locator _locator;

    public FieldKriging(Setting setting, Approximation how)
        : base(setting)
    {
        Problem problem = setting.Problem;
        RaggedFactor prior = setting.Prior!;
        double tolerance = setting.Options.PredictionTolerance;
        double[] precisions = setting.Precisions(setting.Nugget);
        _term = (DiscreteTerm)setting.Field;
        _locator = new Locator(_term.Sites);

        // The seeds of an older file keep their fields. One before version 6 has no width, and a finer joint factor.
        bool isOfOldFile = how is { Method: PredictionMethod.Posterior, Width: 0 };
        double? rounding = isOfOldFile ? null : setting.Options.Tolerance;
        SparseMatrix seen = _term.Seen(problem.Data);
        _conditioner =
            setting.Options.HasTrendOfRows && prior.Precision is null
                ? FieldConditioning.Find(prior, seen, precisions, scale: 1, tolerance / 3, setting.Team)
                : ConditioningChoice.ForModel(prior, seen, precisions, scale: 1, tolerance / 3, setting.Team, rounding);
        (ColumnMeans, ProbedEffects?)? found = null;
        _conditioner.DisposeOnFailure(made =>
            found = (double.IsFinite(made.Error) ? ColumnMeans.Of(made, setting, how.Colors, problem.AllColumns) : null)
                ?? throw new ToleranceNotMetException(
                    tolerance,
                    double.PositiveInfinity,
                    "The posterior could not be factored. The data may be too precise for double precision. If so, add a nugget, or a larger one."
                )
        );
        (_means, Effects) = found!.Value;
        _conditioner.DisposeOnFailure(made => made.PrepareTargets(setting.Options.MaxBytes));

        // A standard deviation is off by half the share of its variance, and that counts three times.
        How = new Approximation(PredictionMethod.Posterior, Width: isOfOldFile ? 0 : 1, Error: 1.5 * _conditioner.Error)
        {
            Colors = Effects?.Levels.Colors ?? 0,
        }
            .Plus(Audit.OfPredictions(prior))
            .Plus(Effects?.Error ?? 0);

        // Probes get a third of the tolerance, unless that would tip it over. A choice that was made before stays.
        bool tips = How.Error <= tolerance && How.Plus(tolerance / 3).Error > tolerance;
        double share =
            how.Method == How.Method ? how.ProbeTolerance
            : tips ? 0
            : Math.Min(tolerance, 1) / 9;
        MapVariances? map = null;
        if (share > 0)
            _conditioner.DisposeOnFailure(made =>
                map = MapVariances.Probe(made.PosteriorFactor, _term.Sites, Subtracts ? LeastKept * share : share, setting.Team)
            );

        _map = map;
        if (map is not null)
            How = How.Plus(3 * share) with { ProbeTolerance = share };
    }

    public Conditioner Conditioner => _conditioner;

    /// <summary>Whether a variance is the prior's less what the data explain.</summary>
    private bool Subtracts => _conditioner is DataConditioner;

    public Sampler CreateSampler(SparseMatrix wanted) =>
        _conditioner is DataConditioner data
            ? new DataSampler(data, wanted)
            : new FactorSampler(_conditioner.PosteriorFactor.Share(), wanted, Setting.Team, predicts: true);

    public override IKrigingWorker CreateWorker() => new Worker(this);

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        _means.AddTo(sums, Layout);
        return true;
    }

    public override void Dispose()
    {
        _conditioner.Dispose();
        _map?.Dispose();
    }

    private sealed class Worker(FieldKriging owner) : IKrigingWorker
    {
        private readonly NativeBlock _scratch = NativeBlock.Allocate(
            (long)AncestorWalk.ScratchDoubles(owner._conditioner.Count, Batch) * sizeof(double)
        );

        public int Predict(in TargetBatch batch)
        {
            RaggedFactor posterior = owner._conditioner.PosteriorFactor;
            using Factor.Access access = posterior.Use();
            using NativeBlock.Lease lease = (owner._map?.Memory ?? _scratch).Acquire(owner);

            // Differences between targets need one way for all of them.
            MapVariances? map = batch.Functionals is null && !batch.SharesNeighbors ? owner._map : null;
            bool subtracts = owner.Subtracts;
            bool walks = false;
            AncestorWalk walk = default;
            Span<int> corners = stackalloc int[Locator.MostCorners];
            Span<double> shares = stackalloc double[Locator.MostCorners];
            Span<double> explained = stackalloc double[Batch];
            Span<double> probed = stackalloc double[Batch];
            int[] rowOfMean = owner._conditioner.PriorFactor.RowOfSite;
            batch.Smoothed.Clear();
            for (int lane = 0; lane < batch.Count; lane++)
            {
                int number = batch.Numbers[lane];
                if (batch.Functionals is null)
                    owner._term.RequireSite(batch[lane], number);
                int count = batch.Functionals is null ? owner._locator.Locate(batch[lane], number, corners, shares) : 0;
                ReadOnlySpan<int> sites = batch.Functionals is null ? corners[..count] : batch.Functionals.ColumnsOf(number);
                ReadOnlySpan<double> weights = batch.Functionals is null ? shares[..count] : batch.Functionals.ValuesOf(number);
                for (int i = 0; i < sites.Length; i++)
                {
                    int row = rowOfMean[sites[i]];
                    for (int c = 0; c < batch.Columns.Length; c++)
                        batch.Smoothed[(c * Batch) + lane] +=
                            weights[i] * (batch.States ?? owner._means.Means)[batch.Columns[c]][row];
                }

                if (batch.Variances.IsEmpty)
                    continue;
                explained[lane] = owner._conditioner.Explained(sites, weights);
                probed[lane] = map?.Of(sites, weights) ?? double.NaN;
                if (explained[lane] <= (1 - LeastKept) * probed[lane])
                    continue;
                if (!walks)
                    walk = new AncestorWalk(posterior, Batch, _scratch.As<double>().Span);
                (walks, probed[lane]) = (true, 0);
                for (int i = 0; i < sites.Length; i++)
                    walk.At(posterior.RowOfSite[sites[i]])[lane] += weights[i];
            }

            // No weight is dropped where it may have any scale, or where most of the sum is taken off again.
            double negligible = map is null ? AncestorWalk.Fine : owner.How.ProbeTolerance / 300;
            batch.Variances.Clear();
            if (walks)
                walk.Run(batch.Functionals is null && !subtracts ? negligible : 0, batch.Variances);
            if (batch.Variances.IsEmpty)
                return 0;
            for (int lane = 0; lane < batch.Count; lane++)
                batch.Variances[lane] += probed[lane];
            int limited = 0;
            for (int lane = 0; lane < batch.Count && subtracts; lane++)
            {
                batch.Variances[lane] = RoundedVariance.Of(
                    batch.Variances[lane],
                    explained[lane],
                    squaredWeights: 1,
                    out bool isLimited
                );
                limited += isLimited ? 1 : 0;
            }

            return limited;
        }

        public void Dispose() => _scratch.Dispose();
    }

    /// <summary>Matheron's rule in the space of the data. Its scratch is the model's, so threads take turns.</summary>
    private sealed class DataSampler(DataConditioner data, SparseMatrix wanted) : Sampler
    {
        public override double[] Draw(Noise noise)
        {
            double[] samples = new double[noise.Count * wanted.RowCount];
            foreach (int[] batch in Enumerable.Range(0, noise.Count).Chunk(Batch))
            {
                double[] fields = new double[batch.Length * data.Count];
                using NativeBlock.Lease lease = data.Acquire();
                lock (data)
                    data.Dense.Deviations(noise.Seed, (long)noise.First + batch[0], fields);
                wanted.Apply(fields, samples.AsSpan(batch[0] * wanted.RowCount, batch.Length * wanted.RowCount), batch.Length);
            }

            return samples;
        }

        public override void Dispose() { }
    }
}
