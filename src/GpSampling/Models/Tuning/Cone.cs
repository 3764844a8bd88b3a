using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Decides whether some direction d has aᵢ·d ≥ 0 for all of a set of unit vectors, and aᵢ·d > 0 for one.</summary>
/// <remarks>
/// By Stiemke's lemma there is none just if Σ λᵢaᵢ = 0 for positive λ. So r = Σ (1 + μᵢ)aᵢ is made as short as μ ≥ 0 allows,
/// by Lawson and Hanson's method. Either it vanishes, or it is such a direction.
/// </remarks>
internal static class Cone
{
    // Products below this share of their terms are rounding.
    private const double Rounding = 1e-10;

    /// <summary>Such a direction, or null.</summary>
    public static double[]? Direction(double[][] vectors, int dimension)
    {
        double[] sum = new double[dimension];
        foreach (double[] vector in vectors)
            TensorPrimitives.Add<double>(sum, vector, sum);
        double size = 1 + TensorPrimitives.Norm<double>(sum);
        double[] rest = sum;
        List<double[]> active = [];
        List<double> weights = [];

        // The method ends after about as many turns as there are dimensions. Only rounding could make it cycle.
        for (int turn = 0; turn < 100 + (10 * dimension); turn++)
        {
            double length = TensorPrimitives.Norm<double>(rest);
            if (length <= Rounding * size)
                return null;
            double[] worst = vectors.MinBy(vector => TensorPrimitives.Dot<double>(vector, rest))!;
            if (TensorPrimitives.Dot<double>(worst, rest) >= -Rounding * length)
                return rest;
            active.Add(worst);
            weights.Add(0);
            rest = Shorten(sum, active, weights);
        }

        return null;
    }

    /// <summary>Moves the weights towards their least-squares values, and drops each vector whose weight reaches zero on the way.</summary>
    private static double[] Shorten(double[] sum, List<double[]> active, List<double> weights)
    {
        while (true)
        {
            (double[] best, double[] rest) = LeastSquares(sum, active);
            double Share(int k) => best[k] < 0 ? weights[k] / (weights[k] - best[k]) : 1;
            int first = Enumerable
                .Range(0, best.Length)
                .Where(k => best[k] < 0)
                .DefaultIfEmpty(-1)
                .MinBy(k => k < 0 ? 1 : Share(k));
            double share = first < 0 ? 1 : Share(first);
            for (int k = 0; k < best.Length; k++)
                weights[k] = double.Lerp(weights[k], best[k], share);
            if (first < 0)
                return rest;
            active.RemoveAt(first);
            weights.RemoveAt(first);
        }
    }

    /// <summary>The μ that makes sum + Aμ shortest, and that vector, from A = QR by Gram-Schmidt.</summary>
    private static (double[] Weights, double[] Remainder) LeastSquares(double[] sum, List<double[]> active)
    {
        int count = active.Count;
        List<double[]> basis = [];
        double[] transposed = new double[count * count];
        for (int k = 0; k < count; k++)
        {
            double[] column = [.. active[k]];
            Design.RemoveParts(column, basis).CopyTo(transposed, k * count);
            double length = transposed[k * (count + 1)] = TensorPrimitives.Norm<double>(column);
            basis.Add(Array.ConvertAll(column, value => value / length));
        }

        double[] rest = [.. sum];
        double[] weights = Array.ConvertAll(Design.RemoveParts(rest, basis), part => -part);
        SmallMatrix.SolveTransposed(transposed, count, weights);
        return (weights, rest);
    }
}
