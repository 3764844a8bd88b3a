namespace GpSampling;

/// <summary>What a search may spend on N unknowns, and when it must say so.</summary>
internal static class SolveLimits
{
    /// <summary>A search gives notice before it passes this many solves.</summary>
    public const int Unannounced = 1000;

    /// <summary>The solves around a recovery: two for symmetry, and its check.</summary>
    public const int Overhead = 2 + ErrorCheck.Probes;

    /// <summary>1.25·N. N solves give the exact factor, so a search that chooses its method needs no more.</summary>
    public static int Most(int size) => size + (size / 4);

    /// <summary>Whether the exact factor fits in memory: N²/2 values, and a few owners.</summary>
    public static bool ExactFits(int size, long? maxBytes) => 4.5 * size * size < MemoryLimitException.Allowed(maxBytes);

    /// <summary>The notice for an exact factor that brings the solves to a total.</summary>
    public static string OfExact(string reason, int total) =>
        FormattableString.Invariant($"{reason} The exact factor follows, which will bring the solves to about {total:N0}.");
}
