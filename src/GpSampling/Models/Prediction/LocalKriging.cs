namespace GpSampling;

/// <summary>
/// Kriging from a few observations for each target. Inside a gap the nearest ones all lie on one edge, so only half
/// are the nearest of all. The others are the nearest in ever coarser maximin subsets, which surround the gap.
/// </summary>
internal sealed class LocalKriging : IKriging
{
    private const int CoarseSubsets = 4;
    private const int Thinning = 4;
    private readonly Observations _data;
    private readonly Kernel _kernel;
    private readonly FitOptions _options;
    private readonly KernelEvaluator _evaluator;
    private readonly SiteTable _observed;
    private readonly MaximinOrder _order;

    public LocalKriging(Observations data, Kernel kernel, FitOptions options)
    {
        _data = data;
        _kernel = kernel;
        _options = options;
        _evaluator = KernelEvaluator.At(kernel, data.Sites);
        _observed = new SiteTable(kernel, data.Sites);
        _order = new MaximinOrder(_evaluator.Straighten(data.Sites), options.Workers);
    }

    public double[][] Predict(Targets targets, double[][] columns, double[]? variances)
    {
        Sites straight = _evaluator.Straighten(targets.Sites);
        int neighbors = Math.Min(_options.PredictionNeighbors, _data.Count);
        double[][] results = Array.ConvertAll(columns, _ => new double[straight.Count]);
        LocalWeights.Compute(
            new BundleSites(_observed, _data.Noise, new SiteTable(_kernel, targets.Sites)),
            _evaluator,
            neighbors,
            _options.Workers,
            (target, found) => Choose(_order.Tree.Metric.Wrap(straight.PointAt(target)), found),
            (target, rows, weights, sd) =>
            {
                variances?[target] = sd * sd;
                for (int column = 0; column < columns.Length; column++)
                {
                    for (int i = 0; i < rows.Length; i++)
                        results[column][target] += weights[i] * columns[column][rows[i]];
                }
            }
        );
        return results;
    }

    public double[][] Fluctuations(Targets targets, double[]? variances, Noise noise) =>
        new KernelSampler(this, _data, _kernel, _options, targets).Draw(variances!, noise, local: true);

    public void Dispose() { }

    private int Choose(Point point, Span<int> chosen)
    {
        Span<int> ranks = stackalloc int[chosen.Length];
        Span<double> squared = stackalloc double[chosen.Length];
        int count = 0;
        int share = chosen.Length / (2 * CoarseSubsets);
        for (int subset = CoarseSubsets; subset >= 0; subset--)
        {
            // A subset ends with a sweep, so that it covers the whole region evenly.
            int wanted = subset == 0 ? chosen.Length : count + share;
            int at = _order.Sweeps.BinarySearch(_data.Count >> (subset * int.Log2(Thinning)));
            int found = wanted == 0 ? 0 : _order.Tree.Nearest(point, _order.Sweeps[at < 0 ? ~at : at], ranks[..wanted], squared);
            for (int i = 0; i < found && count < wanted; i++)
            {
                if (!chosen[..count].Contains(_order.Sites[ranks[i]]))
                    chosen[count++] = _order.Sites[ranks[i]];
            }
        }

        return count;
    }
}
