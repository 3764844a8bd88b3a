namespace GpSampling;

/// <summary>A compact prior factor of the field without its noise, from a kernel or a solver, and the posterior factor that the data make of it.</summary>
internal sealed record SparseEngine(FitMethod Method, int Neighbors = 0) : ModelEngine(Method, Neighbors)
{
    public override Route CreateRoute(Setting near, Statistics layout)
    {
        // The pattern must also serve a nugget that turns out smaller.
        double[] precisions = new double[near.Problem.Data.Count];
        near.Problem.Data.Precisions(
            near.Nugget / (near.Parameters.Nugget().IsFixed ? 1 : 2),
            near.Problem.LeastNoise,
            precisions
        );
        return new SparseRoute(near, new SparseField(Priors(near), near, precisions), layout);
    }

    public override LatentField CreateField(Setting near, double[] precisions)
    {
        // The weights follow the mode, so its error enters the log-determinant at first order.
        var field = new SparseField(Priors(near), near, precisions);
        field.Conditioner.Converged = 1e-18;
        return field;
    }

    public override Kriging Condition(Setting setting, Approximation how)
    {
        if (setting.Kernel is null)
            return new FieldKriging(setting);
        KernelPrior prior = Filled(setting, setting.Problem.Places, setting.Index, [.. Enumerable.Range(0, setting.Index.Count)]);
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

    /// <summary>For a kernel, the posterior factor of the field at the observed sites and the targets, ordered together.</summary>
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
        int observed = setting.Problem.Places.Count;
        double tolerance = setting.Options.PredictionTolerance / 1.5;
        (Sites places, int[] placeOf) = setting.Problem.Places.Concat(request.Sites).Distinct();
        using KernelPrior prior = Filled(setting, places, setting.SamplingIndex(places), placeOf[..observed]);
        using Conditioner conditioner = prior.Condition(setting.Merged.Precisions(), tolerance);
        return conditioner.Error <= tolerance
            ? new FactorSampler(
                conditioner.DetachPosterior(),
                SparseMatrix.Picking(placeOf[observed..], places.Count),
                setting.Team
            )
            : null;
    }

    private KernelPrior Filled(Setting setting, Sites places, SiteIndex index, int[] placeOfRow) =>
        new KernelPrior(setting.Kernel!, places, index, placeOfRow, Neighbors, setting.Team).DisposeOnFailure(prior =>
            prior.Set(setting.Kernel!.Field.Values())
        );

    /// <summary>Prior factors on a pattern that is found at these parameters.</summary>
    private PriorFamily Priors(Setting near)
    {
        Problem problem = near.Problem;
        if (problem.Source.Factor is { } known)
            return new FixedPrior(known, problem.Data.On(known.Sites), near.Parameters, near.Team);
        if (problem.Source.Box is { } box)
            return new SolverPrior(box.With(near.Parameters), problem.Data.On(box.Sites), near.Options);
        MemoryLimitException.ThrowIfOver(problem.Places.Count * ((24L * Neighbors) + 512), near.Options.MaxBytes);
        return Filled(near, problem.Places, near.Index, problem.PlaceOfRow);
    }

    /// <summary>Kriging of the posterior mean at the sites around a target. It owns the prior and the conditioner.</summary>
    private sealed class PosteriorKriging(Setting setting, KernelPrior prior, Conditioner conditioner, ColumnMeans means)
        : NeighborKriging(setting, new BundleSites(prior.Table), means.Means, conditioner.PosteriorFactor)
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

        public override void Dispose()
        {
            conditioner.Dispose();
            prior.Dispose();
            base.Dispose();
        }
    }
}
