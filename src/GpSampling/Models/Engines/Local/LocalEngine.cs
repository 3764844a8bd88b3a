namespace GpSampling;

/// <summary>Each row, and each target, given the observations around it. That is right if they are precise and evenly spread.</summary>
internal sealed record LocalEngine(int Neighbors) : ModelEngine(FitMethod.Compact, Neighbors)
{
    private const int Width = Bundle.Width;

    public override Route CreateRoute(Setting near, Statistics layout) => new CompactRoute(near, layout, Neighbors);

    public override Kriging Condition(Setting setting, Approximation how)
    {
        int[] order = setting.Index.Order;
        var sites = new BundleSites(new SiteTable(setting.Kernel, setting.Merged.Sites, order), setting.Merged.Noise.At(order));
        return new NeighborKriging(
            setting,
            setting.Index,
            sites,
            Array.ConvertAll(setting.Merged.DesignColumns, column => column.At(order)),
            posterior: null
        )
        {
            How = how,
            Levels = setting.Merged.Levels(order),
        };
    }

    /// <summary>
    /// The targets in maximin order, each given the observations around it and the nearest targets before it. The deviations
    /// are zero at the observations, so only the weights of the targets are kept.
    /// </summary>
    public override Sampler CreateSampler(SampleRequest request)
    {
        MergedData data = request.Setting.Merged;
        Kernel kernel = request.Setting.Kernel;
        Sites targets = request.Sites;
        WorkerTeam team = request.Setting.Team;
        var evaluator = KernelEvaluator.At(kernel.Field, targets);
        SiteIndex observed = request.Setting.Index;
        SiteIndex index = request.Setting.SamplingIndex(targets);
        if (observed is OutputIndex)
        {
            // A rare output says most beside the others at its site, so the targets of one site follow each other.
            int[] placeOf = index.Space.Distinct().PlaceOfSite;
            index = SiteIndex.InOrder(
                index.Space,
                [.. index.Order.GroupBy(target => placeOf[target]).SelectMany(site => site)],
                team
            );
        }

        var sites = new BundleSites(
            new SiteTable(kernel, data.Sites, observed.Order),
            data.Noise.At(observed.Order),
            new SiteTable(kernel, targets, index.Order)
        );

        // The first targets are far apart and lean on the observations. Later ones have earlier targets all around them.
        int earlier = Neighbors * 3 / 8;
        int surrounded = Math.Max(1024, targets.Count / 8);
        int[] lengths = [.. Enumerable.Range(0, targets.Count).Select(row => Math.Min(row, earlier) + 1)];
        var factor = RaggedFactor.Allocate(targets, SiteIndex.Invert(index.Order), lengths, averages: null);
        var size = new BundleSize(Neighbors, evaluator.Columns, Gradients: 0, Vectors: 1);
        using var scratch = NativeBlock.Allocate(team.Threads * size.Doubles * sizeof(double));
        int[] visit = index.SpatialRanks;
        void Fill(int start, int end, int worker)
        {
            Bundle bundle = size.At(scratch.As<double>(), worker, KernelFamily.ForDimension(targets.Dimension).Widest);
            Span<int> members = stackalloc int[Neighbors];
            Span<double> squared = stackalloc double[Neighbors];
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
        }

        factor.DisposeOnFailure(_ => team.For(targets.Count, Width, Fill));
        factor.Complete(default);
        return new FactorSampler(factor, Sensors.AtPoints(targets, targets), team);
    }
}
