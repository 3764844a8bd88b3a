namespace GpSampling;

/// <summary>All of a recovered factor but its values. A plan shares it with its factors.</summary>
/// <param name="Layout">Where values and owners lie.</param>
/// <param name="Owners">The column of each entry, in memory that the plan or a file holds.</param>
/// <param name="Transform">From sites to rows.</param>
/// <param name="Rank">The number of columns.</param>
/// <param name="Kernels">Kernels of the layout's block size.</param>
internal sealed record Pattern(TileLayout Layout, Region<int> Owners, BasisTransform Transform, int Rank, KernelFamily Kernels);
