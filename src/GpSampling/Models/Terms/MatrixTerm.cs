namespace GpSampling;

/// <summary>A field whose precision is the user's own sparse matrix.</summary>
internal sealed record MatrixTerm(PrecisionFamily Family)
    : DiscreteTerm(Family.Sites ?? Sites.Numbered([.. Enumerable.Range(0, Family.Size)]), Family.Parameters)
{
    // A field's variance is a few times what its neighbours leave of it.
    private const double UsualScreening = 4;

    public static MatrixTerm Of(PrecisionFamily precision)
    {
        ArgumentNullException.ThrowIfNull(precision);
        return new(precision) { IsNumbered = precision.Sites is null };
    }

    public override string? Refusal(Observations data, FitOptions options) =>
        options.Method is FitMethod.Auto or FitMethod.Elimination
            ? base.Refusal(data, options)
            : "A precision matrix works only with the elimination method.";

    /// <summary>Each matrix of a sum gets an equal share of a diagonal at which the rows see about the data's variance.</summary>
    public override double Guess(int place, Observations data, double variance)
    {
        SparseSum sum = Family.Sum!;
        double gain = data.Functionals is { } seen ? Math.Pow(seen.Values.ToArray().Sum(Math.Abs) / seen.RowCount, 2) : 1;
        double weight = UsualScreening * gain / (variance * sum.Count * sum.Magnitude(place));
        return !Parameters[place].IsPositive && place > 0 ? 0
            : weight > 0 && double.IsFinite(weight) ? weight
            : 1;
    }

    public override (BlackBox, SparseMatrix) Products(Observations data, Sites inputs, WorkerTeam? team) =>
        throw new System.Diagnostics.UnreachableException("A matrix is never recovered.");

    protected override PriorFamily Plan(SparseMatrix seen, FitOptions options) =>
        new MatrixPrior(Family.At, Family.Gate, Family.Sites, Parameters.Field(), seen, options);
}
