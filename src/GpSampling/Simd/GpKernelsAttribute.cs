using System.ComponentModel;

namespace GpSampling;

/// <summary>Has the source generator fill a partial struct with SIMD kernels for one dimension and block size.</summary>
/// <example><c>[GpKernels(Dimension = 2, BlockSize = 16)] readonly partial struct Plane16;</c></example>
[AttributeUsage(AttributeTargets.Struct)]
public sealed class GpKernelsAttribute : Attribute
{
    /// <summary>Coordinates per site: 1, 2 or 3.</summary>
    public int Dimension { get; set; }

    /// <summary>Basis functions per supernode: 1, 2, 4, 8 (the default) or 16. Smaller blocks need fewer probes, and larger ones less time.</summary>
    public int BlockSize { get; set; } = 8;
}

/// <summary>A struct of generated kernels. The generator implements this; see <see cref="GpKernelsAttribute"/>.</summary>
public interface IGpKernels
{
    /// <summary>The kernels of the widest width up to <paramref name="width"/> that runs in hardware.</summary>
    [EditorBrowsable(EditorBrowsableState.Never)]
    static abstract TileKernels Create(SimdWidth width);
}
