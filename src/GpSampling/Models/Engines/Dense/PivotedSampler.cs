using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Draws from the exact posterior covariance K − VᵀV of some targets, by a pivoted Cholesky factor of it. That ends when
/// every target has nearly all its variance, or only rounding is left. The rest is drawn independently, so each variance is whole.
/// </summary>
internal sealed class PivotedSampler(SampleRequest request) : Sampler
{
    // The share of a variance that may be left over. No correlation is off by more.
    private const double LeftOver = 1e-3;

    // Pivots are taken in one order for all parameters, so that a seed's field moves little when they do. One with less
    // than this share of the largest variance left must wait, or it would magnify rounding.
    private const double LeastPivot = 0.01;

    private const int Lanes = DenseCholesky.Lanes;
    private const long MostValues = 1 << 28;
    private const int MostRank = 8192;

    public override double[]? Draw(Noise noise)
    {
        using ExactKriging? made = request.Kriging is ExactKriging ? null : new ExactKriging(request.Setting);
        ExactKriging kriging = made ?? (ExactKriging)request.Kriging;
        Sites targets = request.Sites;
        WorkerTeam team = request.Setting.Team;
        int count = targets.Count;
        int blocks = WorkerTeam.Chunks(count, Lanes);
        long most = Math.Min(Math.Min(count, MostRank), (MostValues / count) - kriging.Order);
        if (most < Math.Min(count, 64))
            return null;

        // Each block of 16 targets holds V and then the columns of the factor, so one product subtracts both.
        long stride = (kriging.Order + most) * Lanes;
        using var memory = NativeBlock.Allocate(blocks * stride * sizeof(double));
        Region<double> all = memory.As<double>();
        var table = new SiteTable(request.Setting.Kernel, targets);
        team.For(blocks, 1, (block, _, _) =>
            kriging.Project(table, block * Lanes, all.Slice(block * stride, kriging.Order * Lanes))
        );

        double[] whole = request.VariancesAt([.. Enumerable.Range(0, count)]);
        double[] left = [.. whole];
        double[] rounding =
        [
            .. Enumerable.Range(0, count).Select(target => 16 * SmallMatrix.Epsilon * table.Variance(kriging.Evaluator, target)),
        ];
        double[] own = new double[kriging.Order + most];
        int[] order = SiteIndex.Create(targets, team).Order;
        List<int> pivots = [];
        for (int pivot = Next(order, whole, left, rounding); pivot >= 0; pivot = Next(order, whole, left, rounding))
        {
            int rank = pivots.Count;
            if (rank == most)
                return null;
            int known = kriging.Order + rank;
            for (int i = 0; i < known; i++)
                own[i] = all[(pivot / Lanes * stride) + (i * Lanes) + (pivot % Lanes)];
            double root = Math.Sqrt(left[pivot]);
            team.For(count, 4 * Lanes, (start, end, _) =>
            {
                var pairs = new Pairs(stackalloc double[kriging.Evaluator.Columns * Lanes], Lanes, Lanes);
                Span<double> entries = stackalloc double[Lanes];
                for (int first = start; first < end; first += Lanes)
                {
                    Span<double> block = all[first / Lanes * stride, (known + 1) * Lanes];
                    Span<double> column = block[(known * Lanes)..];
                    table.Pair(first, Math.Min(Lanes, end - first), table, pivot, pairs);
                    kriging.Evaluator.Evaluate(pairs, entries);
                    LaneSums.Weigh(block, own.AsSpan(0, known), column);
                    for (int target = first; target < Math.Min(end, first + Lanes); target++)
                    {
                        // An entry can exceed what is left of its target's deviation only by rounding.
                        double limit = Math.Sqrt(left[target]);
                        double entry =
                            target == pivot
                                ? root
                                : Math.Clamp((entries[target - first] - column[target - first]) / root, -limit, limit);
                        column[target - first] = entry;
                        left[target] = target == pivot ? 0 : Math.Max(0, left[target] - (entry * entry));
                    }
                }
            });
            pivots.Add(pivot);
        }

        return Multiply(all, stride, kriging.Order, pivots, left, noise, team);
    }

    public override void Dispose() { }

    /// <summary>The first target that still lacks variance and has enough of it to be a pivot, or −1.</summary>
    private static int Next(int[] order, double[] whole, double[] left, double[] rounding)
    {
        bool Lacks(int target) => left[target] > Math.Max(LeftOver * whole[target], rounding[target]);
        double most = 0;
        foreach (int target in order)
            most = Lacks(target) ? Math.Max(most, left[target]) : most;
        return order.FirstOrDefault(target => Lacks(target) && left[target] >= LeastPivot * most, -1);
    }

    private static double[] Multiply(
        Region<double> all,
        long stride,
        int first,
        List<int> pivots,
        double[] left,
        Noise noise,
        WorkerTeam team
    )
    {
        int count = left.Length;
        double[] samples = new double[noise.Count * count];
        double[] deviations = Array.ConvertAll(left, Math.Sqrt);
        team.For(noise.Count, 1, (sample, _, _) =>
        {
            Span<double> field = samples.AsSpan(sample * count, count);
            Span<double> sums = stackalloc double[Lanes];

            // Each target has one normal number, for its column if it is a pivot and else for what it has left.
            noise.Fill(sample, field);
            double[] z = [.. pivots.Select(pivot => samples[(sample * count) + pivot])];
            TensorPrimitives.Multiply(field, deviations, field);
            for (int start = 0; start < count; start += Lanes)
            {
                Span<double> part = field.Slice(start, Math.Min(Lanes, count - start));
                LaneSums.Weigh(all[(start / Lanes * stride) + (first * Lanes), z.Length * Lanes], z, sums);
                TensorPrimitives.Add(part, sums[..part.Length], part);
            }
        });
        return samples;
    }
}
