using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>The posterior factor, as an incomplete Cholesky factor of UᵀU + W (Schäfer, Katzfuss and Owhadi, 2021).</summary>
/// <remarks>
/// M starts as W = HᵀR⁻¹H and lives on the posterior's pattern. From fine to coarse, with the prior's weights b and
/// variance d, and μ = Mᵢᵢ, c = M[i, neighbours] and g = 1 + dμ, row i gets the weights (b − dc)/g and the variance d/g, and
/// M[neighbours, neighbours] += (μbbᵀ + bcᵀ + cbᵀ − dccᵀ)/g. The prior's own precision is never formed, so close sites do no harm.
/// </remarks>
internal static class Elimination
{
    /// <summary>Fills the posterior. Returns Σ log g = log det(I + ΘW), or NaN if the pattern is too narrow for a positive g.</summary>
    /// <param name="prior">The prior.</param>
    /// <param name="scale">Multiplies the prior's covariance.</param>
    /// <param name="observed">H, with the rows of the factors as its columns.</param>
    /// <param name="precisions">The diagonal of R⁻¹.</param>
    /// <param name="posterior">A factor from <see cref="PosteriorPattern"/>.</param>
    /// <param name="pairs">Scratch of two numbers a row.</param>
    /// <param name="simd">The width of the kernel.</param>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double Run(
        SweptFactor prior,
        double scale,
        SparseMatrix observed,
        ReadOnlySpan<double> precisions,
        RaggedFactor posterior,
        Span<double> pairs,
        SimdWidth simd
    )
    {
        EliminationKernels kernels = EliminationKernels.For(simd);
        Span<double> room = stackalloc double[SweptFactor.ValuesPerSweep];
        Span<double> factors = stackalloc double[2 * posterior.MostNeighbors];
        Start(observed, precisions, posterior);
        pairs.Clear();
        double logGain = 0;
        for (int row = prior.Count - 1; row >= 0; row--)
        {
            if (row % 1024 == 0)
                Interruption.Check();
            ReadOnlySpan<double> priorRow = prior.Row(row, room, out _)[^(prior.NeighborsOf(row).Length + 1)..];
            ReadOnlySpan<int> neighbors = posterior.NeighborsOf(row);
            Span<double> values = posterior.ValuesOf(row);
            double root = 1 / priorRow[^1];
            double d = scale * root * root;
            double mu = values[^1];
            double g = 1 + (d * mu);
            if (!(g > 0 && double.IsFinite(g)))
                return double.NaN;

            // A row that no observation has reached is the prior's, and passes nothing on.
            if (!values.ContainsAnyExcept(0.0))
            {
                TensorPrimitives.Divide(priorRow[..^1], Math.Sqrt(scale), values);
                values[^1] = 1 / Math.Sqrt(d);
                continue;
            }

            // The update is αbᵀ + βcᵀ, with α = (μb + c)/g and the posterior weights β.
            double shrink = 1 / g;
            double pivot = Math.Sqrt(g / d);
            for (int j = 0; j < neighbors.Length; j++)
            {
                double b = j < priorRow.Length - 1 ? -priorRow[j] * root : 0;
                double c = values[j];
                double weight = (b - (d * c)) * shrink;
                pairs[2 * neighbors[j]] = b;
                pairs[(2 * neighbors[j]) + 1] = c;
                factors[2 * j] = ((mu * b) + c) * shrink;
                factors[(2 * j) + 1] = weight;
                values[j] = -weight * pivot;
            }

            values[^1] = pivot;
            logGain += Math.Log(g);
            kernels.Update(
                neighbors,
                factors,
                pairs,
                ref posterior.Pattern.Starts[0],
                ref posterior.Pattern.Columns[0],
                ref posterior.Values.Doubles[0]
            );
            foreach (int neighbor in neighbors)
            {
                pairs[2 * neighbor] = 0;
                pairs[(2 * neighbor) + 1] = 0;
            }
        }

        return logGain;
    }

    /// <summary>M = HᵀR⁻¹H. Repeated observations simply add up.</summary>
    private static void Start(SparseMatrix observed, ReadOnlySpan<double> precisions, RaggedFactor posterior)
    {
        for (int row = 0; row < posterior.Count; row++)
            posterior.ValuesOf(row).Clear();
        for (int observation = 0; observation < observed.RowCount; observation++)
        {
            ReadOnlySpan<int> rows = observed.ColumnsOf(observation);
            ReadOnlySpan<double> weights = observed.ValuesOf(observation);
            for (int i = 0; i < rows.Length; i++)
            {
                Span<double> values = posterior.ValuesOf(rows[i]);
                double weighted = precisions[observation] * weights[i];
                values[^1] += weighted * weights[i];
                for (int j = 0; j < i; j++)
                {
                    if (posterior.Pattern[rows[i]].IndexOf(rows[j]) is int place and >= 0)
                        values[place] += weighted * weights[j];
                }
            }
        }
    }
}
