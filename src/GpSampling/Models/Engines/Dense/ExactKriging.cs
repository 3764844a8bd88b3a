using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Kriging from all observations, through a dense factor L of their covariance.</summary>
internal sealed class ExactKriging : Kriging
{
    private const int Lanes = DenseCholesky.Lanes;

    private readonly SiteTable _observed;
    private readonly DenseCholesky _cholesky;

    // L⁻¹c and Σ⁻¹c for each column c.
    private readonly double[][] _whitened;
    private readonly double[][] _solved;

    public ExactKriging(Setting setting)
        : base(setting)
    {
        MergedData data = setting.Merged;
        Evaluator = KernelEvaluator.At(setting.Kernel.Field, data.Sites);
        _observed = new SiteTable(setting.Kernel, data.Sites);
        _cholesky = new DenseCholesky(data.Sites.Count, setting.Team);
        _whitened = Array.ConvertAll(data.Columns, _ => new double[_cholesky.Order]);
        _solved = Array.ConvertAll(data.Columns, _ => new double[_cholesky.Order]);
        this.DisposeOnFailure(made => made.Factor());
    }

    public KernelEvaluator Evaluator { get; }

    /// <summary>The rows of a block from <see cref="Project"/>.</summary>
    public int Order => _cholesky.Order;

