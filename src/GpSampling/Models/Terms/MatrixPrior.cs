namespace GpSampling;

/// <summary>The prior factors of a family of sparse precision matrices, by elimination and with no solves.</summary>
internal sealed class MatrixPrior : PlannedPrior
{
    // Up to this many unknowns a tenth of the tolerance costs little, and leaves the likelihood all but exact.
    private const int FewUnknowns = 10_000;

    // Of a row's diagonal, over all its ties together. That is more than any tolerance lets a plan drop.
    private const double WeakTie = 0.3;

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
        : base(parameters, seen, gate, options)
    {
        _precision = precision;
        using Lock.Scope alone = gate.EnterScope();
        SparseMatrix typical = Typical(precision(parameters.Values()).Copy(), precision(Array.ConvertAll(parameters, Nudged)));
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
                $"{error.Message} Other starting values help only if the matrix is positive definite there."
            );
        }
    }

    /// <summary>Whether the matrix is a sum with the parameters as its weights.</summary>
    public bool IsSum { get; init; }

    protected override double RelativeStep => 1e-4;

    /// <summary>A matrix that is singular but for rounding can pass a refill. Its error gives it away, and no new plan cures that.</summary>
    protected override bool Serves => !((EliminationPlan)Plan).IsOutgrown(Current.Report.WhitenedError!.Value);

    protected override void Refill(ReadOnlySpan<double> values, Factor factor) =>
        ((EliminationPlan)Plan).Fill(_precision(values), factor, Workspace, Interruption.Current);

    protected override void Read(ReadOnlySpan<double> values, EliminationPlan plan) => plan.Read(_precision(values));

    /// <summary>A difference would lose a small weight's matrix in the rounding of the others.</summary>
    protected override bool Slope(Span<double> values, int place, Span<double> slope)
    {
        if (!IsSum || ((EliminationPlan)Plan).Unknowns.Free is not null)
            return base.Slope(values, place, slope);
        Span<double> alone = stackalloc double[values.Length];
        alone[place] = 1;
        return TryRead(alone, slope);
    }

    /// <summary>Any move shows which entries can be other than zero. A real parameter may have small units, in which a long one overflows.</summary>
    private static double Nudged(Parameter parameter) =>
        double.Lerp(parameter.Value!.Value, Moved(parameter), parameter.IsPositive ? 1 : 1e-5);

    /// <summary>
    /// The matrix at the start, on the pattern of both. A plan drops what is zero, and with it the derivative that would make it
    /// something else. So each such entry gets a weak tie, which keeps the matrix positive definite.
    /// </summary>
    private static SparseMatrix Typical(SparseMatrix start, SparseMatrix moved) =>
        SparseMatrix.FromRows(start.RowCount, start.ColumnCount, (row, sums) =>
        {
            double Share(int unknown) => Math.Abs(start[unknown, unknown]) / Math.Max(1, moved.ColumnsOf(unknown).Length);
            sums.Add(start, row, weight: 1);
            sums.Add(moved, row, weight: 0);
            foreach (int column in moved.ColumnsOf(row))
            {
                if (column == row || start[row, column] != 0 || moved[row, column] == 0)
                    continue;
                double tie = WeakTie * Math.Min(Share(row), Share(column));
                sums.Add(column, Math.CopySign(tie, moved[row, column]));
                sums.Add(row, tie);
            }
        });
}
