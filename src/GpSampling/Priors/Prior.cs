namespace GpSampling;

/// <summary>
/// The easy layer: each method plans, allocates, builds a factor, and measures its errors. It returns only a factor
/// that meets the tolerance, and else throws <see cref="ToleranceNotMetException"/>. A tolerance of infinity accepts any.
/// </summary>
public static class Prior
{
    /// <summary>
    /// Builds a factor from a solver by the cheapest method that meets the tolerance, at any size: a few dozen solves if it
    /// inverts a sparse matrix, and else about a hundred. Both errors are measured, and the report says which method ran.
    /// </summary>
    /// <param name="sites">Where the unknowns lie.</param>
    /// <param name="solver">The product with the covariance, which must be symmetric positive definite.</param>
    /// <param name="tolerance">The bound on the whitened and the operator error.</param>
    /// <param name="options">The method, the unknowns at a site, those that are fixed, and limits on solves and memory.</param>
    /// <param name="progress">Told after each block of solves.</param>
    /// <param name="cancellation">Stops the work.</param>
    public static Factor FromSolver(
        Sites sites,
        IOperator solver,
        double tolerance = 0.01,
        SolverOptions? options = null,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    ) =>
        Operators.Explaining(sites, solver, () =>
            SolverChoice.Run(sites, solver, tolerance, options ?? new(), progress, cancellation)
        );

    /// <inheritdoc cref="FromSolver(Sites, IOperator, double, SolverOptions?, IProgress{RecoveryProgress}?, CancellationToken)"/>
    public static Factor FromSolver(
        Sites sites,
        VectorProduct solver,
        double tolerance = 0.01,
        SolverOptions? options = null,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        options ??= new();
        return FromSolver(
            sites,
            Operators.FromFunction(options.Validate(sites, tolerance), solver),
            tolerance,
            options,
            progress,
            cancellation
        );
    }

    /// <summary>
    /// Builds a factor from right-hand sides f and solutions Θf that you already have, each one vector after another.
    /// Independent normals, as from <see cref="Normals.Fill(ulong, long, Span{double})"/>, serve well. Both errors are estimates.
    /// </summary>
    public static Factor FromPairs(
        Sites sites,
        ReadOnlyMemory<double> loads,
        ReadOnlyMemory<double> responses,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        int size = (options ?? new()).Validate(sites, tolerance);
        int count = Require.Vectors(loads.Length, size, nameof(loads));
        Require.Length(responses.Length, loads.Length, nameof(responses));
        return FromPairs(
            sites,
            count,
            (number, load) => loads.Span.Slice(number * size, size).CopyTo(load),
            (number, response) => responses.Span.Slice(number * size, size).CopyTo(response),
            tolerance,
            options,
            cancellation
        );
    }

    /// <summary>The same for <paramref name="count"/> pairs that are read one at a time, by number. Each is read several times.</summary>
    public static Factor FromPairs(
        Sites sites,
        int count,
        Action<int, Span<double>> readLoad,
        Action<int, Span<double>> readResponse,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(readLoad);
        ArgumentNullException.ThrowIfNull(readResponse);
        options ??= new();
        options.Validate(sites, tolerance);
        return new PairChoice(sites, Require.Between(count, 1, 1 << 14), readLoad, readResponse, options).Run(
            tolerance,
            cancellation
        );
    }