    public override IKrigingWorker CreateWorker() => new Worker(this);

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        sums[Statistics.LogDeterminant] += _cholesky.LogDeterminant;
        Layout.AddProducts(sums, _whitened);
        Setting.Merged.AddWithin(sums, Layout);
        return true;
    }

    /// <summary>Fills a block with k, the covariances of 16 consecutive targets with the observed sites.</summary>
    public void Covariances(SiteTable targets, int first, Span<double> block) =>
        DenseCholesky.Evaluate(Evaluator, _observed, _observed.Count, targets, first, block);

    /// <summary>The same with L⁻¹k.</summary>
    public void Project(SiteTable targets, int first, Region<double> block)
    {
        Covariances(targets, first, block.Span);
        _cholesky.Solve(block, _cholesky.Blocks);
    }

    /// <summary>The same with the kriging weights Σ⁻¹k.</summary>
    public void Weights(SiteTable targets, int first, Region<double> block)
    {
        Project(targets, first, block);
        _cholesky.SolveTransposed(block);
    }

    /// <summary>Σ⁻¹c for each column c, padded to <see cref="Order"/>.</summary>
    public double[][] Solve(double[][] columns)
    {
        double[][] solved = Array.ConvertAll(columns, _ => new double[Order]);
        Solve(columns, whitened: solved, solved);
        return solved;
    }

    public override void Dispose() => _cholesky.Dispose();

    private void Factor()
    {
        if (_cholesky.Factor(Evaluator, _observed, Setting.Merged.Noise) is int lost and >= 0)
        {
            int row = Setting.Problem.Data.Rows[Array.IndexOf(Setting.Problem.PlaceOfRow, lost)];
            throw new NotPositiveDefiniteException($"the observations before row {row + 1} (counting from 1) determine it");
        }

        Solve(Setting.Merged.Columns, _whitened, _solved);
    }

    private void Solve(double[][] columns, double[][] whitened, double[][] solved)
    {
        using var scratch = NativeBlock.Allocate((long)_cholesky.BlockLength * sizeof(double));
        _cholesky.Whiten(columns, whitened, scratch.As<double>());
        _cholesky.Whiten(whitened, solved, scratch.As<double>(), transposed: true);
    }

    private sealed class Worker(ExactKriging owner) : IKrigingWorker
    {
        private readonly SiteTable _targets = new(owner._observed, Lanes);
        private readonly double[] _projected = new double[owner.Order];
        private readonly NativeBlock _block = NativeBlock.Allocate((long)owner._cholesky.BlockLength * sizeof(double));

        public int Predict(in TargetBatch batch)
        {
            using NativeBlock.Lease lease = owner._cholesky.Acquire();
            Region<double> block = _block.As<double>();
            if (batch.SharesNeighbors && owner.Evaluator.Plain is { } plain)
                return Expand(batch, plain, block);
            int limited = 0;
            for (int first = 0; first < batch.Count; first += Lanes)
            {
                int count = Math.Min(Lanes, batch.Count - first);
                for (int lane = 0; lane < Lanes; lane++)
                    _targets.Set(lane, batch[first + Math.Min(lane, count - 1)]);
                owner.Covariances(_targets, 0, block.Span);
                for (int c = 0; c < batch.Columns.Length; c++)
                    LaneSums.Weigh(block.Span, owner._solved[batch.Columns[c]], batch.Smoothed.Slice((c * Batch) + first, Lanes));
                if (batch.Variances.IsEmpty)
                    continue;
                owner._cholesky.Solve(block, owner._cholesky.Blocks);
                limited += Variances(block, batch.Variances.Slice(first, count));
            }

            return limited;
        }

        public void Dispose() => _block.Dispose();

        /// <summary>The axis along which a lane is shifted from the first.</summary>
        private static int AxisOf(in TargetBatch batch, int lane) => batch[lane].CommonPrefixLength(batch[0]);

        /// <summary>
        /// Predicts at the first lane, and to first order at the others, which are its shifts along up to 15 consecutive axes.
        /// One block holds k and its derivatives ∂k, and ∂sd = −(L⁻¹k)·(L⁻¹∂k)/sd.
        /// </summary>
        private int Expand(in TargetBatch batch, RadialEvaluator kernel, Region<double> block)
        {
            int firstAxis = AxisOf(batch, 1);
            _targets.Set(0, batch[0]);
            FillWithSlopes(kernel, firstAxis, block.Span);
            Span<int> places = stackalloc int[batch.Count];
            Span<double> shifts = stackalloc double[batch.Count];
            for (int lane = 1; lane < batch.Count; lane++)
            {
                int axis = AxisOf(batch, lane);
                places[lane] = 1 + axis - firstAxis;
                shifts[lane] = batch[lane][axis] - batch[0][axis];
            }

            Span<double> sums = stackalloc double[Lanes];
            for (int c = 0; c < batch.Columns.Length; c++)
            {
                LaneSums.Weigh(block.Span, owner._solved[batch.Columns[c]], sums);
                for (int lane = 0; lane < batch.Count; lane++)
                    batch.Smoothed[(c * Batch) + lane] = sums[0] + (shifts[lane] * sums[places[lane]]);
            }

            owner._cholesky.Solve(block, owner._cholesky.Blocks);
            Span<double> rows = block.Span;
            for (int i = 0; i < _projected.Length; i++)
                _projected[i] = rows[i * Lanes];
            LaneSums.Weigh(rows, _projected, sums);
            int limited = Variances(block, batch.Variances[..1]);
            double sd = Math.Sqrt(batch.Variances[0]);
            for (int lane = 1; lane < batch.Count; lane++)
            {
                double shifted = sd - (shifts[lane] * sums[places[lane]] / sd);
                batch.Variances[lane] = shifted * shifted;
            }

            return limited;
        }

        /// <summary>Fills the first lane with the first target's k, and the others with its derivatives from an axis on.</summary>
        [SkipLocalsInit]
        private void FillWithSlopes(RadialEvaluator kernel, int firstAxis, Span<double> block)
        {
            SiteTable observed = owner._observed;
            Span<double> differences = stackalloc double[Pairs.Doubles(observed.Dimension)];
            Span<double> values = stackalloc double[Pairs.Chunk];
            block.Clear();
            for (int start = 0; start < observed.Count; start += Pairs.Chunk)
            {
                int length = Math.Min(Pairs.Chunk, observed.Count - start);
                var pairs = new Pairs(differences, count: (int)Region<double>.Padded(length));
                observed.Pair(start, length, _targets, 0, pairs);
                kernel.DifferentiateInputs(pairs, values);
                for (int lane = 0; lane < Math.Min(Lanes, 1 + observed.Dimension - firstAxis); lane++)
                {
                    Span<double> column = lane == 0 ? values : pairs.Difference(firstAxis + lane - 1);
                    for (int i = 0; i < length; i++)
                        block[((start + i) * Lanes) + lane] = column[i];
                }
            }
        }

        /// <summary>k(t, t) − ‖L⁻¹k‖², from a block of L⁻¹k. The weights, which bound its rounding error, cost as much again, so they are found only when that matters.</summary>
        private int Variances(Region<double> block, Span<double> variances)
        {
            Span<double> explained = stackalloc double[Lanes];
            Span<double> squaredWeights = stackalloc double[Lanes];
            LaneSums.Dot(block.Span, block.Span, explained);
            bool haveWeights = false;
            int limited = 0;
            for (int lane = 0; lane < variances.Length; lane++)
            {
                double prior = owner.Evaluator.Plain?.Variance ?? _targets.Variance(owner.Evaluator, lane);
                variances[lane] = prior - explained[lane];
                if (variances[lane] > RoundedVariance.Safe * prior)
                    continue;
                if (!haveWeights)
                {
                    owner._cholesky.SolveTransposed(block);
                    LaneSums.Dot(block.Span, block.Span, squaredWeights);
                    haveWeights = true;
                }

                variances[lane] = RoundedVariance.Of(prior, explained[lane], squaredWeights[lane], out bool isLimited);
                limited += isLimited ? 1 : 0;
            }

            return limited;
        }
    }
}
