namespace GpSampling;

/// <summary>The prior factors of a family of sparse precision matrices, by elimination and with no solves.</summary>
internal sealed class MatrixPrior : PlannedPrior
{
    // Up to this many unknowns a tenth of the tolerance costs little, and leaves the likelihood all but exact.
    private const int FewUnknowns = 10_000;

    private readonly Func<ReadOnlySpan<double>, SparseMatrix> _precision;

    /// <summary>Plans at the parameters' own values, and for any entries that the matrix has some way off.</summary>
    public MatrixPrior(
        Func<ReadOnlySpan<double>, SparseMatrix> precision,
        Lock gate,
        Sites? sites,
        Parameter[] parameters,
        SparseMatrix seen,
        FitOptions options
    )
        : base(parameters, seen, gate, options.Workers)
    {
        _precision = precision;
        using Lock.Scope alone = gate.EnterScope();
        SparseMatrix typical = new SparseSum([
            precision(parameters.Values()).Copy(),
            precision(Array.ConvertAll(parameters, Moved)),
        ]).At([1, 0]);
        double[] z = new double[typical.RowCount];
        Normals.Fill(seed: 8, index: 0, z);

        // A parameter that adds to a stiff matrix shows only on smooth vectors.
        double[] vectors = [.. z, .. z.Select(_ => 1.0)];
        double[] Product(double[] values)
        {
            double[] products = new double[vectors.Length];
            precision(values).Apply(vectors, products, 2);
            return products;
        }

        FindPowers(Product, exponent: -1, parallel: 1e-13);
        double tolerance = options.Tolerance * (typical.RowCount <= FewUnknowns ? 0.1 : 1);
        var choices = new SolverOptions { MaxBytes = options.MaxBytes, Team = options.Team };
        try
        {
            Start(EliminationPlan.Of(sites ?? GraphSites.Of(typical), typical, tolerance, choices, Purpose.Tuning));
        }
        catch (NotPositiveDefiniteException error)
        {
            throw new NotPositiveDefiniteException(
                $"The precision is not positive definite at {string.Join(", ", parameters.Select(parameter => parameter.Describe()))}",
                $"Start at values where it is. {error.Message}"
            );
        }
    }

    protected override void Refill(ReadOnlySpan<double> values, Factor factor) =>
        ((EliminationPlan)Plan).Fill(_precision(values), factor, Workspace, Interruption.Current);

    protected override FactorReport Measure(Factor factor, ReadOnlySpan<double> values) =>
        ((EliminationPlan)Plan).Measure(_precision(values), factor);
}
