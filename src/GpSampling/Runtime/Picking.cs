using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Columns in another order, or parts of them.</summary>
internal static class Picking
{
    /// <summary>The values at some places, in a new array.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static T[] At<T>(this T[] values, ReadOnlySpan<int> places)
    {
        var picked = new T[places.Length];
        for (int i = 0; i < picked.Length; i++)
            picked[i] = values[places[i]];
        return picked;
    }
}
