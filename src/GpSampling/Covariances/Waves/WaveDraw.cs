namespace GpSampling;

/// <summary>The waves of one term of a kernel. With uniform phases φ, Σ √(2w)·cos 2π(k·x + φ) has the covariance Σ w·cos 2πk·δ.</summary>
internal sealed class Waves
{
    private readonly double[] _vectors;
    private readonly int _dimension;
    private readonly double _negligible;

    /// <summary>Constant waves that share a variance equally. Each factor of the term then adds to their k and scales their w.</summary>
    public Waves(double[] phases, int dimension, double variance)
    {
        Phases = phases;
        Weights = new double[phases.Length];
        Array.Fill(Weights, variance / phases.Length);
        _vectors = new double[phases.Length * dimension];
        _dimension = dimension;
        _negligible = 1e-34 * variance;
    }

    public int Count => Phases.Length;

    public double[] Phases { get; }

    public double[] Weights { get; }

    /// <summary>k, in turns for each unit of the inputs.</summary>
    public Span<double> Vector(int wave) => _vectors.AsSpan(wave * _dimension, _dimension);

    /// <summary>Whether the amplitude of such a wave is above the rounding of the sum.</summary>
    public bool Matters(double weight) => !(weight <= _negligible);
}

/// <summary>
/// Draws a kernel's waves. The terms of a sum are independent fields. The spectrum of a product is the convolution of those of
/// its factors, so each of its waves is the sum of an independent k from each.
/// </summary>
internal static class WaveDraw
{
    public const int Fewest = 64;
    public const int Most = 1 << 20;

    /// <summary>The streams before this one are left to the nugget and to a model's noise.</summary>
    private const int FirstStream = 16;

    public static Waves[] Of(Kernel kernel, double[] values, int dimension, Noise noise, int? count)
    {
        var own = new double[kernel.Components.Length][];
        for (int i = 0, first = 0; i < own.Length; first += own[i++].Length)
            own[i] = values[first..(first + kernel.Components[i].Parameters.Length)];

        Waves Term(int term, int number)
        {
            int[] factors = [.. Enumerable.Range(0, own.Length).Where(i => (term >> i & 1) == 1)];
            Noise Stream(int part) => noise.Substream((ulong)((FirstStream * (1 + number)) + part));
            var waves = new Waves(
                Uniforms(Stream(0), count ?? Usual(kernel.Components.At(factors), dimension)),
                dimension,
                factors.Aggregate(1.0, (product, i) => product * own[i][0])
            );
            foreach ((int place, int i) in factors.Index())
                Spectrum
                    .Of(kernel.Components[i], own[i], dimension, factors.Length)
                    .Multiply(waves, new(Stream(1 + place), place, waves.Count));
            return waves;
        }

        return [.. kernel.Terms.Select(Term)];
    }

    /// <summary>Numbers strictly between 0 and 1.</summary>
    public static double[] Uniforms(Noise noise, int count)
    {
        ulong[] bits = new ulong[WorkerTeam.Chunks(count, Normals.Group) * Normals.Group];
        Normals.Bits(noise.Seed, noise.First, 0, bits);
        double[] uniforms = new double[count];
        for (int i = 0; i < count; i++)
            uniforms[i] = Uniform(bits[i]);
        return uniforms;
    }

    public static double Uniform(ulong bits) => ((bits >> 12) + 0.5) / (1L << 52);

    /// <summary>The more axes a spectrum has, the less evenly its waves cover it. The number depends on no parameter's value.</summary>
    private static int Usual(Component[] factors, int dimension) =>
        factors switch
        {
            [{ Family: Family.Spherical }] => 8192,
            [{ Family: Family.Periodic }] or { Length: > 1 } => 4096,
            _ => factors[0].Inputs(dimension).Length > 3 ? 2048 : 1024,
        };
}
