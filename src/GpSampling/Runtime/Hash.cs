using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Random bits that belong to a number, such as the sign of a row in a probe.</summary>
internal static class Hash
{
    /// <summary>The output function of SplitMix64.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static ulong Mix(ulong number)
    {
        ulong mixed = (number + 1) * 0x9E3779B97F4A7C15;
        mixed = (mixed ^ (mixed >> 30)) * 0xBF58476D1CE4E5B9;
        mixed = (mixed ^ (mixed >> 27)) * 0x94D049BB133111EB;
        return mixed ^ (mixed >> 31);
    }
}
