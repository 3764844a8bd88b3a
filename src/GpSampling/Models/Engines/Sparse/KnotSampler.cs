using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Draws a very smooth field in two stages, as one factor: the knots from their posterior, and then the targets in maximin
/// order, each given the knots around it and the nearest targets before it.
/// </summary>
internal static class KnotSampler
{
    // Targets too would all but determine each other. Each gets this share of its predicted variance as independent noise.
    private const double Blur = 1e-3;

    /// <summary>Plans and fills the factor, whose rows are the knots by rank and then the targets by rank.</summary>
    public static FactorSampler Create(SampleRequest request, KernelPrior knots, RaggedFactor posterior, int neighbors)
    {
        Setting setting = request.Setting;
        SiteIndex targets = setting.SamplingIndex(request.Sites);
        int first = posterior.Count;
        int earlier = neighbors / 2;
        int around = Math.Min(neighbors, first);
        int[] lengths =
        [
            .. Enumerable.Range(0, first).Select(row => posterior.Pattern[row].Length),
            .. Enumerable.Range(0, targets.Count).Select(rank => around + Math.Min(rank, earlier) + 1),
        ];
        Sites all = posterior.Sites.Subset(knots.Index.Order).Concat(request.Sites.Subset(targets.Order));
        double[] blur = request.VariancesAt(targets.Order);
        TensorPrimitives.Multiply(blur, Blur, blur);
        var sites = new BundleSites(new SiteTable(setting.Kernel, all), [.. knots.Sites.Noise!, .. blur]);

        var factor = RaggedFactor.Allocate(all, [.. Enumerable.Range(0, all.Count)], lengths, averages: null);
        factor.DisposeOnFailure(_ =>
        {
            using Factor.Access access = posterior.Use();
            for (int row = 0; row < first; row++)
            {
                posterior.Pattern[row].CopyTo(factor.Pattern[row]);
                posterior.ValuesOf(row).CopyTo(factor.ValuesOf(row));
            }

            targets.Predecessors(earlier, setting.Team, (rank, nearest, _) =>
            {
                Span<int> columns = factor.Pattern[first + rank];
                Surroundings.Choose(knots.Index, targets.Space[targets.Order[rank]], columns[..around]);
                TensorPrimitives.Add(nearest, first, columns[around..]);
                columns[^1] = first + rank;
            });
            Fill(factor, first, sites, around + earlier, setting);
        });
        factor.Complete(default);
        int[] rowOfTarget = Array.ConvertAll(SiteIndex.Invert(targets.Order), rank => first + rank);
        return new FactorSampler(factor, SparseMatrix.Picking(rowOfTarget, all.Count), setting.Team);
    }

    private static void Fill(RaggedFactor factor, int first, BundleSites sites, int neighbors, Setting setting)
    {
        var kernel = KernelEvaluator.At(setting.Kernel.Field, factor.Sites);
        var size = new BundleSize(neighbors, kernel.Columns, Gradients: 0, Vectors: 1);
        using var scratch = NativeBlock.Allocate(setting.Team.Threads * size.Doubles * sizeof(double));
        TileKernels kernels = KernelFamily.ForDimension(factor.Sites.Dimension).Widest;
        setting.Team.For(factor.Count - first, Bundle.Width, (start, end, worker) =>
            KernelPrior.FillRows(
                factor,
                first + start,
                first + end,
                size.At(scratch.As<double>(), worker, kernels),
                sites,
                kernel
            )
        );
    }
}
