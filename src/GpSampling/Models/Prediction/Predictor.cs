using System.Buffers;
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

    /// <summary>As <see cref="Targets.Levels"/>. Empty if all are new.</summary>
    public ReadOnlySpan<int> Levels { get; init; }

    public int Replicate { get; init; }

    public SparseMatrix? Functionals { get; init; }

    /// <summary>The variances, with the part of the trend and the groups unless <see cref="IsOfField"/>.</summary>
    public Span<double> Variances { get; init; }

    /// <summary>Where sites around a target are weighed, the part of its variance that their values would leave if they were known.</summary>
    public Span<double> Left { get; init; }

    /// <summary>For each target, the weights of the independent normals that stand for the trend's uncertainty.</summary>
    public Span<double> Loadings { get; init; }

    /// <summary>Whether the variances are the field's alone, since the trend and the groups are drawn apart from it.</summary>
    public bool IsOfField { get; init; }

    /// <summary>With probed levels: draws of the groups' part, and where each target's value in each of them goes.</summary>
    public double[][]? Draws { get; init; }

    public Span<double> Drawn { get; init; }

    /// <summary>The targets to predict, best with near ones in a row. Empty for all, as they come.</summary>
    public ReadOnlySpan<int> Order { get; init; }

    public bool SharesNeighbors { get; init; }

    /// <summary>Whether the targets are few and far apart, so that threads gain more from small batches than a batch from being full.</summary>
    public bool AreScattered { get; init; }

    public int PerBatch => AreScattered ? Bundle.Width : Kriging.Batch;
}

/// <summary>
/// Universal kriging. With weights w, the mean is wᵀy + uᵀβ for u = x − Xᵀw, the part of the trend that the
/// neighbours do not carry, and the uncertainty of β adds uᵀ Cov(β) u to the variance.
/// The effects of known levels are among β, unless they are <see cref="ProbedEffects"/>. A new level adds its group's variance.
/// </summary>
internal sealed class Predictor : IDisposable
{
    // From this many levels on, few of them are around one target, and their entries of Cov(β) are cheaper than a solve.
    private const int ManyLevels = 128;

    private readonly Problem _problem;
    private readonly double[] _groupVariances;
    private readonly FactorInverse? _covariance;
    private IKrigingWorker[]? _spare;

    /// <summary>Takes the trend from the kriging's own sums where it has them, and else as it was tuned. It takes over the kriging.</summary>
    public Predictor(Kriging kriging, TrendEstimate? tuned)
    {
        _problem = kriging.Setting.Problem;
        Kriging = kriging;
        Width = kriging.Layout.Trend;
        _groupVariances = kriging.Setting.Groups.Values();
        var own = new GaussianObjective(_problem, kriging.Setting.Groups.AllFixed(), kriging, kriging.Layout);
        double value = own.Evaluate([]);
        LogLikelihood = double.IsFinite(value) ? value : null;
        Trend =
            LogLikelihood is not null ? own.Trend
            : tuned?.IsValid(_problem.Design.Width) == true ? tuned
            : throw Undetermined();

        // Laplace's approximation has settled the coefficients. Kriging would find others.
        if (_problem.NeedsLaplace)
            Trend = Trend.Given(tuned!.Correction[^_problem.Design.Count..]);
        if (kriging.Effects is { } effects)
            Trend = Trend with { Correction = [.. effects.Given(Trend.Correction), .. Trend.Correction] };
        if (_problem.Design.Levels.Count >= ManyLevels && How.Method == PredictionMethod.Local)
        {
            _covariance = new FactorInverse(_problem.Design.Width, kriging.Setting.Team);
            _covariance.Set(Trend.PrecisionFactor, _covariance.Order);
        }
    }

    public Kriging Kriging { get; }

    public Approximation How => Kriging.How;

    public TrendEstimate Trend { get; }

    /// <summary>The number of coefficients that have a precision together.</summary>
    public int Width { get; }

    /// <summary>Predictors at other parameters, whose average takes the place of this one's own result. It owns them.</summary>
    public Predictor[] Members { get; set; } = [];

    /// <summary>The log-likelihood of the Gaussian data by the kriging's own method, if it has one.</summary>
    public double? LogLikelihood { get; }

    public static NotConvergedException Undetermined() =>
        new($"The data do not determine the trend's coefficients. Leave out a covariate, or take a simpler trend.");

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
                WorkerTeam.Chunks(count, request.PerBatch),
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

