namespace GpSampling;

/// <summary>A field whose covariance is a solver's.</summary>
internal sealed record SolverTerm(BlackBox Box) : DiscreteTerm(Box.Sites, Box.Parameters)
{
    public override bool IsRecoverable => true;

    public override int Solves => Box.Solves;

    private BlackBox AtOwnValues => Box.With(Parameters);

    public static SolverTerm Of(BlackBox blackBox) => new(blackBox ?? throw new ArgumentNullException(nameof(blackBox)));

    public override FieldTerm Recounted() => this with { Box = Box.Recounted() };

    public override string? Refusal(Observations data, FitOptions options) =>
        options.Method is FitMethod.Exact or FitMethod.Compact or FitMethod.Posterior or FitMethod.Markov
            ? "A black box works only with the elimination, regression and recovery methods."
            : null;

    public override (BlackBox, SparseMatrix) Products(Observations data, Sites inputs, WorkerTeam? team) =>
        (AtOwnValues, Seen(data));

    /// <summary>The cheapest way that serves: the matrix as the solver knows it, as near sites show it, or as all its columns do.</summary>
    protected override PriorFamily Plan(SparseMatrix seen, FitOptions options)
    {
        BlackBox box = AtOwnValues;
        bool eliminates = options.Method != FitMethod.Regression;
        try
        {
            if (eliminates && box.Known is { } known)
                return new MatrixPrior(known.PrecisionAt, box.Gate, Sites, Parameters.Field(), seen, options);
        }
        catch (GpSamplingException error) when (error is ToleranceNotMetException or NotPositiveDefiniteException)
        {
            // A matrix of high order can be too ill-conditioned to eliminate, where products still serve.
        }

        try
        {
            return new SolverPrior(box, seen, options);
        }
        catch (ToleranceNotMetException) when (eliminates && Sites.Count <= InversePattern.MostUnknowns)
        {
            if (SolverPrior.WithoutSites(box, seen, options) is { } found)
                return found;
            throw;
        }
    }
}
