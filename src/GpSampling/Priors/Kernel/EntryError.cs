using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>The worst single covariance of a factor. Its two errors are norms, within which a few entries can be further off.</summary>
internal static class EntryError
{
    /// <summary>Up to here all N² entries cost about as much as measuring the two norms.</summary>
    public const int MostSites = 4096;

    private const int Columns = 64;

    /// <summary>max |(SSᵀ − Θ)ᵢⱼ| / √(ΘᵢᵢΘⱼⱼ).</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static double Of(Factor factor, Kernel kernel, WorkerTeam team)
    {
        int count = factor.Count;
        var evaluator = KernelEvaluator.At(kernel, factor.Sites);
        var table = new SiteTable(kernel, factor.Sites);
        double[] scales = new double[count];
        for (int site = 0; site < count; site++)
            scales[site] = 1 / Math.Sqrt(table.Variance(evaluator, site) + evaluator.Nugget);
        using Workspace workspace = factor.CreateWorkspace(team);
        double[] units = new double[Columns * count];
        double[] found = new double[units.Length];
        var pairs = new Pairs(stackalloc double[Pairs.Doubles(evaluator.Columns)]);
        Span<double> exact = stackalloc double[Pairs.Chunk];
        double worst = 0;
        for (int first = 0; first < count; first += Columns)
        {
            Interruption.Check();
            int width = Math.Min(Columns, count - first);
            Array.Clear(units);
            for (int j = 0; j < width; j++)
                units[(j * count) + first + j] = 1;
            factor.Apply(FactorOperation.Covariance, units.AsSpan(0, width * count), found.AsSpan(0, width * count), workspace);
            for (int j = 0, site = first; j < width; j++, site++)
            {
                found[(j * count) + site] -= evaluator.Nugget;
                for (int start = site; start < count; start += Pairs.Chunk)
                {
                    int length = Math.Min(Pairs.Chunk, count - start);
                    table.Pair(start, length, table, site, pairs);
                    evaluator.Evaluate(pairs, exact);
                    for (int i = 0; i < length; i++)
                        worst = Math.Max(
                            worst,
                            Math.Abs(found[(j * count) + start + i] - exact[i]) * scales[start + i] * scales[site]
                        );
                }
            }
        }

        return worst;
    }
}
