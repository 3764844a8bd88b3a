using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics.X86;

namespace GpSampling;

/// <summary>Has the generator implement an abstract partial class of kernels at every width, and for each of some sizes.</summary>
[AttributeUsage(AttributeTargets.Class)]
internal sealed class KernelContractAttribute(params int[] sizes) : Attribute
{
    public int[] Sizes => sizes;
}

/// <summary>What the internal contracts of generated kernels share. Kernels check no bounds.</summary>
internal abstract class KernelContract
{
    /// <summary>Makes one implementation for each width, in the order of <see cref="Place"/>.</summary>
    protected static T[] AtEveryWidth<T>(Func<SimdWidth, T> create) =>
        [create(SimdWidth.Scalar), create(SimdWidth.Vector128), create(SimdWidth.Vector256), create(SimdWidth.Vector512)];

    protected static int Place(SimdWidth width) => int.Log2((int)width.Available() / (int)SimdWidth.Scalar);

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static unsafe void Prefetch<T>(ref T value, nint bytes)
    {
        if (Sse.IsSupported)
            Sse.Prefetch0((byte*)Unsafe.AsPointer(ref value) + bytes);
    }
}
