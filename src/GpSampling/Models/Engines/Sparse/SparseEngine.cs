namespace GpSampling;

/// <summary>A kernel's compact prior factor without the noise, and the posterior factor that the data make of it.</summary>
internal sealed record SparseEngine(int Neighbors) : FieldEngine(FitMethod.Posterior, Neighbors)
{
    /// <summary>As <see cref="SparseRoute.Resumes"/>.</summary>
    public bool Resumes { get; init; }

    public override ModelEngine Finer() => this with { Neighbors = 2 * Neighbors, Grain = Grain.Finer() };

    public override Route CreateRoute(Setting near, Statistics layout)
    {
        var route = (SparseRoute)base.CreateRoute(near, layout);
        route.Resumes = Resumes;
        return route;
    }

    public override Kriging Condition(Setting setting, Approximation how)
    {
        // The rows at a site are merged, unless their levels must tell them apart.
        Problem problem = setting.Problem;
        bool merges = how.Colors == 0;
        bool measures = how.Width == Approximation.Unknown;
        double[] precisions = merges ? setting.Merged.Precisions() : setting.Precisions(setting.Nugget);
        int[] placeOf = merges ? [.. Enumerable.Range(0, problem.Places.Count)] : problem.PlaceOfRow;
        KernelPrior prior = Filled(setting, setting.Knots.Of(Grain), placeOf);
        FactorConditioner? conditioner = null;
        try
        {
            conditioner = measures
                ? prior.Condition(precisions, setting.Options.PredictionTolerance / 1.5)
                : prior.Condition(precisions, how.Width);
            if (
                !(measures ? double.IsFinite(conditioner.Error) : conditioner.Factor())
                || ColumnMeans.Of(conditioner, setting, how.Colors, () => setting.Merged.Columns) is not var (means, effects)
            )
                throw new NotPositiveDefiniteException($"its posterior factor breaks down");
            how = how with { Colors = effects?.Levels.Colors ?? 0 };
            return new PosteriorKriging(setting, prior, conditioner, means)
            {
                Effects = effects,
                How = measures ? how with { Width = conditioner.Width, Error = 1.5 * conditioner.Error } : how,
            };
        }
        catch
        {
            conditioner?.Dispose();
            prior.Dispose();
            throw;
        }
    }

    /// <summary>Kriging from one of this engine's routes as it rests, for as long as that lasts. Null if it probes levels, whose roots it lacks.</summary>
    public NeighborKriging? Borrow(Setting setting, SparseRoute route)
    {
        if (Probes(setting.Problem))
            return null;
        var prior = (KernelPrior)route.Field.Family;
        return new PosteriorKriging(setting, prior, route.Field.Conditioner, route.Means)
        {
            IsBorrowed = true,
            How = new(PredictionMethod.Posterior, prior.Neighbors) { Grain = Grain, MindsRims = true },
        };
    }

    /// <summary>The posterior factor of the field at the observed sites and the targets, ordered together. With a grain it starts from the knots that predict.</summary>
    public override Sampler? CreateSampler(SampleRequest request)
    {
        Setting setting = request.Setting;
        if (Grain != default)
            return ((PosteriorKriging)request.Kriging).CreateSampler(request, Neighbors);
        int observed = setting.Problem.Places.Count;
        double tolerance = setting.Options.PredictionTolerance / 1.5;
        (Sites places, int[] placeOf) = setting.Problem.Places.Concat(request.Sites).Distinct();
        using KernelPrior prior = Filled(setting, new(places, setting.SamplingIndex(places)), placeOf[..observed]);
        using FactorConditioner conditioner = prior.Condition(setting.Merged.Precisions(), tolerance);
        return conditioner.Error <= tolerance
            ? new FactorSampler(
                conditioner.DetachPosterior(),
                SparseMatrix.Picking(placeOf[observed..], places.Count),
                setting.Team
            )
            : null;
    }

    private KernelPrior Filled(Setting setting, Knots knots, int[] placeOfRow) =>
        new KernelPrior(setting.Kernel, knots, placeOfRow, Neighbors, setting.Team).DisposeOnFailure(prior =>
            prior.Set(setting.Kernel.Field.Values())
        );

    protected override PriorFamily Priors(Setting near, KnotSearch search)
    {
        Knots knots = search.Of(Grain);

        // The knots of cells are few, and all at scales that the data see. Half as many neighbours again about halve their error.
        // Those of a very smooth field screen each other poorly, and need four times as many.
        int more = knots.Blur is null ? (Neighbors * 3 / 2) + 2 : (4 * Neighbors) + 3;
        int neighbors = knots.Cells is null ? Neighbors : Math.Min(NeighborGraph.MaxNeighbors, more);
        MemoryLimitException.ThrowIfOver(knots.Bytes(neighbors), near.Options.MaxBytes);
        return (this with { Neighbors = neighbors }).Filled(near, knots, near.Problem.PlaceOfRow);
    }

    /// <summary>Kriging of the posterior mean at the sites around a target. It owns the prior and the conditioner, unless they are borrowed.</summary>
    private sealed class PosteriorKriging(Setting setting, KernelPrior prior, Conditioner conditioner, ColumnMeans means)
        : NeighborKriging(setting, prior.Index, prior.Sites, means.Means, conditioner.PosteriorFactor)
    {
        public bool IsBorrowed { get; init; }

        public override Influence InfluenceOf(TrendEstimate trend) =>
            new(means.Weights(trend, Setting.Problem.Design), (LatentField?)Effects?.Levels ?? new ConditionedField(conditioner));

        public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
        {
            means.AddTo(sums, Layout);
            if (conditioner.Observed.Count < Setting.Problem.Data.Count)
                Setting.Merged.AddWithin(sums, Layout);
            return true;
        }

        public FactorSampler CreateSampler(SampleRequest request, int neighbors) =>
            KnotSampler.Create(request, prior, conditioner.PosteriorFactor, neighbors);

        public override void Dispose()
        {
            if (IsBorrowed)
                return;
            conditioner.Dispose();
            prior.Dispose();
            base.Dispose();
        }
    }
}