    /// <summary>The levels' effects and the trend's correction, drawn from their posterior: the estimate plus L⁻ᵀz, where LLᵀ is its precision.</summary>
    public double[] DrawCoefficients(Noise noise)
    {
        double[] drawn = new double[Width];
        noise.Fill(0, drawn);
        SmallMatrix.SolveTransposed(Trend.PrecisionFactor, Width, drawn);
        TensorPrimitives.Add<double>(drawn, Trend.Correction.AsSpan(^Width), drawn);
        if (Kriging.Effects is not { } effects)
            return drawn;
        double[] deviations = effects.Draw(noise.Substream(3), 0)[^effects.Levels.Count..];
        return [.. effects.Given(drawn).Zip(deviations, (mean, deviation) => mean + deviation), .. drawn];
    }

    /// <summary>Makes the scratch for a workspace that is yet to come, so that its first call allocates nothing.</summary>
    public void Expect(int threads)
    {
        _spare = TakeWorkers(threads);
        Array.ForEach(Members, member => member.Expect(threads));
    }

    public IKrigingWorker[] TakeWorkers(int threads) =>
        _spare?.Length == threads && Interlocked.Exchange(ref _spare, null) is { } spare ? spare : CreateWorkers(threads);

    public void Dispose()
    {
        Array.ForEach(Interlocked.Exchange(ref _spare, null) ?? [], worker => worker.Dispose());
        Kriging.Dispose();
        Array.ForEach(Members, member => member.Dispose());
    }

    private IKrigingWorker[] CreateWorkers(int threads) => [.. Enumerable.Range(0, threads).Select(_ => Kriging.CreateWorker())];

    /// <summary>The mean and the variance of an even mixture of the members.</summary>
    private int Average(in PredictionRequest request, ReadOnlySpan<int> numbers, PredictionWorkspace workspace, int worker)
    {
        Span<double> means = stackalloc double[numbers.Length];
        Span<double> squares = stackalloc double[numbers.Length];
        int limited = 0;
        for (int m = 0; m < Members.Length; m++)
        {
            limited = Math.Max(limited, Members[m].Predict(request, numbers, workspace.Members[m].Workers[worker]));
            for (int lane = 0; lane < numbers.Length; lane++)
            {
                // Welford's update.
                double gap = request.Means[numbers[lane]] - means[lane];
                means[lane] += gap / (m + 1);
                squares[lane] += (gap * gap * m / (m + 1)) + (request.Variances.IsEmpty ? 0 : request.Variances[numbers[lane]]);
            }
        }

        for (int lane = 0; lane < numbers.Length; lane++)
        {
            request.Means[numbers[lane]] = means[lane];
            if (!request.Variances.IsEmpty)
                request.Variances[numbers[lane]] = squares[lane] / Members.Length;
        }

        return limited;
    }

    private int Predict(in PredictionRequest request, ReadOnlySpan<int> numbers, IKrigingWorker worker)
    {
        // The levels' columns would overflow the stack.
        int length = Math.Max(Width + 2, (request.Draws ?? Kriging.Effects?.States)?.Length ?? 0) * Kriging.Batch;
        double[]? rented = _problem.Design.Levels.Count > 0 ? ArrayPool<double>.Shared.Rent(length) : null;
        int limited = Predict(request, numbers, worker, rented is null ? stackalloc double[length] : rented);
        if (rented is not null)
            ArrayPool<double>.Shared.Return(rented);
        return limited;
    }

