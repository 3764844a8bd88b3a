namespace GpSampling;

/// <summary>The sites at which a kernel's factors hold the field. They are all distinct sites, or else one of each of some <see cref="Cells"/>.</summary>
/// <param name="Sites">The knots.</param>
/// <param name="Index">Their order.</param>
/// <param name="Cells">The cell of each knot, or null if all sites are knots.</param>
/// <param name="Blur">The variance of independent noise by which each knot differs from the field at its site, or null.</param>
internal sealed record Knots(Sites Sites, SiteIndex Index, Cells? Cells = null, double[]? Blur = null)
{
    /// <summary>About what a prior and a posterior factor on them take, with the weights of all sites.</summary>
    public long Bytes(int neighbors) =>
        (Sites.Count * ((24L * neighbors) + 512)) + (Cells is null ? 0 : (Sites.Count * 1400L) + (Cells.Places.Count * 300L));
}
