namespace GpSampling;

/// <summary>The coarse-to-fine basis in which a factor is triangular.</summary>
public enum Basis
{
    /// <summary>Chosen by the search for a tolerance. Where ρ is given instead, it means <see cref="Points"/>, but <see cref="Haar"/> for batch probes or a low rank.</summary>
    Auto = 0,

    /// <summary>Haar wavelets on nested boxes. They work for every order, and for rough fields and large nuggets.</summary>
    Haar = 1,

    /// <summary>The sites themselves in maximin order. Much better for smooth fields and free boundaries.</summary>
    Points = 2,

    /// <summary>For regression only: local averages and their differences, in maximin order. They suit rough fields and large nuggets.</summary>
    Averages = 3,
}