    /// <summary>
    /// Builds a factor of the inverse of a sparse matrix by elimination, in about linear time and with no solves.
    /// Both errors are measured against the matrix. Boundary rows with a penalty, or whose columns were kept, are fixed at zero.
    /// </summary>
    /// <param name="sites">Where the unknowns lie.</param>
    /// <param name="precision">Symmetric positive definite, and like an elliptic operator.</param>
    /// <param name="tolerance">The bound on the whitened and the operator error.</param>
    /// <param name="options">The unknowns at a site, those that are fixed, and a limit on memory.</param>
    /// <param name="cancellation">Stops the work.</param>
    /// <exception cref="GpSamplingException">The subclass names the cause.</exception>
    public static Factor FromPrecision(
        Sites sites,
        SparseMatrix precision,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        options ??= new();
        using var interruption = new Interruption(cancellation);
        var given = new GivenMatrix(sites, precision, tolerance, options);
        using RoundingSearch search = given.CreateSearch(Purpose.Factor);
        Factor factor = PinnedFactor.Around(given.Eliminate(search, tolerance), given.Unknowns, sites, options.UnknownsPerSite);
        factor.Precision = precision.Copy();
        return factor;
    }

    /// <summary>
    /// The same for a matrix without sites, such as that of a map's areas. The order comes from its graph, and
    /// <see cref="Factor.Sites"/> is a drawing of that graph. True sites save about a tenth of the memory at most.
    /// </summary>
    /// <inheritdoc cref="FromPrecision(Sites, SparseMatrix, double, SolverOptions?, CancellationToken)"/>
    public static Factor FromPrecision(
        SparseMatrix precision,
        double tolerance = 0.01,
        SolverOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        using var interruption = new Interruption(cancellation);
        return FromPrecision(
            GraphSites.Of(precision, options?.UnknownsPerSite ?? 1),
            precision,
            tolerance,
            options,
            cancellation
        );
    }

    /// <summary>Recovers a factor from products by the paper's method. <c>FromSolver</c> usually needs a tenth of the solves and memory.</summary>
    /// <param name="sites">Where the operator's unknowns lie.</param>
    /// <param name="covariance">A symmetric positive definite operator.</param>
    /// <param name="tolerance">The bound on both errors. For a low-rank factor it only guides ρ, since the rank sets the error.</param>
    /// <param name="options">Null to find ρ and the basis.</param>
    /// <param name="progress">Told after each block of probes.</param>
    /// <param name="cancellation">Looked at before each block of probes.</param>
    /// <exception cref="GpSamplingException">The subclass names the cause.</exception>
    public static Factor Recover(
        Sites sites,
        IOperator covariance,
        double tolerance = 0.01,
        RecoveryOptions? options = null,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        return Operators.Explaining(sites, covariance, () =>
            RecoveryChoice.Run(
                sites,
                covariance,
                tolerance,
                options ?? new(),
                KernelFamily.ForDimension(sites.Dimension),
                progress,
                cancellation
            )
        );
    }

    /// <inheritdoc cref="Recover(Sites, IOperator, double, RecoveryOptions, IProgress{RecoveryProgress}, CancellationToken)"/>
    public static Factor Recover(
        Sites sites,
        VectorProduct covariance,
        double tolerance = 0.01,
        RecoveryOptions? options = null,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        return Recover(sites, Operators.FromFunction(sites.Count, covariance), tolerance, options, progress, cancellation);
    }

    /// <summary>Recovers a factor with the kernels of a struct marked <see cref="GpKernelsAttribute"/>.</summary>
    /// <inheritdoc cref="Recover(Sites, IOperator, double, RecoveryOptions, IProgress{RecoveryProgress}, CancellationToken)"/>
    public static Factor Recover<TKernels>(
        Sites sites,
        IOperator covariance,
        double tolerance = 0.01,
        RecoveryOptions? options = null,
        IProgress<RecoveryProgress>? progress = null,
        CancellationToken cancellation = default
    )
        where TKernels : struct, IGpKernels
    {
        ArgumentNullException.ThrowIfNull(sites);
        return Operators.Explaining(sites, covariance, () =>
            RecoveryChoice.Run(
                sites,
                covariance,
                tolerance,
                options ?? new(),
                KernelFamily.Of<TKernels>(),
                progress,
                cancellation
            )
        );
    }

