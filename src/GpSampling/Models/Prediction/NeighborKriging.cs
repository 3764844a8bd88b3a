namespace GpSampling;

/// <summary>
/// Kriging from the surroundings of each target, with weights w and a variance d that they leave.
/// <i>Local</i> kriging weighs the observations there, which is right only if their noise is small and they are evenly spread.
/// With a posterior factor, w weighs the field itself there, whose posterior mean x and covariance C come from all
/// observations: the prediction is wᵀx, with the variance d + wᵀCw.
/// </summary>
internal sealed class NeighborKriging : Kriging
{
    // Observations may be nearly as dependent as a plain Cholesky factorisation allows.
    private const double RedundantObservation = 2e-14;

    private readonly MergedData _data;
    private readonly KernelEvaluator _kernel;
    private readonly SiteTable _table;
    private readonly double[]? _noise;
    private readonly double[][] _columns;
    private readonly KernelPrior? _prior;
    private readonly Conditioner? _conditioner;
    private readonly ColumnMeans? _means;

    /// <summary>Local kriging.</summary>
    public NeighborKriging(MergedData data, Kernel kernel, SiteIndex index, int neighbors)
    {
        double[] ByRank(double[] column) => Array.ConvertAll(index.Order, site => column[site]);
        _data = data;
        _kernel = KernelEvaluator.At(kernel.Field, data.Sites);
        _table = new SiteTable(kernel, data.Sites, index.Order);
        _noise = ByRank(data.Noise);
        _columns = Array.ConvertAll(data.Columns, ByRank);
        Index = index;
        Neighbors = Math.Min(neighbors, index.Count);
    }

    /// <summary>Kriging through a factored conditioner and its solved columns. It takes over the prior and the conditioner.</summary>
    public NeighborKriging(
        MergedData data,
        Kernel kernel,
        KernelPrior prior,
        Conditioner conditioner,
        ColumnMeans means,
        int neighbors
    )
    {
        _data = data;
        _kernel = KernelEvaluator.At(kernel.Field, data.Sites);
        _table = prior.Table;
        _columns = means.Means;
        _prior = prior;
        _conditioner = conditioner;
        _means = means;
        Index = prior.Index;
        Neighbors = Math.Min(neighbors, Index.Count);
    }

    public SiteIndex Index { get; }

    /// <summary>The sites behind each prediction.</summary>
    public int Neighbors { get; }

    public override IKrigingWorker CreateWorker() => new Worker(this);

    public override bool AddStatistics(Span<double> group, in Statistics layout)
    {
        if (_means is null)
            return false;
        _means.AddTo(group, layout);
        _data.AddWithin(group, layout);
        return true;
    }

    public override void Dispose()
    {
        _conditioner?.Dispose();
        _prior?.Dispose();
    }

    private sealed class Worker : IKrigingWorker
    {
        private const int Width = Bundle.Width;

        private readonly NeighborKriging _owner;
        private readonly BundleSites _sites;
        private readonly NativeBlock _memory;
        private readonly Bundle _bundle;
        private readonly Region<double> _walk;
        private readonly int[] _ranks;
        private readonly double[] _weights;
        private readonly int[] _counts = new int[Batch];

        public Worker(NeighborKriging owner)
        {
            _owner = owner;
            _sites = new BundleSites(owner._table, owner._noise, new SiteTable(owner._table, Width));
            var size = new BundleSize(owner.Neighbors, owner._kernel.Columns, Gradients: 0, Vectors: 1);
            long walk = owner._conditioner is null ? 0 : AncestorWalk.ScratchDoubles(owner.Index.Count, Batch);
            _memory = NativeBlock.Allocate((size.Doubles + walk) * sizeof(double));
            _bundle = size.At(_memory.As<double>(), 0, KernelFamily.ForDimension(owner._table.Dimension).Widest);
            _walk = _memory.As<double>().Slice(size.Doubles, walk);
            _ranks = new int[Batch * owner.Neighbors];
            _weights = new double[Batch * owner.Neighbors];
        }

        public int Predict(in TargetBatch batch)
        {
            Span<double> left = stackalloc double[Batch];
            uint limited = WeighAll(batch, left);
            for (int lane = 0; lane < batch.Count; lane++)
                batch.Weigh(lane, Ranks(lane), Weights(lane), _owner._columns);
            if (batch.Variances.IsEmpty)
                return 0;

            batch.Variances.Clear();
            if (_owner._conditioner is { } conditioner)
                Walk(conditioner.PosteriorFactor, batch);
            int count = 0;
            for (int lane = 0; lane < batch.Count; lane++)
            {
                count += (limited >> lane & 1) == 1 && batch.Variances[lane] < 4 * left[lane] ? 1 : 0;
                batch.Variances[lane] += left[lane];
            }

            return count;
        }

