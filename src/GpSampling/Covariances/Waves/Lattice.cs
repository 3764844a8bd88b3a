using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The random numbers of one factor of a term: for wave j, frac(shift + j·step) along each of three axes. The shifts are random,
/// so nothing is biased, and the steps irrational, so any run of waves is spread evenly. Each factor has steps of its own.
/// </summary>
internal sealed class Lattice
{
    // 1/φ for the golden ratio, and 1/ρ for the plastic number: the most even steps for one axis, and with 1/ρ² for two.
    private const double Golden = 0.6180339887498949;
    private const double Plastic = 0.7548776662466927;

    // The roots of these have no rational relation, and no small multiple of one is near a whole number.
    private static readonly int[] s_primes = [2, 3, 7, 13, 11, 19, 29, 23, 31, 41, 43, 53, 59, 61, 67, 71, 73, 89, 107, 109, 113];

    private readonly Noise _noise;
    private readonly int _place;
    private readonly int _count;
    private readonly double[] _uniforms;

    /// <param name="noise">The factor's own stream.</param>
    /// <param name="place">Its place in the product, from 0.</param>
    /// <param name="count">The number of waves.</param>
    public Lattice(Noise noise, int place, int count)
    {
        (_noise, _place, _count) = (noise, place, count);
        _uniforms = WaveDraw.Uniforms(noise, 3 + count);
    }

    /// <summary>Which quantile of the wave numbers a wave takes. The first factor takes one from each of equal parts, in order.</summary>
    public double Rank(int wave) => _place == 0 ? (wave + _uniforms[0]) / _count : At(wave, axis: 0, 0);

    public double Sign(int wave) => _uniforms[3 + wave] < 0.5 ? -1 : 1;

    /// <summary>A unit vector for each wave, one after another. Each is uniform on the sphere.</summary>
    public double[] Directions(int dimension)
    {
        if (dimension > 3)
            return Frames(dimension);
        double[] directions = new double[_count * dimension];
        for (int wave = 0; wave < _count; wave++)
        {
            // A cosine is even, so the even spread is over half of the sphere. By Archimedes, the height on it is uniform.
            double height = dimension == 3 ? At(wave, axis: 2, Plastic * Plastic) : 0;
            (double sine, double cosine) = dimension switch
            {
                1 => (0, 1),
                2 => double.SinCosPi(At(wave, axis: 1, Golden)),
                _ => double.SinCosPi(2 * At(wave, axis: 1, Plastic)),
            };
            double radius = Math.Sqrt(1 - (height * height));
            ReadOnlySpan<double> direction = [radius * cosine, radius * sine, height];
            for (int axis = 0; axis < dimension; axis++)
                directions[(wave * dimension) + axis] = Sign(wave) * direction[axis];
        }

        return directions;
    }

    private double At(int wave, int axis, double firstStep)
    {
        double turns = _uniforms[axis] + (wave * (_place == 0 ? firstStep : Math.Sqrt(s_primes[(3 * (_place - 1)) + axis])));
        return turns - Math.Floor(turns);
    }

    /// <summary>Random orthonormal frames, by Gram-Schmidt. Any direction then sees the same sum of squares from each.</summary>
    private double[] Frames(int dimension)
    {
        double[] directions = new double[_count * dimension];

        // The normal numbers follow the uniform ones in the stream.
        _noise.Fill(0, directions, start: WorkerTeam.Chunks(_uniforms.Length, Normals.Group) * Normals.Group);
        for (int wave = 0; wave < _count; wave++)
        {
            Span<double> own = directions.AsSpan(wave * dimension, dimension);
            for (int other = wave - (wave % dimension); other < wave; other++)
            {
                ReadOnlySpan<double> earlier = directions.AsSpan(other * dimension, dimension);
                TensorPrimitives.MultiplyAdd<double>(earlier, -TensorPrimitives.Dot<double>(earlier, own), own, own);
            }

            TensorPrimitives.Divide<double>(own, TensorPrimitives.Norm<double>(own), own);
        }

        return directions;
    }
}