    /// <summary>
    /// Builds a factor from a formula: compact wherever that works well, and else a Kronecker product or one by pivots. Where the
    /// covariance is singular to rounding, the factor samples but has no inverse, and its report warns of that.
    /// </summary>
    /// <remarks>Beyond 10,000 scattered sites only the whitened error of a compact factor is checked, by an estimate.</remarks>
    /// <param name="sites">Any sites.</param>
    /// <param name="kernel">With a value for each parameter.</param>
    /// <param name="tolerance">The bound on the errors.</param>
    /// <param name="options">With <see cref="CompactOptions.Neighbors"/> or <see cref="CompactOptions.Ordering"/> the factor is always compact.</param>
    /// <param name="cancellation">Looked at while values are computed.</param>
    /// <exception cref="GpSamplingException">The subclass names the cause, such as a rank past the memory limit.</exception>
    public static Factor FromKernel(
        Sites sites,
        Kernel kernel,
        double tolerance = 0.01,
        CompactOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(kernel);
        return new KernelChoice(sites, kernel, tolerance, options ?? new(), cancellation).Run();
    }

    /// <summary>Builds a compact factor from any source of entries. Its errors are measured if the source is also an <see cref="IOperator"/>, and else estimated.</summary>
    /// <param name="sites">Any sites.</param>
    /// <param name="source">The entries.</param>
    /// <param name="tolerance">The bound on the errors.</param>
    /// <param name="options">Null to find the number of neighbours.</param>
    /// <param name="cancellation">Looked at while values are computed.</param>
    public static Factor FromEntries(
        Sites sites,
        ICovarianceEntries source,
        double tolerance = 0.01,
        CompactOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(sites);
        ArgumentNullException.ThrowIfNull(source);
        if (source is IOperator products)
            Operators.RequireSize(products.Size, sites);
        return NeighborSearch.ForEntries(sites, source, source as IOperator, tolerance, options ?? new(), cancellation);
    }

    /// <summary>Builds the compact factor of another factor, which is typically ten times smaller.</summary>
    /// <param name="factor">Of full rank.</param>
    /// <param name="tolerance">The bound on the errors that compression adds. The report includes the source's own errors too.</param>
    /// <param name="options">Null to find the number of neighbours.</param>
    /// <param name="cancellation">Looked at while values are computed.</param>
    public static Factor Compress(
        Factor factor,
        double tolerance = 0.01,
        CompactOptions? options = null,
        CancellationToken cancellation = default
    )
    {
        ArgumentNullException.ThrowIfNull(factor);
        using Factor.Access access = factor.Use(inverse: true);
        factor.EstimateLogDeterminant(team: options?.Team, cancellation: cancellation);
        if (factor is PinnedFactor pinned)
        {
            Factor ofFree = Compress(PinnedFactor.Open(pinned).Inner, tolerance, options, cancellation);
            return PinnedFactor.Around(ofFree, pinned.Unknowns, factor.Sites, factor.UnknownsPerSite);
        }

        using Workspace workspace = factor.CreateWorkspace(options?.Team);
        Factor compact = NeighborSearch.ForEntries(
            factor.Sites.Repeat(factor.UnknownsPerSite),
            factor,
            factor.AsOperator(workspace),
            tolerance,
            options ?? new(),
            cancellation
        );
        FactorReport added = compact.Report;
        FactorReport source = factor.Report;
        compact.Report = added with
        {
            Probes = source.Probes,
            TotalProbes = source.TotalProbes,
            // An error that was never measured stays unknown.
            WhitenedError = source.WhitenedError is { } inherited ? double.Hypot(added.WhitenedError!.Value, inherited) : null,
            OperatorError = added.OperatorError + source.OperatorError,
            WhitenedErrorIsEstimate = source.WhitenedErrorIsEstimate,
            Warning = source.Warning,
            TrueLogDeterminant = source.TrueLogDeterminant,
            OperatorErrorIsEstimate = source.OperatorErrorIsEstimate,
        };
        return compact.On(factor.Sites, factor.UnknownsPerSite);
    }
}
