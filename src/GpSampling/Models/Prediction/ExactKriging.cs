namespace GpSampling;

/// <summary>Kriging from all observations, through a dense factor.</summary>
internal sealed class ExactKriging : IKriging
{
    private const int Lanes = DenseCholesky.Lanes;
    private readonly Observations _data;
    private readonly Kernel _kernel;
    private readonly FitOptions _options;
    private readonly KernelEvaluator _evaluator;
    private readonly SiteTable _observed;
    private readonly DenseCholesky _cholesky;

    public ExactKriging(Observations data, Kernel kernel, FitOptions options)
    {
        _data = data;
        _kernel = kernel;
        _options = options;
        _evaluator = KernelEvaluator.At(kernel, data.Sites);
        _observed = new SiteTable(kernel, data.Sites);
        _cholesky = new DenseCholesky(data.Count, options.Workers);
        if (_cholesky.Factor(_evaluator, _observed, data.Noise) is int row and >= 0)
            throw new NotPositiveDefiniteException(
                $"the observations before row {data.Rows[row] + 1} (counting from 1) determine it"
            );
    }

    public double[][] Predict(Targets targets, double[][] columns, double[]? variances)
    {
        var table = new SiteTable(_kernel, targets.Sites);
        int count = targets.Sites.Count;
        int length = _cholesky.BlockLength;
        using NativeBlock.Lease lease = _cholesky.Acquire();
        using var scratch = NativeBlock.Allocate((long)_options.Workers.Threads * length * sizeof(double));
        double[][] whitened = Array.ConvertAll(columns, _ => new double[_cholesky.Order]);
        double[][] results = Array.ConvertAll(columns, _ => new double[count]);
        _cholesky.Whiten(columns, whitened, scratch.As<double>().Slice(0, length));
        double prior = _kernel.Covariance(_data.Sites[0], _data.Sites[0]);
        _options.Workers.For(count, Lanes, (start, end, worker) =>
        {
            Region<double> block = scratch.As<double>().Slice((long)worker * length, length);
            Span<double> sums = stackalloc double[Lanes];
            DenseCholesky.Evaluate(_evaluator, _observed, _observed.Count, table, start, block.Span);
            _cholesky.Solve(block, _cholesky.Blocks);
            for (int column = 0; column < columns.Length; column++)
            {
                LaneSums.Weigh(block.Span, whitened[column], sums);
                sums[..(end - start)].CopyTo(results[column].AsSpan(start));
            }

            // At an observed site without noise the difference is zero, and rounding may leave it on either side.
            LaneSums.Dot(block.Span, block.Span, sums);
            for (int i = start; i < end && variances is not null; i++)
                variances[i] = Math.Max(0, prior - sums[i - start]);
        });
        return results;
    }

    public double[][] Fluctuations(Targets targets, double[]? variances, Noise noise) =>
        new KernelSampler(this, _data, _kernel, _options, targets).Draw(variances!, noise, local: false);

    public void Dispose() => _cholesky.Dispose();
}
