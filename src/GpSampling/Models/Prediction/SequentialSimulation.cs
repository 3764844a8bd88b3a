using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Draws a field that is zero at the observations, site by site in maximin order, each given its nearest observed and
/// already drawn neighbours. Unlike a compact factor it allows sites that their neighbours determine.
/// </summary>
internal static class SequentialSimulation
{
    public const int SamplesAtOnce = 32;

    public static Simulation Prepare(Kernel kernel, Observations? data, Sites sites, FitOptions options)
    {
        WorkerTeam team = options.Workers;
        int observed = data?.Count ?? 0;
        int k = options.PredictionNeighbors;
        var evaluator = KernelEvaluator.At(kernel, sites);
        int[] order = new MaximinOrder(evaluator.Straighten(sites), team).Sites;
        Sites ordered = sites.Subset(order);
        Sites all = evaluator.Straighten(data?.Sites.Concat(ordered) ?? ordered);
        KdTree tree = KdTree.Over(all, team);
        var table = new SiteTable(kernel, ordered);
        var rows = new (int[] Earlier, double[] Weights, double Sd)[sites.Count];
        LocalWeights.Compute(
            new BundleSites(data is null ? SiteTable.Empty(table) : new SiteTable(kernel, data.Sites), data?.Noise, table),
            evaluator,
            k,
            team,
            (target, found) =>
                tree.Nearest(all.PointAt(observed + target), observed + target, found, stackalloc double[found.Length]),
            (target, neighbors, weights, sd) =>
            {
                int drawn = 0;
                foreach (int row in neighbors)
                    drawn += row >= observed ? 1 : 0;
                rows[target] = (new int[drawn], new double[drawn], sd);
                for (int i = 0; i < neighbors.Length; i++)
                {
                    if (neighbors[i] >= observed)
                        (rows[target].Earlier[--drawn], rows[target].Weights[drawn]) = (neighbors[i] - observed, weights[i]);
                }
            }
        );
        return noise => Draw(rows, order, noise, team);
    }

    private static double[][] Draw((int[] Earlier, double[] Weights, double Sd)[] rows, int[] order, Noise noise, WorkerTeam team)
    {
        double[][] fields = new double[noise.Count][];
        team.For(noise.Count, SamplesAtOnce, (first, end, _) =>
        {
            // The rows are always this wide, so that a sample's arithmetic does not depend on its batch.
            double[][] values = Array.ConvertAll(rows, _ => new double[SamplesAtOnce]);
            for (int sample = first; sample < end; sample++)
            {
                noise.Fill(sample, fields[sample] = new double[rows.Length]);
                for (int row = 0; row < rows.Length; row++)
                    values[row][sample - first] = rows[row].Sd * fields[sample][row];
            }

            for (int row = 0; row < rows.Length; row++)
            {
                for (int i = 0; i < rows[row].Earlier.Length; i++)
                    TensorPrimitives.MultiplyAdd<double>(
                        values[rows[row].Earlier[i]],
                        rows[row].Weights[i],
                        values[row],
                        values[row]
                    );
                for (int sample = first; sample < end; sample++)
                    fields[sample][order[row]] = values[row][sample - first];
            }
        });
        return fields;
    }
}
