using System.Diagnostics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Targets, and the spans that their predictions go to. Any output but the means may be empty.</summary>
internal readonly ref struct PredictionRequest
{
    /// <summary>For a kernel, its inputs.</summary>
    public required ReadOnlySpan<double> Coordinates { get; init; }

    public required Span<double> Means { get; init; }

    public ReadOnlySpan<double> Covariates { get; init; }

    /// <summary>The output of each target. Empty for a model of one.</summary>
    public ReadOnlySpan<int> Outputs { get; init; }

    public int Replicate { get; init; }

    public SparseMatrix? Functionals { get; init; }

    /// <summary>The variances, with the trend's part unless <see cref="Loadings"/> takes that.</summary>
    public Span<double> Variances { get; init; }

    /// <summary>For each target, the weights of the independent normals that stand for the trend's uncertainty.</summary>
    public Span<double> Loadings { get; init; }

    /// <summary>The targets to predict, best with near ones in a row. Empty for all, as they come.</summary>
    public ReadOnlySpan<int> Order { get; init; }

    public bool SharesNeighbors { get; init; }
}

/// <summary>
/// Universal kriging. With weights w, the mean is wᵀy + uᵀβ for u = x − Xᵀw, the part of the trend that the
/// neighbours do not carry, and the uncertainty of β adds uᵀ Cov(β) u to the variance.
/// </summary>
internal sealed class Predictor : IDisposable
{
    private readonly Problem _problem;
    private IKrigingWorker[]? _spare;

    /// <summary>Takes the trend from the kriging's own sums where it has them, and else as it was tuned. It takes over the kriging.</summary>
    public Predictor(Kriging kriging, TrendEstimate? tuned)
    {
        _problem = kriging.Setting.Problem;
        Kriging = kriging;
        var own = new GaussianObjective(_problem, [], kriging);
        double value = own.Evaluate([]);
        LogLikelihood = double.IsFinite(value) ? value : null;
        Trend =
            LogLikelihood is not null ? own.Trend
            : tuned?.IsValid(_problem.Design.Count) == true ? tuned
            : throw Undetermined();

        // Laplace's approximation has settled the coefficients. Kriging would find others.
        if (_problem.NeedsLaplace)
            Trend = Trend with { Correction = tuned!.Correction };
    }

    public Kriging Kriging { get; }

    public Approximation How => Kriging.How;

    public TrendEstimate Trend { get; }

    /// <summary>The log-likelihood of the Gaussian data by the kriging's own method, if it has one.</summary>
    public double? LogLikelihood { get; }

    public static NotConvergedException Undetermined() =>
        new($"The data do not determine the trend's coefficients. Leave out a covariate.");

    /// <summary>Predicts without allocating. Returns the number of targets whose variance rounding decides.</summary>
    public int Predict(in PredictionRequest request, PredictionWorkspace workspace)
    {
        int count = request.Order.IsEmpty ? request.Means.Length : request.Order.Length;
        Debug.Assert(request.Outputs.IsEmpty == (_problem.Data.Outputs is null), "The request fits the model.");
        workspace.Enter();
        try
        {
            workspace.Serve(this);
            workspace.Team.Run(
                WorkerTeam.Chunks(count, Kriging.Batch),
                new Job(this, request, count, workspace),
                parallel: How.Method != PredictionMethod.Solver
            );
            return workspace.Limited;
        }
        finally
        {
            workspace.Leave();
        }
    }

    /// <summary>Makes the scratch for a workspace that is yet to come, so that its first call allocates nothing.</summary>
    public void Expect(int threads) => _spare = TakeWorkers(threads);

    public IKrigingWorker[] TakeWorkers(int threads) =>
        _spare?.Length == threads && Interlocked.Exchange(ref _spare, null) is { } spare ? spare : CreateWorkers(threads);

    public void Dispose()
    {
        Array.ForEach(Interlocked.Exchange(ref _spare, null) ?? [], worker => worker.Dispose());
        Kriging.Dispose();
    }

    private IKrigingWorker[] CreateWorkers(int threads) => [.. Enumerable.Range(0, threads).Select(_ => Kriging.CreateWorker())];

    private int Predict(in PredictionRequest request, ReadOnlySpan<int> numbers, IKrigingWorker worker)
    {
        // The trend's columns, the mean residual, and with replicates that one's deviation from it.
        int p = _problem.Design.Count;
        Span<int> columns = stackalloc int[_problem.Data.Replicates > 1 ? p + 2 : p + 1];
        for (int c = 0; c < columns.Length; c++)
            columns[c] = c <= p ? c : c + request.Replicate;
        Span<double> smoothed = stackalloc double[columns.Length * Kriging.Batch];
        Span<double> variances = stackalloc double[request.Variances.IsEmpty ? 0 : Kriging.Batch];
        var batch = new TargetBatch
        {
            Coordinates = request.Coordinates,
            Dimension = _problem.Inputs.Dimension,
            Numbers = numbers,
            Columns = columns,
            Smoothed = smoothed,
            Variances = variances,
            Functionals = request.Functionals,
            SharesNeighbors = request.SharesNeighbors,
        };
        int limited = worker.Predict(batch);

        Span<double> u = stackalloc double[p];
        int covariates = _problem.Data.CovariateCount;
        for (int lane = 0; lane < numbers.Length; lane++)
        {
            int target = numbers[lane];
            _problem.Design.At(
                batch[lane][.._problem.Data.Sites.Dimension],
                request.Covariates.Slice(target * covariates, covariates),
                request.Outputs.IsEmpty ? 0 : request.Outputs[target],
                u
            );
            double mean = 0;
            for (int c = p; c < columns.Length; c++)
                mean += smoothed[(c * Kriging.Batch) + lane];
            for (int a = 0; a < p; a++)
            {
                mean += u[a] * _problem.Design.LeastSquares[a];
                u[a] -= smoothed[(a * Kriging.Batch) + lane];
                mean += u[a] * Trend.Correction[a];
            }

            request.Means[target] = mean;
            SmallMatrix.Solve(Trend.PrecisionFactor, p, u);
            if (!request.Loadings.IsEmpty)
                u.CopyTo(request.Loadings[(target * p)..]);
            if (!variances.IsEmpty)
                request.Variances[target] =
                    variances[lane] + (request.Loadings.IsEmpty ? TensorPrimitives.SumOfSquares<double>(u) : 0);
        }

        return limited;
    }

    private readonly ref struct Job(Predictor predictor, PredictionRequest request, int count, PredictionWorkspace workspace)
        : IJob
    {
        private readonly PredictionRequest _request = request;

        public void Run(int item, int worker)
        {
            int first = item * Kriging.Batch;
            Span<int> numbers = stackalloc int[Math.Min(Kriging.Batch, count - first)];
            for (int lane = 0; lane < numbers.Length; lane++)
                numbers[lane] = _request.Order.IsEmpty ? first + lane : _request.Order[first + lane];
            Interlocked.Add(ref workspace.Limited, predictor.Predict(_request, numbers, workspace.Workers[worker]));
        }
    }
}
