namespace GpSampling;

/// <summary>A field that has values only at given unknowns. Rows see it through a sparse matrix H, and its priors are sparse factors.</summary>
internal abstract record DiscreteTerm(Sites Sites, IReadOnlyList<Parameter> Parameters) : FieldTerm(Parameters)
{
    public sealed override Sites Unknowns => Sites;

    private RaggedFactor? Held { get; init; }

    public sealed override FieldTerm Holding(RaggedFactor? prior) => this with { Held = prior };

    /// <summary>H.</summary>
    public SparseMatrix Seen(Observations data) => data.On(Sites);

    /// <summary>Prior factors on a pattern that is found at the term's own values.</summary>
    public PriorFamily Priors(Observations data, FitOptions options) =>
        Held is null ? Plan(Seen(data), options) : new FixedPrior(Held, Seen(data), Parameters, options.Workers);

    public override string? Refusal(Observations data, FitOptions options) =>
        options.Method is FitMethod.Exact or FitMethod.Compact or FitMethod.Posterior
            ? "A black box works only with the regression and recovery methods."
            : null;

    public override void RequireTargets(Sites sites, SparseMatrix? functionals)
    {
        Require.Length(functionals?.RowCount ?? sites.Count, sites.Count, nameof(functionals));
        Require.Length(functionals?.ColumnCount ?? Sites.Count, Sites.Count, "each functional");
    }

    protected abstract PriorFamily Plan(SparseMatrix seen, FitOptions options);
}

/// <summary>A field whose covariance is a solver's.</summary>
internal sealed record SolverTerm(BlackBox Box) : DiscreteTerm(Box.Sites, Box.Parameters)
{
    public override bool IsRecoverable => true;

    public override int Solves => Box.Solves;

    private BlackBox AtOwnValues => Box.With(Parameters);

    public static SolverTerm Of(BlackBox blackBox) => new(blackBox ?? throw new ArgumentNullException(nameof(blackBox)));

    public override FieldTerm Recounted() => this with { Box = Box.Recounted() };

    public override (BlackBox, SparseMatrix) Products(Observations data, Sites inputs, WorkerTeam? team) => (AtOwnValues, Seen(data));

    protected override PriorFamily Plan(SparseMatrix seen, FitOptions options) => new SolverPrior(AtOwnValues, seen, options);
}

/// <summary>A field from a file, without the code behind it. Its prior factor serves for as long as the parameters stay.</summary>
internal sealed record SavedTerm(Sites Sites, IReadOnlyList<Parameter> Parameters) : DiscreteTerm(Sites, Parameters)
{
    private static InvalidOperationException Lacking => new("Tuning needs the black box. Pass it to Load.");

    public override void RequireTunable() => throw Lacking;

    public override (BlackBox, SparseMatrix) Products(Observations data, Sites inputs, WorkerTeam? team) => throw Lacking;

    protected override PriorFamily Plan(SparseMatrix seen, FitOptions options) => throw Lacking;
}
