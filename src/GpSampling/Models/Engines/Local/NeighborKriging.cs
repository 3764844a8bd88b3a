namespace GpSampling;

/// <summary>
/// Kriging from the surroundings of each target, with weights w and a variance d that they leave.
/// <i>Local</i> kriging weighs the observations there, which is right only if their noise is small and they are evenly spread.
/// With a posterior factor, w weighs the field itself there, whose posterior mean x and covariance C come from all
/// observations: the prediction is wᵀx, with the variance d + wᵀCw.
/// </summary>
/// <param name="setting">The model.</param>
/// <param name="index">The sites whose values are weighed.</param>
/// <param name="sites">The same by rank, with their noise if the observations themselves are weighed.</param>
/// <param name="columns">What is weighed, by rank.</param>
/// <param name="posterior">The factor of C, or null.</param>
internal class NeighborKriging(Setting setting, SiteIndex index, BundleSites sites, double[][] columns, RaggedFactor? posterior)
    : Kriging(setting)
{
    // Observations may be nearly as dependent as a plain Cholesky factorisation allows.
    private const double RedundantObservation = 2e-14;

    private readonly KernelEvaluator _kernel = KernelEvaluator.At(setting.Kernel.Field, setting.Merged.Sites);
    private readonly (double Least, double Most)[] _box =
        index.Space.Dimension <= Sites.MostForSolvers ? index.Space.Ranges() : [];
    private readonly BundleSites _observed = sites;
    private readonly double[][] _columns = columns;
    private readonly RaggedFactor? _posterior = posterior;

    /// <summary>The columns of the levels by rank, if they are not among the others.</summary>
    public SparseMatrix? Levels { get; init; }

    /// <summary>The number of sites that it can weigh.</summary>
    public int Knots => Index.Count;

    private SiteIndex Index { get; } = index;

    /// <summary>The sites whose spacing decides cells and gaps.</summary>
    private SiteIndex Even => (Index as OutputIndex)?.Common ?? Index;

    public bool IsFar(ReadOnlySpan<double> target)
    {
        Span<double> anchor = stackalloc double[Index.Space.Dimension];
        Anchor(target, anchor);
        return IsFarAnchor(anchor);
    }

    public override IKrigingWorker CreateWorker() => new Worker(this);

    public override void Dispose() { }

    /// <summary>The point whose surroundings a target gets.</summary>
    private void Anchor(ReadOnlySpan<double> target, Span<double> anchor)
    {
        _kernel.Space.Map(target, anchor);
        Surroundings.Snap(Even, anchor);
    }

    private bool IsFarAnchor(ReadOnlySpan<double> anchor)
    {
        for (int axis = 0; axis < _box.Length && How.MindsRims; axis++)
        {
            if (anchor[axis] < _box[axis].Least || anchor[axis] > _box[axis].Most)
                return true;
        }

        return Surroundings.IsFar(Even, anchor);
    }

    private sealed class Worker : IKrigingWorker
    {
        private const int Width = Bundle.Width;

        private readonly NeighborKriging _owner;
        private readonly BundleSites _sites;
        private readonly NativeBlock _memory;
        private readonly Bundle _nearBundle;
        private readonly Bundle _farBundle;
        private readonly int _near;
        private readonly int _far;
        private readonly Region<double> _walk;
        private readonly int[] _ranks;
        private readonly double[] _weights;
        private readonly int[] _counts = new int[Batch];

        public Worker(NeighborKriging owner)
        {
            _owner = owner;
            _sites = owner._observed with { Predicted = new SiteTable(owner._observed.Observed, Width) };
            _near = Math.Min(owner.How.Surroundings, owner.Index.Count);
            _far = Math.Min(owner.How.FarSurroundings, owner.Index.Count);
            var size = new BundleSize(_far, owner._kernel.Columns, Gradients: 0, Vectors: 1);
            long walk = owner._posterior is null ? 0 : AncestorWalk.ScratchDoubles(owner.Index.Count, Batch);
            _memory = NativeBlock.Allocate((size.Doubles + walk) * sizeof(double));
            TileKernels kernels = KernelFamily.ForDimension(_sites.Observed.Dimension).Widest;
            _nearBundle = (size with { Neighbors = _near }).At(_memory.As<double>(), 0, kernels);
            _farBundle = size.At(_memory.As<double>(), 0, kernels);
            _walk = _memory.As<double>().Slice(size.Doubles, walk);
            _ranks = new int[Batch * _far];
            _weights = new double[Batch * _far];
        }

        public int Predict(in TargetBatch batch)
        {
            Span<double> left = stackalloc double[Batch];
            uint limited = WeighAll(batch, left);
            for (int lane = 0; lane < batch.Count; lane++)
                batch.Weigh(lane, Ranks(lane), Weights(lane), batch.States ?? _owner._columns, _owner.Levels);
            if (batch.Variances.IsEmpty)
                return 0;

            batch.Variances.Clear();
            if (_owner._posterior is { } factor)
                Walk(factor, batch);
            int count = 0;
            for (int lane = 0; lane < batch.Count; lane++)
            {
                count += (limited >> lane & 1) == 1 && batch.Variances[lane] < 4 * left[lane] ? 1 : 0;
                batch.Variances[lane] += left[lane];
                if (!batch.Left.IsEmpty)
                    batch.Left[batch.Numbers[lane]] = left[lane];
            }

            return count;
        }

        public void Dispose() => _memory.Dispose();

        /// <summary>Gives each cell a lane. A spare lane takes half the targets of the fullest, under the same leader.</summary>
        private static void Spread(ReadOnlySpan<uint> given, Span<uint> cells, Span<int> leaders)
        {
            for (int i = 0; i < given.Length; i++)
                (cells[i], leaders[i]) = (given[i], (int)uint.TrailingZeroCount(given[i]));
            for (int spare = given.Length; spare < Width; spare++)
            {
                int fullest = 0;
                for (int i = 1; i < spare; i++)
                    fullest = uint.PopCount(cells[i]) > uint.PopCount(cells[fullest]) ? i : fullest;
                (cells[spare], leaders[spare]) = (cells[fullest], leaders[fullest]);
                for (uint kept = (uint.PopCount(cells[fullest]) + 1) / 2; kept > 0; kept--)
                    cells[spare] &= cells[spare] - 1;
                cells[fullest] &= ~cells[spare];
            }
        }

        private Span<int> Ranks(int lane) => _ranks.AsSpan(lane * _far, _counts[lane]);

        private Span<double> Weights(int lane) => _weights.AsSpan(lane * _far, _counts[lane]);

        /// <summary>Finds w and d for every target. Returns a bit for each whose d is decided by rounding.</summary>
        private uint WeighAll(in TargetBatch batch, Span<double> left)
        {
            // Each cell is a set of targets, as bits, and is led by the first of them.
            int dimension = _owner.Index.Space.Dimension;
            Span<double> anchors = stackalloc double[Batch * dimension];
            Span<uint> cells = stackalloc uint[Batch];
            uint far = 0;
            int count = 0;
            for (int lane = 0; lane < batch.Count; lane++)
            {
                Span<double> anchor = anchors.Slice(count * dimension, dimension);
                _owner.Anchor(batch[batch.SharesNeighbors ? 0 : lane], anchor);
                int cell = 0;
                while (!anchors.Slice(cell * dimension, dimension).SequenceEqual(anchor))
                    cell++;
                cells[cell] |= 1u << lane;
                if (cell < count)
                    continue;
                bool isFar = _far > _near && _owner.IsFarAnchor(anchor);
                far |= isFar ? 1u << lane : 0;
                _counts[lane] = Surroundings.Choose(
                    _owner.Index,
                    anchor,
                    _ranks.AsSpan(lane * _far, isFar ? _far : _near),
                    _owner.How.MindsRims
                );
                count++;
            }

            return WeighSome(batch, cells[..count], ~far, _nearBundle, left)
                | WeighSome(batch, cells[..count], far, _farBundle, left);
        }

        /// <summary>Weighs the cells whose leader has its bit set.</summary>
        private uint WeighSome(in TargetBatch batch, ReadOnlySpan<uint> cells, uint leaders, in Bundle bundle, Span<double> left)
        {
            Span<uint> chosen = stackalloc uint[cells.Length];
            int count = 0;
            foreach (uint cell in cells)
            {
                chosen[count] = cell;
                count += (int)(leaders >> (int)uint.TrailingZeroCount(cell) & 1);
            }

            uint limited = 0;
            for (int first = 0; first < count; first += Width)
                limited |= Weigh(batch, chosen[first..Math.Min(count, first + Width)], bundle, left);
            return limited;
        }

        /// <summary>Factors the surroundings of up to eight cells, one in each lane, and then takes one target from each in turn.</summary>
        private uint Weigh(in TargetBatch batch, scoped ReadOnlySpan<uint> given, in Bundle bundle, Span<double> left)
        {
            SiteTable targets = _sites.Predicted!;
            Span<int> leaders = stackalloc int[Width];
            Span<uint> cells = stackalloc uint[Width];
            Spread(given, cells, leaders);
            for (int i = 0; i < Width; i++)
            {
                targets.Set(i, batch[leaders[i]]);
                bundle.Set(i, Ranks(leaders[i]), _owner.Index.Count + i);
            }

            bundle.Evaluate(_sites, _owner._kernel);
            bundle.Factor(_owner._posterior is null ? RedundantObservation : KernelPrior.Redundant);
            Span<double> all = bundle.Vector(0);
            uint limited = 0;
            while (cells.ContainsAnyExcept(0u))
            {
                for (int i = 0; i < cells.Length; i++)
                    targets.Set(i, batch[cells[i] == 0 ? leaders[i] : (int)uint.TrailingZeroCount(cells[i])]);
                int rounded = bundle.WeightsFor(targets, first: 0, _owner._kernel, all);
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
                        weights[j] = all[bundle.Last - ((weights.Length - j) * Width) + i];
                    left[lane] = all[bundle.Last + i];
                    limited |= (uint)(rounded >> i & 1) << lane;
                }
            }

            return limited;
        }

        private void Walk(RaggedFactor factor, in TargetBatch batch)
        {
            using Factor.Access access = factor.Use();
            var walk = new AncestorWalk(factor, Batch, _walk.Span);
            for (int lane = 0; lane < batch.Count; lane++)
            {
                ReadOnlySpan<double> weights = Weights(lane);
                for (int j = 0; j < weights.Length; j++)
                    walk.At(Ranks(lane)[j])[lane] = weights[j];
            }

            walk.Run(_owner.How.Grain == default ? AncestorWalk.Fine : AncestorWalk.Rough, batch.Variances);
        }
    }
}
