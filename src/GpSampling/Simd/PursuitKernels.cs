namespace GpSampling;

/// <summary>The kernel of the search for a matrix's rows. Columns lie in slabs of eight, each with a row for every load.</summary>
[KernelContract]
internal abstract partial class PursuitKernels : KernelContract
{
    private static readonly PursuitKernels[] s_all = AtEveryWidth(Create);

    public static PursuitKernels For(SimdWidth width) => s_all[Place(width)];

    /// <summary>
    /// With the pivot's column q, each column c becomes c − μq for the multiple μ = scale · qᵀc. Then come its square,
    /// and its product with column 0. The loads are a multiple of 4.
    /// </summary>
    public abstract void Project(
        Span<double> slabs,
        int loads,
        int pivot,
        double scale,
        ref double multiples,
        ref double squares,
        ref double crosses
    );
}
