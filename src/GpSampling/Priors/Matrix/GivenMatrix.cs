namespace GpSampling;

/// <summary>A user's precision matrix, checked and without its boundary rows.</summary>
internal sealed class GivenMatrix
{
    private readonly Sites _sites;
    private readonly SolverOptions _options;
    private readonly string? _warning;

    public GivenMatrix(Sites sites, SparseMatrix precision, double tolerance, SolverOptions options)
    {
        int size = options.Validate(sites, tolerance);
        sites.RequireSpace();
        ArgumentNullException.ThrowIfNull(precision);
        if (options.Method == SolverMethod.Regression || options.Basis == Basis.Averages)
            throw Require.OutOfRange(
                nameof(options),
                $"A matrix is eliminated in the basis of points. For regression, give its inverse as a solver."
            );
        if (precision.RowCount != size || precision.ColumnCount != size)
            throw Require.Invalid(
                nameof(precision),
                $"The matrix is {precision.RowCount} × {precision.ColumnCount}, but there are {sites.Count} sites with {options.UnknownsPerSite} unknowns each."
            );
        Require.Finite(precision.Values, "the matrix's values");
        _sites = sites;
        _options = options;
        Unknowns = new FreeUnknowns(size, options.Fixed);
        BoundaryRows rows = BoundaryRows.Of(Unknowns.Restrict(precision, rowsToo: true));
        _warning = rows.Warning(Unknowns);
        Unknowns = Unknowns.Without(rows.Fixed);
        Matrix = Unknowns.Restrict(precision, rowsToo: true);
        Matrix.RequireSymmetric();
    }

    public FreeUnknowns Unknowns { get; }

    /// <summary>The matrix of the free unknowns. It may be the user's own.</summary>
    public SparseMatrix Matrix { get; }

    public RoundingSearch CreateSearch(Purpose purpose) =>
        new(UnknownLayout.Of(_sites, _options.UnknownsPerSite, Unknowns.Free, _options.Workers), Matrix, _options, purpose);

    /// <summary>The factor of the free unknowns, with its whole report.</summary>
    public RaggedFactor Eliminate(RoundingSearch search, double tolerance)
    {
        RaggedFactor factor = search.Run(tolerance, tolerance);
        factor.Report = factor.Report.After(search.Spent) with { Warning = _warning };
        return factor;
    }
}
