namespace GpSampling;

/// <summary>Kriging under a black box whose prior factor is known. Every result is read from the posterior factor, with no solve.</summary>
internal sealed class FieldKriging : Kriging
{
    private readonly Conditioner _conditioner;
    private readonly ColumnMeans _means;
    private readonly Locator _locator;

    public FieldKriging(Setting setting, Approximation how)
        : base(setting)
    {
        Problem problem = setting.Problem;
        RaggedFactor prior = setting.Prior!;
        double tolerance = setting.Options.PredictionTolerance;
        double[] precisions = setting.Precisions(setting.Nugget);
        _locator = new Locator(prior.Sites);
        _conditioner = FieldConditioning.Find(
            prior,
            problem.Data.On(prior.Sites),
            precisions,
            scale: 1,
            tolerance / 3,
            setting.Team
        );
        (ColumnMeans, ProbedEffects?)? found = null;
        _conditioner.DisposeOnFailure(made =>
            found =
                (double.IsFinite(made.Error) ? ColumnMeans.Of(made, setting, how.Colors, problem.AllColumns) : null)
                ?? throw new ToleranceNotMetException(
                    tolerance,
                    double.PositiveInfinity,
                    "The posterior cannot be factored for data this precise. Allow for a nugget, or use the recovery method."
                )
        );
        (_means, Effects) = found!.Value;

        // A standard deviation is off by half the share of its variance, and that counts three times.
        How = new Approximation(PredictionMethod.Posterior, Error: 1.5 * _conditioner.Error) { Colors = Effects?.Levels.Colors ?? 0 }.Plus(Audit.OfPredictions(prior)).Plus(Effects?.Error ?? 0);
    }

    public RaggedFactor PosteriorFactor => _conditioner.PosteriorFactor;

    public override IKrigingWorker CreateWorker() => new Worker(this);

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        _means.AddTo(sums, Layout);
        return true;
    }

    public override void Dispose() => _conditioner.Dispose();

    private sealed class Worker(FieldKriging owner) : IKrigingWorker
    {
        private readonly NativeBlock _scratch = NativeBlock.Allocate(
            (long)AncestorWalk.ScratchDoubles(owner._conditioner.Count, Batch) * sizeof(double)
        );

        public int Predict(in TargetBatch batch)
        {
            RaggedFactor posterior = owner._conditioner.PosteriorFactor;
            using Factor.Access access = posterior.Use();
            var walk = new AncestorWalk(posterior, Batch, _scratch.As<double>().Span);
            Span<int> corners = stackalloc int[Locator.MostCorners];
            Span<double> shares = stackalloc double[Locator.MostCorners];
            batch.Smoothed.Clear();
            for (int lane = 0; lane < batch.Count; lane++)
            {
                int number = batch.Numbers[lane];
                int count = batch.Functionals is null ? owner._locator.Locate(batch[lane], number, corners, shares) : 0;
                ReadOnlySpan<int> sites = batch.Functionals is null ? corners[..count] : batch.Functionals.ColumnsOf(number);
                ReadOnlySpan<double> weights = batch.Functionals is null ? shares[..count] : batch.Functionals.ValuesOf(number);
                for (int i = 0; i < sites.Length; i++)
                {
                    int row = posterior.RowOfSite[sites[i]];
                    for (int c = 0; c < batch.Columns.Length; c++)
                        batch.Smoothed[(c * Batch) + lane] += weights[i] * (batch.States ?? owner._means.Means)[batch.Columns[c]][row];
                    if (!batch.Variances.IsEmpty)
                        walk.At(row)[lane] += weights[i];
                }
            }

            // A functional's weights may have any scale, so none is dropped.
            if (!batch.Variances.IsEmpty)
                walk.Run(batch.Functionals is null ? Posterior.NegligibleWeight : 0, batch.Variances);
            return 0;
        }

        public void Dispose() => _scratch.Dispose();
    }
}
