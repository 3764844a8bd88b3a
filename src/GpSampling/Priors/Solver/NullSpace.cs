using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>How a solver of a singular matrix shows in its responses to a block of rough loads.</summary>
internal static class NullSpace
{
    private const int SampledUnknowns = 512;

    /// <summary>Throws if it shows.</summary>
    public static void RequireNone(ReadOnlySpan<double> responses, byte[] kinds)
    {
        double scale = PairTable.ScaleOf(responses[..kinds.Length]);
        if (SumToZero(responses[..kinds.Length], responses.Slice(kinds.Length, kinds.Length), kinds, scale))
            throw Definiteness.Singular($"every response sums to zero, so a constant load has none");
        if (
            kinds.Length >= 64
            && Directions(responses, kinds.Length, scale) is int rank and > 0
            && rank < responses.Length / kinds.Length
        )
            throw new NotPositiveDefiniteException(
                $"The operator is singular in double precision: up to rounding, all responses lie in a space of dimension {rank}",
                "For a solver that is a null space, as with only Neumann or traction boundaries: fix unknowns in each separate part, or add a Robin boundary or a potential. For a very smooth covariance, add a nugget."
            );
    }

    /// <summary>A pseudo-inverse leaves no part along a constant of some kind.</summary>
    private static bool SumToZero(ReadOnlySpan<double> first, ReadOnlySpan<double> second, byte[] kinds, double scale)
    {
        const double Vanishes = 1e-12;
        var sums = new (double First, double Second, double Squares)[FitKernels.Width];
        for (int i = 0; i < kinds.Length; i++)
        {
            double a = scale * first[i];
            double b = scale * second[i];
            sums[kinds[i]].First += a;
            sums[kinds[i]].Second += b;
            sums[kinds[i]].Squares += (a * a) + (b * b);
        }

        return sums.Any(kind => (kind.First * kind.First) + (kind.Second * kind.Second) < Vanishes * kind.Squares);
    }

    /// <summary>A plain factorisation divides by a pivot that is only rounding, so that the null space swamps every response.</summary>
    private static int Directions(ReadOnlySpan<double> responses, int size, double scale)
    {
        const double Swamped = 1e-10;
        int sampled = Math.Min(size, SampledUnknowns);
        int[] unknowns = [.. Enumerable.Range(0, sampled).Select(sample => EvenSample.InPart(sample, sampled, size))];

        // Each unknown counts alike, so that a few soft ones are not taken for a null space.
        double[][] vectors = [.. Enumerable.Range(0, responses.Length / size).Select(_ => new double[sampled])];
        for (int i = 0; i < sampled; i++)
        {
            for (int v = 0; v < vectors.Length; v++)
                vectors[v][i] = scale * responses[(v * size) + unknowns[i]];
            double largest = vectors.Max(vector => Math.Abs(vector[i]));
            Array.ForEach(vectors, vector => vector[i] = largest > 0 ? vector[i] / largest : 0);
        }

        List<double[]> basis = [];
        foreach (double[] vector in vectors)
        {
            foreach (double[] earlier in basis.Concat(basis))
                TensorPrimitives.MultiplyAdd<double>(earlier, -TensorPrimitives.Dot<double>(earlier, vector), vector, vector);
            double length = TensorPrimitives.Norm<double>(vector);
            if (length > Swamped * Math.Sqrt(sampled))
                basis.Add(Array.ConvertAll(vector, value => value / length));
        }

        return basis.Count;
    }
}
