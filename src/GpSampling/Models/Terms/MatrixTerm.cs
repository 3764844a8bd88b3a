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

    /// <summary>
    /// Each matrix of a sum adds as much to a row as those with given weights, or else its share of a row at which the data's variance
    /// is seen. Those without a diagonal, such as an adjacency, get half of that together, which keeps the sum positive definite.
    /// </summary>
    public override double Guess(int place, Observations data, double variance)
    {
        SparseSum sum = Family.Sum!;
        int[] all = [.. Enumerable.Range(0, sum.Count)];
        double Part(int k) => sum.HasDiagonal(k) ? 1 : 0.5 / all.Count(other => !sum.HasDiagonal(other));
        double gain = data.Functionals is { } seen ? Math.Pow(seen.Values.ToArray().Sum(Math.Abs) / seen.RowCount, 2) : 1;
        double size = all.Where(k => Parameters[k].Value is not (null or 0))
            .Select(k => Math.Abs(Parameters[k].Value!.Value) * sum.Magnitude(k) / Part(k))
            .DefaultIfEmpty(UsualScreening * gain / (variance * sum.Count))
            .Average();
        double weight = Part(place) * size / sum.Magnitude(place);
        return !Parameters[place].IsPositive && !sum.HasDiagonal(place) ? 0
            : weight > 0 && double.IsFinite(weight) ? weight
            : 1;
    }

    public override (BlackBox, SparseMatrix) Products(Observations data, Sites inputs, WorkerTeam? team) =>
        throw new System.Diagnostics.UnreachableException("A matrix is never recovered.");

    protected override PriorFamily Plan(SparseMatrix seen, FitOptions options) =>
        new MatrixPrior(Family.At, Family.Gate, Family.Sites, Parameters.Field(), seen, options)
        {
            IsSum = Family.Sum is not null,
        };
}
