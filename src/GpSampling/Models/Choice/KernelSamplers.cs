namespace GpSampling;

/// <summary>The ways to draw a kernel's field given the data, the cheapest first.</summary>
internal static class KernelSamplers
{
    public static IEnumerable<ModelEngine> For(SampleRequest request, FitMethod tuned, bool drawsMany)
    {
        Setting setting = request.Setting;
        Thresholds sizes = setting.Options.Thresholds;
        Approximation how = request.Kriging.How;

        // In more dimensions neighbours screen too poorly. With a held order, a change of sampler would make a seed's field jump.
        bool suitsMatheron =
            request.Sites.Dimension <= Sites.MostForSolvers
            && setting.Options.Ordering is null
            && (setting.Problem.Data.Count <= sizes.Exact || tuned == FitMethod.Exact);
        int sites = setting.Problem.Places.Count;
        bool exact = how.Method == PredictionMethod.Exact;
        bool noisy = PredictionChoice.SuitsPosterior(setting);
        bool local = how.Method == PredictionMethod.Local || !noisy;
        int usual = sizes.Times(sites + request.Sites.Count <= sizes.FewSitesToSample ? 1 : 0.5);

        // Samples are of all sites, since knots change with the parameters. Their neighbours say nothing of what all sites need.
        bool hasCells =
            how.Method == PredictionMethod.Posterior && how.Grain != default && setting.Knots.CellsOf(how.Grain) is not null;

        // A very smooth field has no posterior factor of all sites, so it is drawn from its knots after all.
        bool isBlurred = hasCells && setting.IsSmooth;
        var matheron = new DenseEngine(Neighbors: setting.Options.PredictionNeighbors);
        if (exact && suitsMatheron && !drawsMany)
            yield return matheron;
        if (exact && request.Sites.Count <= sizes.FewTargets)
            yield return new DenseEngine();
        if (local)
            yield return new LocalEngine(sizes.Neighbors);
        if (isBlurred)
            yield return new SparseEngine(sizes.Times(2)) { Grain = how.Grain };
        else if (noisy)
            yield return new SparseEngine(hasCells || how.Neighbors < sizes.Neighbors ? usual : how.Neighbors);
        if (local)
            yield return new LocalEngine(sizes.Times(3));
        if (isBlurred)
            yield return new SparseEngine(sizes.Times(4)) { Grain = how.Grain };
        else if (noisy && sites > sizes.MostDense)
            yield return new SparseEngine(sizes.Times(2));
        if (exact && suitsMatheron && drawsMany)
            yield return matheron;
        if (exact || sites <= sizes.MostDense)
            yield return new DenseEngine();
    }
}
