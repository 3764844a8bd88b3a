using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>The posterior factor, as an incomplete Cholesky factor of UᵀU + W (Schäfer, Katzfuss and Owhadi, 2021).</summary>
/// <remarks>
/// M starts as W = HᵀR⁻¹H and lives on the posterior's pattern. From fine to coarse, with the prior's weights b and
/// variance d, and μ = Mᵢᵢ, c = M[i, neighbours] and g = 1 + dμ, row i gets the weights (b − dc)/g and the variance d/g, and
/// M[neighbours, neighbours] += (μbbᵀ + bcᵀ + cbᵀ − dccᵀ)/g. The prior's own precision is never formed, so close sites do no harm.
/// </remarks>
/// <param name="prior">The prior.</param>
/// <param name="scale">Multiplies the prior's covariance.</param>
/// <param name="posterior">A factor from <see cref="PosteriorPattern"/> that holds W, and is filled in place.</param>
/// <param name="schedule">That of its pattern. The job's items are its patches, from fine to coarse.</param>
/// <param name="scratch">For each worker in turn a part that starts with two zeros a row.</param>
/// <param name="stride">The length of such a part.</param>
/// <param name="logGains">Gets Σ log g of each patch, or NaN if the pattern is too narrow for a positive g. They add up to log det(I + ΘW).</param>
internal readonly struct IncompleteElimination(
    SweptFactor prior,
    double scale,
    RaggedFactor posterior,
    SweepSchedule schedule,
    Region<double> scratch,
    long stride,
    double[] logGains
) : IJob
{
    public void Run(int item, int worker)
    {
        (int start, int end) = schedule.Rows(item);
        logGains[item] = Run(start, end, scratch[worker * stride, 2 * prior.Count]);
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Run(int start, int end, Span<double> pairs)
    {
        EliminationKernels kernels = EliminationKernels.For(SimdWidth.Widest);
        Span<double> room = stackalloc double[SweptFactor.ValuesPerSweep];
        Span<double> factors = stackalloc double[2 * posterior.MostNeighbors];
        double logGain = 0;
        for (int row = end - 1; row >= start; row--)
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
}
