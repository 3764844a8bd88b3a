using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Draws from a kernel through a pivoted Cholesky factor, which ends when only rounding error is left.</summary>
internal static class LowRankSimulation
{
    private const double Rounding = 1e-14;
    private const long MostValues = 1 << 28;
    private const int MostRank = 4096;

    public static Simulation Prepare(Kernel kernel, Sites sites, double variance, WorkerTeam team)
    {
        var evaluator = KernelEvaluator.At(kernel, sites);
        var table = new SiteTable(kernel, sites);
        double[] left = [.. Enumerable.Repeat(variance, sites.Count)];
        List<double[]> columns = [];
        for (int pivot = 0; left[pivot] > Rounding * variance; pivot = TensorPrimitives.IndexOfMax<double>(left))
        {
            if (columns.Count >= Math.Min(MostRank, MostValues / sites.Count))
                throw new NotPositiveDefiniteException(
                    $"the kernel is too smooth to draw samples at sites this dense, where a Matérn kernel or fewer sites would work"
                );
            double[] column = new double[sites.Count];
            double root = Math.Sqrt(left[pivot]);
            team.For(sites.Count, Pairs.Chunk, (start, end, _) =>
            {
                Span<double> entries = stackalloc double[Pairs.Chunk];
                Span<double> part = entries[..(end - start)];
                var pairs = new Pairs(stackalloc double[Pairs.Doubles(evaluator.Columns)]);
                table.Pair(start, part.Length, table, pivot, pairs);
                evaluator.Evaluate(pairs, entries);
                foreach (double[] earlier in columns)
                    TensorPrimitives.MultiplyAdd<double>(earlier.AsSpan(start..end), -earlier[pivot], part, part);
                for (int i = start; i < end; i++)
                {
                    // No entry can exceed what is left of its site's deviation, except by rounding.
                    double limit = Math.Sqrt(Math.Max(0, left[i]));
                    column[i] = Math.Clamp(part[i - start] / root, -limit, limit);
                    left[i] = i == pivot ? 0 : left[i] - (column[i] * column[i]);
                }
            });
            columns.Add(column);
        }

        return noise =>
            [
                .. Enumerable
                    .Range(0, noise.Count)
                    .Select(sample =>
                    {
                        double[] z = new double[columns.Count];
                        double[] field = new double[sites.Count];
                        noise.Fill(sample, z);
                        for (int k = 0; k < z.Length; k++)
                            TensorPrimitives.MultiplyAdd<double>(columns[k], z[k], field, field);
                        return field;
                    }),
            ];
    }
}
