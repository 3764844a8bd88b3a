using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Turns the weights that a pass leaves behind into the rows of U = D^(−1/2) (I − B).</summary>
internal static class FactorAssembly
{
    // A weight is dropped if it adds less than this share of dᵢfᵢ to the fit of uᵢ.
    private const double Negligible = 1e-7;
    private const int NodesPerItem = 256;
    private const int ItemsPerStage = 64;

    /// <summary>An empty factor with room for every weight of the pass.</summary>
    public static RaggedFactor Allocate(Sites places, RegressionPass pass, WorkerTeam team)
    {
        RegressionOrder order = pass.Pattern.Order;
        int[] lengths = new int[order.Rows];
        ForMembers(pass, team, (node, member) => lengths[order.FirstRow(node) + member] = pass.Lengths[node] + member + 1);
        return RaggedFactor.Allocate(places, order.RowOfUnknown, lengths, pass.Averages);
    }

    /// <summary>A filled factor without the weights that are zero but for rounding, as most are on the finest levels of a PDE.</summary>
    /// <param name="places">A place for each unknown.</param>
    /// <param name="pass">A finished pass.</param>
    /// <param name="pairs">Its tables.</param>
    /// <param name="table">The memory of its table of loads, which is spoilt.</param>
    /// <param name="loadSizes">The norm of each row of the loads.</param>
    /// <param name="team">The threads.</param>
    public static RaggedFactor Pruned(
        Sites places,
        RegressionPass pass,
        PairTables pairs,
        NativeBlock table,
        double[] loadSizes,
        WorkerTeam team
    )
    {
        RegressionOrder order = pass.Pattern.Order;
        double[] sizes = RowSizes(pairs.Responses, pairs.Stride, team);
        int[] lengths = new int[order.Rows];
        ForMembers(pass, team, (node, member) =>
        {
            int row = order.FirstRow(node) + member;
            Span<double> weights = pass.Weights(pairs, node, member);

            // Averages mix the rows of u, so there its sizes say nothing.
            double least = pass.Averages is null ? Negligible * Math.Abs(weights[^1]) * loadSizes[row] : 0;
            lengths[row] = 1 + Prune(weights[..^1], pass.Neighbors(node), order.FirstRow(node), sizes, least);
        });

        var factor = RaggedFactor.Allocate(places, order.RowOfUnknown, lengths, pass.Averages);

        // The table is given up as the factor grows, so that the two are never in memory at once.
        int items = WorkerTeam.Chunks(order.Nodes, NodesPerItem);
        for (int first = 0; first < items; first += ItemsPerStage)
        {
            team.Run(Math.Min(ItemsPerStage, items - first), new Job(pass, pairs, factor, first, skipZeros: true));
            table.Discard(
                (long)order.FirstRow(Math.Min(order.Nodes, (first + ItemsPerStage) * NodesPerItem))
                    * pairs.Stride
                    * sizeof(double)
            );
        }

        return factor;
    }

    /// <summary>The norm of each row of a table.</summary>
    public static double[] RowSizes(Region<double> table, int stride, WorkerTeam team)
    {
        double[] sizes = new double[table.Length / stride];
        team.For(sizes.Length, 4096, (start, end, _) =>
        {
            for (int row = start; row < end; row++)
                sizes[row] = TensorPrimitives.Norm<double>(table[(long)row * stride, stride]);
        });
        return sizes;
    }

    /// <summary>Copies a pass's weights into a factor from <see cref="Allocate"/>, without allocating.</summary>
    public static void Fill(RegressionPass pass, in PairTables pairs, RaggedFactor factor, WorkerTeam team) =>
        team.Run(
            WorkerTeam.Chunks(pass.Pattern.Order.Nodes, NodesPerItem),
            new Job(pass, pairs, factor, firstItem: 0, skipZeros: false)
        );

    /// <summary>Zeroes the weights whose term is below a size, and counts the others.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int Prune(Span<double> weights, ReadOnlySpan<int> neighbors, int firstRow, double[] sizes, double least)
    {
        int kept = 0;
        for (int p = 0; p < weights.Length; p++)
        {
            int column = p < neighbors.Length ? neighbors[p] : firstRow + p - neighbors.Length;
            weights[p] = Math.Abs(weights[p]) * sizes[column] < least ? 0 : weights[p];
            kept += weights[p] == 0 ? 0 : 1;
        }

        return kept;
    }

    private static void ForMembers(RegressionPass pass, WorkerTeam team, Action<int, int> visit) =>
        team.For(pass.Pattern.Order.Nodes, NodesPerItem, (start, end, _) =>
        {
            for (int node = start; node < end; node++)
            {
                for (int member = 0; member < pass.Pattern.Order.RowCount(node); member++)
                    visit(node, member);
            }
        });

    private readonly struct Job(RegressionPass pass, PairTables pairs, RaggedFactor factor, int firstItem, bool skipZeros) : IJob
    {
        public void Run(int item, int worker)
        {
            RegressionOrder order = pass.Pattern.Order;
            item += firstItem;
            for (int node = item * NodesPerItem; node < Math.Min(order.Nodes, (item + 1) * NodesPerItem); node++)
            {
                for (int member = 0; member < order.RowCount(node); member++)
                    Write(pass.Weights(pairs, node, member), pass.Neighbors(node), order.FirstRow(node), member);
            }
        }

        private void Write(ReadOnlySpan<double> weights, ReadOnlySpan<int> neighbors, int firstRow, int member)
        {
            Span<double> values = factor.ValuesOf(firstRow + member);
            Span<int> columns = factor.Pattern[firstRow + member];

            // A failed pass still shapes loads, for which the size of a variance is enough. It is never returned.
            double pivot = 1 / Math.Sqrt(Math.Abs(weights[^1]));
            int at = 0;
            for (int p = 0; p < weights.Length - 1; p++)
            {
                if (skipZeros && weights[p] == 0)
                    continue;
                values[at] = -weights[p] * pivot;
                columns[at] = p < neighbors.Length ? neighbors[p] : firstRow + p - neighbors.Length;
                at++;
            }

            values[at] = pivot;
            columns[at] = firstRow + member;
        }
    }
}
