namespace GpSampling;

/// <summary>Chooses how a kernel is factored on some sites.</summary>
internal sealed class KernelChoice(
    Sites sites,
    Kernel kernel,
    double tolerance,
    CompactOptions options,
    CancellationToken cancellation
)
{
    public Factor Run() => Compact();

    /// <summary>The compact factor, in the layout that suits the sites. It throws if there is none that meets the tolerance.</summary>
    private Factor Compact() => NeighborSearch.ForKernel(sites, kernel, tolerance, options, cancellation);
}
