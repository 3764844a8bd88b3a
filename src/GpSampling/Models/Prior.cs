namespace GpSampling;

/// <summary>
/// The easy layer: each method plans, allocates, builds a factor, and measures its errors. It returns only a factor
/// that meets the tolerance, and else throws <see cref="ToleranceNotMetException"/>. A tolerance of infinity accepts any.
/// </summary>
public static class Prior
{
    /// <summary>Recovers a factor of a covariance from products with it.</summary>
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
        return CovarianceSearch.Run(
            sites,
            covariance,
            tolerance,
            options ?? new(),
            KernelFamily.ForDimension(sites.Dimension),
            progress,
            cancellation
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
        return CovarianceSearch.Run(
            sites,
            covariance,
            tolerance,
            options ?? new(),
            KernelFamily.Of<TKernels>(),
            progress,
            cancellation
        );
    }

    /// <summary>Builds a compact factor from a formula. Beyond 10,000 scattered sites only the whitened error is checked, by an estimate.</summary>
    /// <param name="sites">Any sites.</param>
    /// <param name="kernel">With a value for each parameter.</param>
    /// <param name="tolerance">The bound on the errors.</param>
    /// <param name="options">Null to find the number of neighbours.</param>
    /// <param name="cancellation">Looked at while values are computed.</param>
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
        return NeighborSearch.ForKernel(sites, kernel, tolerance, options ?? new(), cancellation);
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
        using Workspace workspace = factor.CreateWorkspace(options?.Team);
        Factor compact = NeighborSearch.ForEntries(
            factor.Sites,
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
        };
        return compact;
    }
}
