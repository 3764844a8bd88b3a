namespace GpSampling;

/// <summary>Kriging under a black box whose prior factor is known. Every result is read from the posterior factor, with no solve.</summary>
internal sealed class FieldKriging : Kriging
{
    private readonly Conditioner _conditioner;
    private readonly ColumnMeans _means;
    private readonly Locator _locator;

    public FieldKriging(Problem problem, RaggedFactor prior, double nugget)
    {
        double[] precisions = new double[problem.Data.Count];
        problem.Data.Precisions(nugget, PosteriorRoute.LeastNoise * problem.Scale, precisions);
        _locator = new Locator(prior.Sites);
        _conditioner = FieldConditioning.Find(
            prior,
            problem.Data.On(prior.Sites),
            precisions,
            scale: 1,
            problem.Options.PredictionTolerance / 3,
            problem.Options.Workers
        );
        _means = new ColumnMeans(_conditioner, problem.Design.Columns);
        if (double.IsFinite(_conditioner.Error) && _means.Solve())
            return;
        _conditioner.Dispose();
        throw new ToleranceNotMetException(
            problem.Options.PredictionTolerance,
            double.PositiveInfinity,
            "The posterior cannot be factored for data this precise. Allow for a nugget, or use the recovery method."
        );
    }

    /// <summary>Three times the share by which a standard deviation may be off, as <see cref="FitOptions.PredictionTolerance"/> counts it.</summary>
    public double Error => 1.5 * _conditioner.Error;

    public override IKrigingWorker CreateWorker() => new Worker(this);

    public override bool AddStatistics(Span<double> group, in Statistics layout)
    {
        _means.AddTo(group, layout);
        return true;
    }

    /// <summary>The posterior's deviations from its mean at some targets, one sample after another.</summary>
    public double[] Fluctuations(Targets targets, Noise noise)
    {
        const int AtOnce = 16;
        RaggedFactor posterior = _conditioner.PosteriorFactor;
        SparseMatrix wanted = targets.Functionals ?? Sensors.AtPoints(_conditioner.PriorFactor.Sites, targets.Sites);
        using Workspace workspace = posterior.CreateWorkspace(_conditioner.Team);
        double[] fields = new double[Math.Min(AtOnce, noise.Count) * posterior.Count];
        double[] samples = new double[noise.Count * wanted.RowCount];
        for (int first = 0; first < noise.Count; first += AtOnce)
        {
            int count = Math.Min(AtOnce, noise.Count - first);
            Span<double> part = fields.AsSpan(0, count * posterior.Count);
            posterior.Sample(noise.Seed, (long)noise.First + first, part, workspace);
            wanted.Apply(part, samples.AsSpan(first * wanted.RowCount, count * wanted.RowCount), count);
        }

        return samples;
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
                        batch.Smoothed[(c * Batch) + lane] += weights[i] * owner._means.Means[batch.Columns[c]][row];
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
