using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Estimates of a compact factor's whitened error from sampled rows, where products with the covariance cost too much.</summary>
internal static class SampledError
{
    /// <summary>
    /// From whole rows of UΘUᵀ − I. Its diagonal is zero by construction and it is symmetric, so twice the part left of
    /// the diagonal gives an unbiased estimate of the squared error.
    /// </summary>
    public static double FromKernel(CompactFactor factor, NeighborGraph graph, Kernel kernel, WorkerTeam team)
    {
        int size = factor.Count;
        int k = factor.Neighbors;
        var evaluator = KernelEvaluator.At(kernel, factor.Sites);
        var table = new SiteTable(kernel, factor.Sites, graph.SiteOfRow);
        TileKernels kernels = KernelFamily.ForDimension(factor.Sites.Dimension).Widest;
        double[]?[] columns = new double[team.Threads][];
        return Average(size, (int)Math.Clamp(1e9 / size / k, 32, 256), team, (row, worker) =>
        {
            Span<double> column = (columns[worker] ??= new double[size]).AsSpan(0, row + 1);
            Span<double> entries = stackalloc double[Pairs.Chunk];
            var pairs = new Pairs(stackalloc double[Pairs.Doubles(evaluator.Columns)]);
            column.Clear();
            for (int start = 0; start <= row; start += Pairs.Chunk)
            {
                Span<double> part = column.Slice(start, Math.Min(Pairs.Chunk, column.Length - start));
                for (int j = 0; j <= k; j++)
                {
                    int member = j < k ? graph[row][j] : row;
                    double weight = factor.Values[((long)row * (k + 1)) + j];
                    table.Pair(start, part.Length, table, member, pairs);
                    evaluator.Evaluate(pairs, entries);
                    if ((uint)(member - start) < (uint)part.Length)
                        entries[member - start] += evaluator.Nugget;
                    TensorPrimitives.MultiplyAdd<double>(entries[..part.Length], weight, part, part);
                }
            }

            factor.Sweep(column, row, lanes: 1, solve: false, transposed: false, kernels);
            return 2 * TensorPrimitives.SumOfSquares<double>(column[..row]);
        });
    }

    /// <summary>
    /// From how far a site's conditional variance drops with four times the neighbours: the KL divergence is the sum of
    /// half the log ratios, and about N·e²/4. It misses what lies beyond those neighbours, so it errs low.
    /// </summary>
    public static double FromEntries(CompactFactor factor, SiteIndex order, ICovarianceEntries source, WorkerTeam team) =>
        Average(factor.Count, 256, team, (row, _) =>
        {
            int[] members = new int[(4 * factor.Neighbors) + 1];
            int count = 1 + order.Nearest(order.Space[order.Order[row]], row, members.AsSpan(..^1), new double[members.Length]);
            members[count - 1] = row;
            double[] matrix = new double[count * count];
            source.Submatrix(Array.ConvertAll(members[..count], member => order.Order[member]), matrix);
            double precision = factor.Values[((row + 1L) * (factor.Neighbors + 1)) - 1];
            return SmallMatrix.Cholesky(matrix, count) < 0
                ? Math.Max(0, -4 * Math.Log(precision * matrix[^1]))
                : double.PositiveInfinity;
        });

    /// <summary>The root of the mean over rows spread evenly through the order.</summary>
    private static double Average(int rows, int samples, WorkerTeam team, Func<int, int, double> squaredError)
    {
        double[] found = new double[Math.Min(rows, samples)];
        team.For(found.Length, 1, (i, _, worker) => found[i] = squaredError(EvenSample.InPart(i, found.Length, rows), worker));
        return Math.Sqrt(found.Average());
    }
}
