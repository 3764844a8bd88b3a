namespace GpSampling.Optimization;

/// <summary>Random numbers by SplitMix64. Unlike <see cref="Random"/>, they take a seed of 64 bits and cannot change with the runtime.</summary>
internal sealed class Draws(ulong seed, int stream)
{
    private const ulong Golden = 0x9E3779B97F4A7C15;

    private ulong _state = Mix(Mix(seed + Golden) + (ulong)stream);

    /// <summary>From 0 up to 1.</summary>
    public double Uniform() => Math.ScaleB(Mix(_state += Golden) >> 11, -53);

    /// <summary>From −1 to 1, and likeliest at 0.</summary>
    public double Triangular() => Uniform() - Uniform();

    private static ulong Mix(ulong z)
    {
        z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
        z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
        return z ^ (z >> 31);
    }
}
