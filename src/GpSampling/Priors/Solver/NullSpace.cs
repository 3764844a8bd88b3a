using System.Numerics.Tensors;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>How a solver of a singular matrix shows in its responses to a block of rough loads.</summary>
internal static class NullSpace
{
    private const int SampledUnknowns = 512;

    /// <summary>Throws if it shows. What the loads lack themselves, as centred ones lack a constant, proves nothing.</summary>
    public static void RequireNone(ReadOnlySpan<double> loads, ReadOnlySpan<double> responses, byte[] kinds)
    {
        if (SumToZero(responses, kinds) && !SumToZero(loads, kinds))
            throw NotPositiveDefiniteException.Singular(
                "operator",
                $"every response sums to zero, so a constant right-hand side has none"
            );
        if (
            kinds.Length >= 64
            && Directions(responses, kinds.Length) is int rank and > 0
            && rank < responses.Length / kinds.Length
            && rank < Directions(loads, kinds.Length)
        )
            throw new NotPositiveDefiniteException(
                $"The operator is singular in double precision: up to rounding, all its products lie in a space of dimension {rank}",
                "If it is a solver, its matrix may have a null space. For a graph's Laplacian or a random walk, add a little of the identity to that. With only Neumann or traction boundaries, give each separate part a Dirichlet or Robin boundary, or add a potential. If it is a covariance of low rank, or a very smooth one, add a nugget."
            );
    }

    /// <summary>Throws if a suspect w is a null vector. The operator is symmetric, so each response u = Θf gives fᵀΘw as wᵀu, with no solve.</summary>
    /// <param name="suspect">w.</param>
    /// <param name="pairs">The responses.</param>
    /// <param name="noise">The share of their loads that the rows left from which w was fitted.</param>
    public static void RequireOutside(double[] suspect, PairTable pairs, double noise)
    {
        Vector512<double> products = default;
        Vector512<double> squares = default;
        ReadOnlySpan<Vector512<double>> responses = pairs.Responses(0).Cast<Vector512<double>>().Span;
        for (int i = 0; i < suspect.Length; i++)
        {
            products += suspect[i] * responses[i];
            squares += responses[i] * responses[i];
        }

        // A random w gives a share of about 1. The weights are about 1/N beside a sum of √N, so noise gives √N times itself.
        double share =
            Math.Sqrt(Vector512.Dot(products, products) * suspect.Length / Vector512.Sum(squares))
            / TensorPrimitives.Norm<double>(suspect);
        if (share < Math.Clamp(10 * noise * Math.Sqrt(suspect.Length), 1e-6, 1e-3))
            throw NotPositiveDefiniteException.Singular(
                "operator",
                $"the solver takes the sum out of each right-hand side, and a weighted mean of every response is zero"
            );
    }

    /// <summary>A pseudo-inverse leaves no part along a constant of some kind.</summary>
    private static bool SumToZero(ReadOnlySpan<double> vectors, byte[] kinds)
    {
        const double Vanishes = 1e-12;
        double scale = PairTable.ScaleOf(vectors[..kinds.Length]);
        var sums = new (double First, double Second, double Squares)[FitKernels.Width];
        for (int i = 0; i < kinds.Length; i++)
        {
            double a = scale * vectors[i];
            double b = scale * vectors[kinds.Length + i];
            sums[kinds[i]].First += a;
            sums[kinds[i]].Second += b;
            sums[kinds[i]].Squares += (a * a) + (b * b);
        }

        return sums.Any(kind => (kind.First * kind.First) + (kind.Second * kind.Second) < Vanishes * kind.Squares);
    }

    /// <summary>A plain factorisation divides by a pivot that is only rounding, so that the null space swamps every response.</summary>
    private static int Directions(ReadOnlySpan<double> responses, int size)
    {
        const double Swamped = 1e-10;
        double scale = PairTable.ScaleOf(responses[..size]);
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
