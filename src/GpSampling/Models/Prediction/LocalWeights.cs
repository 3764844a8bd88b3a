namespace GpSampling;

/// <summary>The conditional distribution of each predicted site given its neighbours, eight sites at a time.</summary>
internal static class LocalWeights
{
    // A neighbour that the others determine this closely adds nothing but rounding, and is passed over.
    private const double Redundant = 1e-11;

    /// <summary>Lists a target's neighbours as rows of the <see cref="BundleSites"/>, and returns their number.</summary>
    public delegate int Chooser(int target, Span<int> rows);

    public delegate void Receiver(int target, ReadOnlySpan<int> rows, ReadOnlySpan<double> weights, double sd);

    public static void Compute(
        BundleSites sites,
        KernelEvaluator kernel,
        int neighbors,
        WorkerTeam team,
        Chooser choose,
        Receiver receive
    )
    {
        var size = new BundleSize(neighbors, kernel.Columns, Gradients: 0, Vectors: 1);
        TileKernels kernels = KernelFamily.ForDimension(sites.Observed.Dimension).Widest;
        using var scratch = NativeBlock.Allocate(team.Threads * size.Doubles * sizeof(double));
        team.For(sites.Predicted!.Count, Bundle.Width, (start, end, worker) =>
        {
            Bundle bundle = size.At(scratch.As<double>(), worker, kernels);
            Span<int> rows = stackalloc int[Bundle.Width * neighbors];
            Span<int> counts = stackalloc int[Bundle.Width];
            Span<double> weights = stackalloc double[neighbors];
            Span<double> all = bundle.Vector(0);
            for (int lane = 0; lane < Bundle.Width; lane++)
            {
                counts[lane] = start + lane < end ? choose(start + lane, rows.Slice(lane * neighbors, neighbors)) : 0;
                bundle.Set(
                    lane,
                    rows.Slice(lane * neighbors, counts[lane]),
                    sites.Observed.Count + Math.Min(start + lane, end - 1)
                );
            }

            bundle.Evaluate(sites, kernel);
            bundle.Factor(Redundant);
            bundle.Weights(all);
            for (int lane = 0; lane < end - start; lane++)
            {
                for (int i = 0; i < counts[lane]; i++)
                    weights[i] = all[bundle.Last - ((counts[lane] - i) * Bundle.Width) + lane];
                receive(
                    start + lane,
                    rows.Slice(lane * neighbors, counts[lane]),
                    weights[..counts[lane]],
                    all[bundle.Last + lane]
                );
            }
        });
    }
}
