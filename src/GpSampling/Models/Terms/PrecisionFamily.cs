namespace GpSampling;

/// <summary>
/// A family of sparse precision matrices, θ → Q(θ), such as a conditional autoregression on a map's areas. Observations of it have
/// the covariance HQ⁻¹Hᵀ + nugget·I. No solver is needed.
/// </summary>
public sealed class PrecisionFamily
{
    private readonly Func<ReadOnlySpan<double>, SparseMatrix> _precision;

    /// <summary>Describes the family.</summary>
    /// <param name="precision">Gives Q at θ. It may return the same matrix each time, and should store any entry that is zero only at some θ.</param>
    /// <param name="parameters">θ, in the function's order, each with a starting value.</param>
    /// <param name="sites">Where the unknowns lie. Without them, rows and targets name their unknown through <see cref="Sites.Numbered"/>.</param>
    /// <param name="nugget">The variance of the noise. Null to guess a start and tune it.</param>
    public PrecisionFamily(
        Func<ReadOnlySpan<double>, SparseMatrix> precision,
        IReadOnlyList<Parameter> parameters,
        Sites? sites = null,
        Parameter? nugget = null
    )
    {
        ArgumentNullException.ThrowIfNull(precision);
        _precision = precision;
        Parameters = NuggetLast.Checked(parameters, nugget, "a function");
        Size = (precision(Parameters.Field().Values()) ?? throw new ArgumentNullException(nameof(precision))).RowCount;
        Sites = RequireOneEach(sites);
    }

    private PrecisionFamily(SparseSum sum, IReadOnlyList<Parameter> weights, Sites? sites, Parameter? nugget)
    {
        _precision = sum.At;
        Sum = sum;
        Parameters = NuggetLast.Checked(weights, nugget, owner: null);
        Size = sum.Size;
        Sites = RequireOneEach(sites);
    }

    /// <summary>θ, and then the nugget.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    /// <summary>The number of unknowns.</summary>
    public int Size { get; }

    internal Sites? Sites { get; }

    internal SparseSum? Sum { get; }

    /// <summary>Held from a call of the function for as long as its matrix is read, since models and folds may share it.</summary>
    internal Lock Gate { get; } = new();

    /// <summary>The family <c>weight1</c>·A + <c>weight2</c>·B + … of some symmetric matrices, which are copied.</summary>
    /// <param name="matrices">Of one size. Their sum must be positive definite.</param>
    /// <param name="weights">One for each, with any names, starts and bounds. Null for positive weights with guessed starts.</param>
    /// <param name="sites">Where the unknowns lie, if that is known.</param>
    /// <param name="nugget">The variance of the noise. Null to guess a start and tune it.</param>
    public static PrecisionFamily WeightedSum(
        IReadOnlyList<SparseMatrix> matrices,
        IReadOnlyList<Parameter>? weights = null,
        Sites? sites = null,
        Parameter? nugget = null
    )
    {
        ArgumentNullException.ThrowIfNull(matrices);
        Require.Between(matrices.Count, 1, int.MaxValue, "the number of matrices");
        Require.Length(weights?.Count ?? matrices.Count, matrices.Count, nameof(weights));
        foreach ((int k, SparseMatrix matrix) in matrices.Index())
        {
            ArgumentNullException.ThrowIfNull(matrix, nameof(matrices));
            if (matrix.RowCount != matrices[0].RowCount || matrix.ColumnCount != matrices[0].RowCount)
                throw Require.Invalid(
                    nameof(matrices),
                    $"Matrix {k + 1} (counting from 1) is {matrix.RowCount} × {matrix.ColumnCount}, but all must be {matrices[0].RowCount} × {matrices[0].RowCount}."
                );
            Require.Finite(matrix.Values, $"the values of matrix {k + 1}");
            matrix.RequireSymmetric($"Matrix {k + 1} (counting from 1)");
        }

        return new(
            new SparseSum(matrices),
            weights ?? [.. matrices.Select((_, k) => new Parameter($"weight{k + 1}", null))],
            sites,
            nugget
        );
    }

    internal SparseMatrix At(ReadOnlySpan<double> values)
    {
        SparseMatrix matrix = _precision(values) ?? throw Require.Invalid("precision", $"The function gave no matrix.");
        return matrix.RowCount == Size && matrix.ColumnCount == Size
            ? matrix
            : throw Require.Invalid(
                "precision",
                $"The function gave a matrix of {matrix.RowCount} × {matrix.ColumnCount}, but each must be {Size} × {Size}."
            );
    }

    private Sites? RequireOneEach(Sites? sites) =>
        sites is null || sites.Count == Size
            ? sites
            : throw Require.Invalid(nameof(sites), $"The matrices have {Size} rows, but there are {sites.Count} sites.");
}
