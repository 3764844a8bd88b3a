using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>The register width of a set of generated kernels, in bits.</summary>
public enum SimdWidth
{
    /// <summary>The widest that the processor and the build target allow.</summary>
    Widest = 0,

    /// <summary>No SIMD.</summary>
    Scalar = 64,

    /// <summary>SSE or Arm NEON.</summary>
    Vector128 = 128,

    /// <summary>AVX2.</summary>
    Vector256 = 256,

    /// <summary>AVX-512.</summary>
    Vector512 = 512,
}

internal static class SimdWidthExtensions
{
    /// <summary>The widest width up to <paramref name="wanted"/> that runs in hardware.</summary>
    public static SimdWidth Available(this SimdWidth wanted)
    {
        SimdWidth widest =
            Vector512.IsHardwareAccelerated ? SimdWidth.Vector512
            : Vector256.IsHardwareAccelerated ? SimdWidth.Vector256
            : Vector128.IsHardwareAccelerated ? SimdWidth.Vector128
            : SimdWidth.Scalar;
        return wanted switch
        {
            SimdWidth.Widest => widest,
            SimdWidth.Scalar or SimdWidth.Vector128 or SimdWidth.Vector256 or SimdWidth.Vector512 => wanted < widest
                ? wanted
                : widest,
            _ => throw Require.OutOfRange("simd", $"{wanted} is not a SIMD width."),
        };
    }
}
