namespace GpSampling;

/// <summary>A field that has values only at given unknowns. Rows see it through a sparse matrix H, and its priors are sparse factors.</summary>
internal abstract record DiscreteTerm(Sites Sites, IReadOnlyList<Parameter> Parameters) : FieldTerm(Parameters)
{
    public sealed override Sites Unknowns => Sites;

    /// <summary>Whether the unknowns have no places, and the sites are only their numbers.</summary>
    public bool IsNumbered { get; init; }

    private RaggedFactor? Held { get; init; }

    public sealed override FieldTerm Holding(RaggedFactor? prior) => this with { Held = prior };

    /// <summary>H.</summary>
    public SparseMatrix Seen(Observations data)
    {
        for (int row = 0; row < data.Count && data.Functionals is null; row++)
            RequireSite(data.Sites[row], data.Rows[row]);
        return data.On(Sites);
    }

    /// <summary>There is nothing between two numbers to interpolate.</summary>
    public void RequireSite(ReadOnlySpan<double> site, int row)
    {
        if (IsNumbered && !(double.IsInteger(site[0]) && site[0] >= 0 && site[0] < Sites.Count))
            throw Require.OutOfRange(
                "sites",
                $"Row {row + 1} (counting from 1) has the index {site[0]}, but the unknowns are numbered from 0 to {Sites.Count - 1}."
            );
    }

    /// <summary>Prior factors on a pattern that is found at the term's own values.</summary>
    public PriorFamily Priors(Observations data, FitOptions options) =>
        Held is null ? Plan(Seen(data), options) : new FixedPrior(Held, Seen(data), Parameters, options);

    public override string? Refusal(Observations data, FitOptions options) =>
        !IsNumbered ? null
        : data.Sites.Dimension > 1 ? "The unknowns have no sites, so each row needs only a number, as from Sites.Numbered."
        : options.Trend == Trend.Linear ? "A linear trend needs the sites of the unknowns. Give those, or use covariates."
        : null;

    public override void RequireTargets(Sites sites, SparseMatrix? functionals)
    {
        Require.Length(functionals?.RowCount ?? sites.Count, sites.Count, nameof(functionals));
        Require.Length(functionals?.ColumnCount ?? Sites.Count, Sites.Count, "each functional");
    }

    protected abstract PriorFamily Plan(SparseMatrix seen, FitOptions options);
}

/// <summary>A field from a file, without the code behind it. Its prior factor serves for as long as the parameters stay.</summary>
internal sealed record SavedTerm(Sites Sites, IReadOnlyList<Parameter> Parameters) : DiscreteTerm(Sites, Parameters)
{
    private static InvalidOperationException Lacking =>
        new("Tuning needs the black box or the precision family. Pass it when the model is loaded.");

    public override void RequireTunable() => throw Lacking;

    public override (BlackBox, SparseMatrix) Products(Observations data, Sites inputs, WorkerTeam? team) => throw Lacking;

    protected override PriorFamily Plan(SparseMatrix seen, FitOptions options) => throw Lacking;
}
