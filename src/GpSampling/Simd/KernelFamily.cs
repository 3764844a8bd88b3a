namespace GpSampling;

/// <summary>One specialisation at every width. This is the one place where a width picks its kernels.</summary>
internal sealed class KernelFamily
{
    public const int DefaultBlockSize = 8;
    private readonly TileKernels _scalar;
    private readonly TileKernels _vector128;
    private readonly TileKernels _vector256;
    private readonly TileKernels _vector512;

    private KernelFamily(Func<SimdWidth, TileKernels> create)
    {
        _scalar = create(SimdWidth.Scalar);
        _vector128 = create(SimdWidth.Vector128);
        _vector256 = create(SimdWidth.Vector256);
        _vector512 = create(SimdWidth.Vector512);
    }

    public int Dimension => _scalar.Dimension;

    public int BlockSize => _scalar.BlockSize;

    /// <summary>The kernels for work that has no workspace to name a width.</summary>
    public TileKernels Widest => this[SimdWidth.Widest.Available()];

    public TileKernels this[SimdWidth width] =>
        width switch
        {
            SimdWidth.Scalar => _scalar,
            SimdWidth.Vector128 => _vector128,
            SimdWidth.Vector256 => _vector256,
            _ => _vector512,
        };

    public static KernelFamily Of<TKernels>()
        where TKernels : struct, IGpKernels => new(TKernels.Create);

    public static KernelFamily ForDimension(int dimension) =>
        dimension switch
        {
            1 => Of<Line8>(),
            2 => Of<Plane8>(),
            3 => Of<Space8>(),

            // More dimensions go an axis at a time.
            _ => Of<Line8>(),
        };

    /// <summary>Kernels for a finished factor, which needs no distances and so no particular dimension.</summary>
    public static KernelFamily? ForBlockSize(int blockSize) =>
        blockSize switch
        {
            1 => Of<Line1>(),
            2 => Of<Line2>(),
            4 => Of<Line4>(),
            8 => Of<Line8>(),
            16 => Of<Line16>(),
            _ => null,
        };
}

[GpKernels(Dimension = 1, BlockSize = KernelFamily.DefaultBlockSize)]
internal readonly partial struct Line8;

[GpKernels(Dimension = 2, BlockSize = KernelFamily.DefaultBlockSize)]
internal readonly partial struct Plane8;

[GpKernels(Dimension = 3, BlockSize = KernelFamily.DefaultBlockSize)]
internal readonly partial struct Space8;

[GpKernels(Dimension = 1, BlockSize = 1)]
internal readonly partial struct Line1;

[GpKernels(Dimension = 1, BlockSize = 2)]
internal readonly partial struct Line2;

[GpKernels(Dimension = 1, BlockSize = 4)]
internal readonly partial struct Line4;

[GpKernels(Dimension = 1, BlockSize = 16)]
internal readonly partial struct Line16;
