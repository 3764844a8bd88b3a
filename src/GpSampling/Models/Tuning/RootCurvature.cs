using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The curvature that scoring leaves out for a matrix B = LLᵀ whose parameters are the triangle L.</summary>
/// <remarks>
/// Where B loses rank, as for outputs that are almost perfectly correlated, columns of L vanish, and so does their information.
/// With G = ∂ℓ/∂B, each column still has the curvature −2G. Without it a search overshoots for hundreds of steps.
/// </remarks>
internal static class RootCurvature
{
    // Each multiplies a small eigenvalue by 1.5, so these reach down to 1e-7 of the largest.
    private const int SignSteps = 45;

    /// <summary>Adds the positive part of that term, for every such matrix among the parameters.</summary>
    public static void Add(IReadOnlyList<Parameter> parameters, double[] values, double[] gradient, double[] curvature)
    {
        int count = parameters.Count;
        for (int first = 0; first < count; first++)
        {
            if (parameters[first].Role != Role.Pivot)
                continue;

            // Every row but the first starts with a loading.
            int order = 1;
            while (first + Place(order, 0) < count && parameters[first + Place(order, 0)].Role == Role.Loading)
                order++;
            double[] term = PositivePart(MinusTwoG(values.AsSpan(first), gradient.AsSpan(first), order), order);

            // A pivot of exactly 0 leaves G unknown.
            bool known = TensorPrimitives.IsFiniteAll<double>(term);
            for (int entry = 0; known && entry < term.Length; entry++)
            {
                (int i, int j) = Math.DivRem(entry, order);
                for (int k = 0; k <= Math.Min(i, j); k++)
                    curvature[((first + Place(i, k)) * count) + first + Place(j, k)] += term[entry];
            }

            first += Place(order, 0) - 1;
        }
    }

    private static int Place(int row, int column) => (row * (row + 1) / 2) + column;

    /// <summary>The gradient is the lower triangle of 2GL, which gives the symmetric G from its last entry back.</summary>
    private static double[] MinusTwoG(ReadOnlySpan<double> root, ReadOnlySpan<double> gradient, int order)
    {
        double[] matrix = new double[order * order];
        for (int k = order - 1; k >= 0; k--)
        {
            for (int i = order - 1; i >= k; i--)
            {
                double rest = -gradient[Place(i, k)];
                for (int j = k + 1; j < order; j++)
                    rest -= matrix[(i * order) + j] * root[Place(j, k)];
                matrix[(i * order) + k] = rest / root[Place(k, k)];
                matrix[(k * order) + i] = matrix[(i * order) + k];
            }
        }

        return matrix;
    }

    /// <summary>(A + A sign A)/2, with the sign from Newton and Schulz's iteration S ← (3S − S³)/2.</summary>
    private static double[] PositivePart(double[] matrix, int order)
    {
        double[] Times(double[] left, double[] right) =>
            [
                .. left.Select(
                    (_, entry) =>
                        Enumerable
                            .Range(0, order)
                            .Sum(k => left[(entry / order * order) + k] * right[(k * order) + (entry % order)])
                ),
            ];

        double size = TensorPrimitives.Norm<double>(matrix);
        double[] sign = Array.ConvertAll(matrix, entry => entry / size);
        for (int step = 0; step < SignSteps; step++)
            sign = [.. sign.Zip(Times(sign, Times(sign, sign)), (once, cubed) => ((3 * once) - cubed) / 2)];
        return [.. matrix.Zip(Times(matrix, sign), (entry, absolute) => (entry + absolute) / 2)];
    }
}
