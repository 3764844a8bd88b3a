namespace GpSampling;

/// <summary>A compact prior factor of the field without its noise, from a kernel or a solver, and the posterior factor that the data make of it.</summary>
internal sealed record SparseEngine(FitMethod Method, int Neighbors = 0) : ModelEngine(Method, Neighbors)
{
    /// <summary>That of a kernel's field.</summary>
    public Grain Grain { get; init; }

    public override ModelEngine Finer() => this with { Neighbors = 2 * Neighbors, Grain = Grain.Finer() };

    public override Route CreateRoute(Setting near, Statistics layout)
    {
        // The pattern must also serve a nugget that turns out smaller.
        double[] precisions = near.Precisions(near.Nugget / (near.Parameters.Nugget().IsFixed ? 1 : 2));
        return new SparseRoute(near, Field(near, precisions, near.Knots), layout);
    }

    public override LatentField CreateField(Setting near, double[] precisions)
    {
        // The weights follow the mode, so its error enters the log-determinant at first order.
        SparseField field = Field(near, precisions, new KnotSearch(near, precisions));
        field.Conditioner.Converged = 1e-18;
        return field;
    }

    public override Kriging Condition(Setting setting, Approximation how)
    {
        if (setting.Kernel is null)
            return new FieldKriging(setting);
        KernelPrior prior = Filled(setting, setting.Knots.Of(Grain), [.. Enumerable.Range(0, setting.Problem.Places.Count)]);
        Conditioner? conditioner = null;
        double[] precisions = setting.Merged.Precisions();
        prior.DisposeOnFailure(_ =>
            conditioner =
                how.Width == Approximation.Unknown
                    ? prior.Condition(precisions, setting.Options.PredictionTolerance / 1.5)
                    : prior.Condition(precisions, how.Width)
        );
        var means = new ColumnMeans(conditioner!, setting.Merged.Columns);
        return new PosteriorKriging(setting, prior, conditioner!, means).DisposeOnFailure(made => made.Solve(how));
    }

    /// <summary>For a kernel, the posterior factor of the field at the observed sites and the targets, ordered together. With a grain it starts from the knots that predict.</summary>
    public override Sampler? CreateSampler(SampleRequest request)
    {
        Setting setting = request.Setting;
        if (request.Kriging is FieldKriging field)
            return new FactorSampler(
                field.PosteriorFactor.Share(),
                request.On(setting.Prior!.Sites),
                setting.Team,
                predicts: true
            );
        if (Grain != default)
            return ((PosteriorKriging)request.Kriging).CreateSampler(request, Neighbors);
        int observed = setting.Problem.Places.Count;
        double tolerance = setting.Options.PredictionTolerance / 1.5;
        (Sites places, int[] placeOf) = setting.Problem.Places.Concat(request.Sites).Distinct();
        using KernelPrior prior = Filled(setting, new(places, setting.SamplingIndex(places)), placeOf[..observed]);
        using Conditioner conditioner = prior.Condition(setting.Merged.Precisions(), tolerance);
        return conditioner.Error <= tolerance
            ? new FactorSampler(
                conditioner.DetachPosterior(),
                SparseMatrix.Picking(placeOf[observed..], places.Count),
                setting.Team
            )
            : null;
    }

    private KernelPrior Filled(Setting setting, Knots knots, int[] placeOfRow) =>
        new KernelPrior(setting.Kernel!, knots, placeOfRow, Neighbors, setting.Team).DisposeOnFailure(prior =>
            prior.Set(setting.Kernel!.Field.Values())
        );

    private SparseField Field(Setting near, double[] precisions, KnotSearch search) =>
        new(Priors(near, search), near, precisions) { Limit = Grain.Limit };

    /// <summary>Prior factors on a pattern that is found at these parameters.</summary>
    private PriorFamily Priors(Setting near, KnotSearch search)
    {
        Problem problem = near.Problem;
        if (problem.Source.Factor is { } known)
            return new FixedPrior(known, problem.Data.On(known.Sites), near.Parameters, near.Team);
        if (problem.Source.Box is { } box)
            return new SolverPrior(box.With(near.Parameters), problem.Data.On(box.Sites), near.Options);
        Knots knots = search.Of(Grain);

        // The knots of cells are few, and all at scales that the data see. Half as many neighbours again about halve their error.
        // Those of a very smooth field screen each other poorly, and need four times as many.
        int more = knots.Blur is null ? (Neighbors * 3 / 2) + 2 : (4 * Neighbors) + 3;
        int neighbors = knots.Cells is null ? Neighbors : Math.Min(NeighborGraph.MaxNeighbors, more);
        MemoryLimitException.ThrowIfOver(knots.Bytes(neighbors), near.Options.MaxBytes);
        return (this with { Neighbors = neighbors }).Filled(near, knots, problem.PlaceOfRow);
    }

    /// <summary>Kriging of the posterior mean at the sites around a target. It owns the prior and the conditioner.</summary>
    private sealed class PosteriorKriging(Setting setting, KernelPrior prior, Conditioner conditioner, ColumnMeans means)
        : NeighborKriging(setting, prior.Index, prior.Sites, means.Means, conditioner.PosteriorFactor)
    {
        public void Solve(Approximation how)
        {
            bool measured = how.Width == Approximation.Unknown;
            if (!(measured ? double.IsFinite(conditioner.Error) : conditioner.Factor()) || !means.Solve())
                throw new NotPositiveDefiniteException($"its posterior factor breaks down");
            How = measured ? how with { Width = conditioner.Width, Error = 1.5 * conditioner.Error } : how;
        }

        public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
        {
            means.AddTo(sums, Layout);
            Setting.Merged.AddWithin(sums, Layout);
            return true;
        }

        public FactorSampler CreateSampler(SampleRequest request, int neighbors) =>
            KnotSampler.Create(request, prior, conditioner.PosteriorFactor, neighbors);

        public override void Dispose()
        {
            conditioner.Dispose();
            prior.Dispose();
            base.Dispose();
        }
    }
}
