namespace GpSampling;

/// <summary>With z = 1/ℓ², exp(−2 sin²(πδ/period)/ℓ²) = e⁻ᶻ Σ Iₘ(z)·cos(2πmδ/period), over all whole m.</summary>
internal sealed class PeriodicSpectrum(int input, double length, double period) : Spectrum
{
    public const double LeastLength = 1e-4;

    public override void Multiply(Waves waves, Lattice lattice)
    {
        double[] masses = Masses();
        for (int j = 0; j < waves.Count; j++)
        {
            // Under q, |m| is at least n with the chance 1/√(1 + n).
            double beyond = 1 - lattice.Rank(j);
            double m = Math.Min(Math.Floor(1 / (beyond * beyond)) - 1, masses.Length);
            double chance = (1 / Math.Sqrt(1 + m)) - (1 / Math.Sqrt(2 + m));
            waves.Weights[j] *= m < masses.Length ? masses[(int)m] / chance : 0;
            waves.Vector(j)[input] += lattice.Sign(j) * m / period;
        }
    }

    /// <summary>The mass of each |m|, up to where it is below 10⁻³⁶. The ratios Iₘ/Iₘ₋₁ = 1/(2m/z + Iₘ₊₁/Iₘ) are stable downwards.</summary>
    private double[] Masses()
    {
        double[] masses = new double[40 + (int)(13 / length)];
        double ratio = 0;
        for (int m = masses.Length - 1; m > 0; m--)
            masses[m] = ratio = 1 / ((2 * m * length * length) + ratio);
        masses[0] = 1;
        masses[1] *= 2;
        for (int m = 2; m < masses.Length; m++)
            masses[m] *= masses[m - 1];
        double total = masses.Sum();
        return Array.ConvertAll(masses, mass => mass / total);
    }
}