    private int Predict(in PredictionRequest request, ReadOnlySpan<int> numbers, IKrigingWorker worker, Span<double> scratch)
    {
        // The columns of the levels and the trend, the mean residual, and with replicates that one's deviation from it. Then any roots.
        int p = Width;
        int levels = p - _problem.Design.Count;
        int own = _problem.Data.Replicates > 1 ? p + 2 : p + 1;
        double[][]? states = request.Draws ?? Kriging.Effects?.States;
        bool needsRoots = request.Draws is not null || (!request.Variances.IsEmpty && !request.IsOfField);
        Span<int> columns = stackalloc int[states is not null && needsRoots ? states.Length : own];
        for (int c = 0; c < columns.Length; c++)
            columns[c] = c <= p ? c : c + request.Replicate;
        Span<double> smoothed = scratch[..(columns.Length * Kriging.Batch)];
        Span<double> variances = stackalloc double[request.Variances.IsEmpty ? 0 : Kriging.Batch];
        var batch = new TargetBatch
        {
            Coordinates = request.Coordinates,
            Dimension = _problem.Inputs.Dimension,
            Numbers = numbers,
            Columns = columns,
            Smoothed = smoothed,
            Variances = variances,
            Left = request.Left,
            Functionals = request.Functionals,
            States = states,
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
                request.Functionals,
                target,
                request.Covariates.Slice(target * covariates, covariates),
                request.Outputs.IsEmpty ? 0 : request.Outputs[target],
                u[levels..]
            );
            double unknown = PickLevels(request, target, u[..levels], states, smoothed[lane..]);
            double mean = 0;
            for (int c = p; c < own; c++)
                mean += smoothed[(c * Kriging.Batch) + lane];
            for (int c = own; c < columns.Length; c++)
            {
                double seen = smoothed[(c * Kriging.Batch) + lane];
                unknown += seen * seen;
                if (request.Draws is not null)
                    request.Drawn[((c - own) * request.Means.Length) + target] = seen;
            }

            for (int a = 0; a < p; a++)
            {
                mean += a < levels ? 0 : u[a] * _problem.Design.LeastSquares[a - levels];
                u[a] -= smoothed[(a * Kriging.Batch) + lane];
                mean += u[a] * Trend.Correction[^(p - a)];
            }

            request.Means[target] = mean;
            if (!request.Loadings.IsEmpty)
            {
                SmallMatrix.Solve(Trend.PrecisionFactor, p, u);
                u.CopyTo(request.Loadings[(target * p)..]);
            }

            if (variances.IsEmpty)
                continue;
            request.Variances[target] = variances[lane] + (request.IsOfField ? 0 : Uncertainty(u) + unknown);

            // Rounding decides nothing where the trend or a new level swamps the field's variance.
            limited -= request.Variances[target] > 1e6 * variances[lane] ? 1 : 0;
        }

        return Math.Max(0, limited);
    }

    /// <summary>Writes a target's row of Z, or adds its levels' effects in some states to its lane. Returns the variance of its new levels.</summary>
    private double PickLevels(in PredictionRequest request, int target, Span<double> row, double[][]? states, Span<double> lane)
    {
        row.Clear();
        double unknown = 0;
        for (int g = 0; g < _groupVariances.Length; g++)
        {
            int level = request.Levels.IsEmpty ? -1 : request.Levels[(target * _groupVariances.Length) + g];
            if (level < 0)
                unknown += _groupVariances[g];
            else if (states is null)
                row[level] = 1;
            for (int c = 0; level >= 0 && states is not null && c * Kriging.Batch < lane.Length; c++)
                lane[c * Kriging.Batch] += states[c][^(_problem.Design.Levels.Count - level)];
        }

        return unknown;
    }

    /// <summary>uᵀ Cov(β) u. It overwrites u.</summary>
    private double Uncertainty(Span<double> u)
    {
        if (_covariance is null)
        {
            SmallMatrix.Solve(Trend.PrecisionFactor, u.Length, u);
            return TensorPrimitives.SumOfSquares<double>(u);
        }

        double sum = 0;
        for (int a = 0; a < u.Length; a++)
            sum +=
                u[a] == 0
                    ? 0
                    : u[a] * ((2 * TensorPrimitives.Dot<double>(_covariance[a], u[..(a + 1)])) - (_covariance[a][a] * u[a]));
        return sum;
    }

    private readonly ref struct Job(Predictor predictor, PredictionRequest request, int count, PredictionWorkspace workspace)
        : IJob
    {
        private readonly PredictionRequest _request = request;

        public void Run(int item, int worker)
        {
            int first = item * _request.PerBatch;
            Span<int> numbers = stackalloc int[Math.Min(_request.PerBatch, count - first)];
            for (int lane = 0; lane < numbers.Length; lane++)
                numbers[lane] = _request.Order.IsEmpty ? first + lane : _request.Order[first + lane];
            int limited =
                predictor.Members.Length > 0
                    ? predictor.Average(_request, numbers, workspace, worker)
                    : predictor.Predict(_request, numbers, workspace.Workers[worker]);
            Interlocked.Add(ref workspace.Limited, limited);
        }
    }
}