        public void Dispose() => _memory.Dispose();

        private Span<int> Ranks(int lane) => _ranks.AsSpan(lane * _owner.Neighbors, _counts[lane]);

        private Span<double> Weights(int lane) => _weights.AsSpan(lane * _owner.Neighbors, _counts[lane]);

        /// <summary>Finds w and d for every target. Returns a bit for each whose d is decided by rounding.</summary>
        private uint WeighAll(in TargetBatch batch, Span<double> left)
        {
            // Each cell is a set of targets, as bits, and is led by the first of them.
            int dimension = batch.Dimension;
            Span<double> anchors = stackalloc double[Batch * dimension];
            Span<uint> cells = stackalloc uint[Batch];
            int count = 0;
            for (int lane = 0; lane < batch.Count; lane++)
            {
                Span<double> anchor = anchors.Slice(count * dimension, dimension);
                _owner._kernel.Straighten(batch[batch.SharesNeighbors ? 0 : lane], anchor);
                Surroundings.Snap(_owner.Index, anchor);
                int cell = 0;
                while (!anchors.Slice(cell * dimension, dimension).SequenceEqual(anchor))
                    cell++;
                cells[cell] |= 1u << lane;
                if (cell < count)
                    continue;
                _counts[lane] = Surroundings.Choose(
                    _owner.Index,
                    anchor,
                    _ranks.AsSpan(lane * _owner.Neighbors, _owner.Neighbors)
                );
                count++;
            }

            uint limited = 0;
            for (int first = 0; first < count; first += Width)
                limited |= Weigh(batch, cells[first..Math.Min(count, first + Width)], left);
            return limited;
        }

        /// <summary>Factors the surroundings of up to eight cells, one in each lane, and then takes one target from each in turn.</summary>
        private uint Weigh(in TargetBatch batch, Span<uint> cells, Span<double> left)
        {
            SiteTable targets = _sites.Predicted!;
            Span<int> leaders = stackalloc int[Width];
            for (int i = 0; i < Width; i++)
            {
                leaders[i] = (int)uint.TrailingZeroCount(cells[Math.Min(i, cells.Length - 1)]);
                targets.Set(i, batch[leaders[i]]);
                _bundle.Set(i, Ranks(leaders[i]), _owner.Index.Count + i);
            }

            _bundle.Evaluate(_sites, _owner._kernel);
            _bundle.Factor(_owner._conditioner is null ? RedundantObservation : KernelPrior.Redundant);
            Span<double> all = _bundle.Vector(0);
            uint limited = 0;
            while (cells.ContainsAnyExcept(0u))
            {
                for (int i = 0; i < cells.Length; i++)
                    targets.Set(i, batch[cells[i] == 0 ? leaders[i] : (int)uint.TrailingZeroCount(cells[i])]);
                int rounded = _bundle.WeightsFor(targets, _owner._kernel, all);
                for (int i = 0; i < cells.Length; i++)
                {
                    if (cells[i] == 0)
                        continue;
                    int lane = (int)uint.TrailingZeroCount(cells[i]);
                    cells[i] &= cells[i] - 1;
                    _counts[lane] = _counts[leaders[i]];
                    Ranks(leaders[i]).CopyTo(Ranks(lane));
                    Span<double> weights = Weights(lane);
                    for (int j = 0; j < weights.Length; j++)
                        weights[j] = all[_bundle.Last - ((weights.Length - j) * Width) + i];
                    left[lane] = all[_bundle.Last + i];
                    limited |= (uint)(rounded >> i & 1) << lane;
                }
            }

            return limited;
        }

        private void Walk(RaggedFactor posterior, in TargetBatch batch)
        {
            using Factor.Access access = posterior.Use();
            var walk = new AncestorWalk(posterior, Batch, _walk.Span);
            for (int lane = 0; lane < batch.Count; lane++)
            {
                ReadOnlySpan<double> weights = Weights(lane);
                for (int j = 0; j < weights.Length; j++)
                    walk.At(Ranks(lane)[j])[lane] = weights[j];
            }

            walk.Run(Posterior.NegligibleWeight, batch.Variances);
        }
    }
}
