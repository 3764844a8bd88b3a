namespace GpSampling;

/// <summary>
/// For precise observations: the targets in maximin order, each given the observations around it and the nearest targets
/// before it. The deviations are zero at the observations, so only the weights of the targets are kept.
/// </summary>
internal static class SequentialFactor
{
    private const int Width = Bundle.Width;

    public static TargetFactor Create(
        MergedData data,
        SiteIndex observed,
        Kernel kernel,
        Sites targets,
        int neighbors,
        Problem problem
    )
    {
        WorkerTeam team = problem.Options.Workers;
        var evaluator = KernelEvaluator.At(kernel.Field, targets);
        SiteIndex index = problem.SamplingIndex(targets, kernel);
        var sites = new BundleSites(
            new SiteTable(kernel, data.Sites, observed.Order),
            Array.ConvertAll(observed.Order, site => data.Noise[site]),
            new SiteTable(kernel, targets, index.Order)
        );

        // The first targets are far apart and lean on the observations. Later ones have earlier targets all around them.
        int earlier = neighbors * 3 / 8;
        int surrounded = Math.Max(1024, targets.Count / 8);
        int[] lengths = [.. Enumerable.Range(0, targets.Count).Select(row => Math.Min(row, earlier) + 1)];
        var factor = RaggedFactor.Allocate(targets, SiteIndex.Invert(index.Order), lengths, averages: null);
        var size = new BundleSize(neighbors, evaluator.Columns, Gradients: 0, Vectors: 1);
        using var scratch = NativeBlock.Allocate(team.Threads * size.Doubles * sizeof(double));
        int[] visit = index.SpatialRanks;
        team.For(targets.Count, Width, (start, end, worker) =>
        {
            Bundle bundle = size.At(scratch.As<double>(), worker, KernelFamily.ForDimension(targets.Dimension).Widest);
            Span<int> members = stackalloc int[neighbors];
            Span<double> squared = stackalloc double[neighbors];
            for (int lane = 0; lane < Width; lane++)
            {
                int row = visit[Math.Min(start + lane, end - 1)];
                ReadOnlySpan<double> point = index.Space[index.Order[row]];
                Span<int> columns = factor.Pattern[row];
                index.Nearest(point, row, columns[..^1], squared);
                columns[^1] = row;

                // The finest targets are surrounded by earlier ones, even in a gap, so the nearest observations are enough for them.
                Span<int> room = members[..^(columns.Length - 1)];
                int count =
                    row < surrounded
                        ? Surroundings.Choose(observed, point, room)
                        : observed.Nearest(point, observed.Count, room, squared);
                for (int j = 0; j < columns.Length - 1; j++)
                    members[count + j] = observed.Count + columns[j];
                bundle.Set(lane, members[..(count + columns.Length - 1)], observed.Count + row);
            }

            bundle.Evaluate(sites, evaluator);
            bundle.Weights(bundle.Vector(0), KernelPrior.Redundant);
            for (int lane = 0; lane < end - start; lane++)
                bundle.ToRow(bundle.Vector(0), lane, factor.ValuesOf(visit[start + lane]));
        });
        factor.Complete(default);
        return new TargetFactor(factor, [.. Enumerable.Range(0, targets.Count)]);
    }
}
