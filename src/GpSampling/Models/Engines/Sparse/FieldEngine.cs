namespace GpSampling;

/// <summary>A sparse prior factor of the field without its noise, and the posterior that the data make of it.</summary>
internal abstract record FieldEngine(FitMethod Method, int Neighbors) : ModelEngine(Method, Neighbors)
{
    /// <summary>How finely the field is held, where that can be chosen.</summary>
    public Grain Grain { get; init; }

    public override bool Probes(Problem problem) => problem.LevelsCostOver(problem.Options.Thresholds.LevelSolves / 20);

    public override Route CreateRoute(Setting near, Statistics layout)
    {
        PriorFamily family = Priors(near, near.Knots);
        bool hasMatrix = family.Current.Precision is not null;

        // A pattern that stays must also serve a nugget that turns out smaller. That of a matrix follows it.
        double[] precisions = near.Precisions(near.Nugget / (hasMatrix || near.Parameters.Nugget().IsFixed ? 1 : 2));
        SparseField field = Field(family, near, precisions);
        ProbedLevels? groups = layout.HoldsGroups(near.Problem.Design) ? new(field, near.Problem, Colors) : null;
        return hasMatrix ? new MatrixRoute(near, field, groups, layout) : new SparseRoute(near, field, groups, layout);
    }

    public override LatentField CreateField(Setting near, double[] precisions)
    {
        // The weights follow the mode, so its error enters the log-determinant at first order.
        SparseField field = Field(Priors(near, new KnotSearch(near, precisions)), near, precisions);
        field.Conditioner.Converged = 1e-18;
        return field;
    }

    /// <summary>Prior factors on a pattern that is found at these parameters.</summary>
    protected abstract PriorFamily Priors(Setting near, KnotSearch search);

    private SparseField Field(PriorFamily family, Setting near, double[] precisions) =>
        new(family, near, precisions) { Limit = Grain.Limit };
}

/// <summary>The same for a field on given unknowns, whose term makes its own prior factors.</summary>
internal sealed record DiscreteEngine() : FieldEngine(FitMethod.Regression, Neighbors: 0)
{
    public override Kriging Condition(Setting setting, Approximation how) => new FieldKriging(setting, how);

    public override Sampler CreateSampler(SampleRequest request) =>
        ((FieldKriging)request.Kriging).CreateSampler(request.On(request.Setting.Field.Unknowns!));

    protected override PriorFamily Priors(Setting near, KnotSearch search) =>
        ((DiscreteTerm)near.Field).Priors(near.Problem.Data, near.Options);
}
