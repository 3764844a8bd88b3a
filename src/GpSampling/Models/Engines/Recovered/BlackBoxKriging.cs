using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Kriging through products alone. A recovered factor of K preconditions the solves with it.</summary>
internal sealed class BlackBoxKriging : Kriging
{
    private const int Block = TileKernels.PanelWidth;
    private const int MostIterations = 100;
    private readonly BlackBox _box;
    private readonly FitOptions _options;
    private readonly ObservedOperator _covariance;
    private readonly double[] _values;
    private readonly Factor _factor;
    private readonly Workspace _workspace;

    private double[][] _fields = [];
    private Factor? _prior;

    public BlackBoxKriging(Setting setting)
        : base(setting)
    {
        _options = setting.Options;
        _covariance = ObservedOperator.Of(setting);
        _box = _covariance.Box;
        _values = _box.Parameters.Values();
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        _covariance.SetParameters(_values);
        _factor = Prior.Recover(
            setting.Problem.Inputs,
            _covariance,
            _options.Tolerance,
            _options.Recovery,
            null,
            Interruption.Current
        );
        _workspace = _factor.CreateWorkspace(_options.Team);
        this.DisposeOnFailure(_ =>
        {
            _fields = Smooth(setting.Problem.AllColumns());
            How = new Approximation(PredictionMethod.Solver, Error: SdError()).Plus(Audit.OfPredictions(_factor));
        });
    }

    private int Size => _covariance.Size;

    public override IKrigingWorker CreateWorker() => new Worker(this);

    /// <summary>The posterior's deviations from its mean, by Matheron's rule: a prior sample, less what its own noisy observations predict.</summary>
    public double[] Deviations(SampleRequest request, Noise noise)
    {
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        _covariance.SetParameters(_values);

        // The prior's error passes into the samples, so it must also keep within the tolerance of predictions.
        double tolerance = Math.Min(_options.Tolerance, _options.PredictionTolerance / 3);
        _prior ??= Prior.Recover(_box.Sites, _box.Family, tolerance, _options.Recovery, null, Interruption.Current);
        double[] fields = new double[checked(noise.Count * _prior.Count)];
        using (Workspace workspace = _prior.CreateWorkspace(_options.Team))
            _prior.Sample(noise.Seed, (long)noise.First, fields, workspace);

        double[] seen = new double[checked(noise.Count * Size)];
        double[] errors = new double[seen.Length];
        _covariance.Functionals.Apply(fields, seen, noise.Count);
        noise.Substream(2).Fill(errors, _options.Workers);
        for (int i = 0; i < seen.Length; i++)
            seen[i] += Math.Sqrt(_covariance.Noise(i % Size)) * errors[i];
        TensorPrimitives.Subtract<double>(fields, [.. Smooth([.. seen.Chunk(Size)]).SelectMany(field => field)], fields);

        SparseMatrix wanted = request.On(_box.Sites);
        double[] samples = new double[noise.Count * wanted.RowCount];
        wanted.Apply(fields, samples, noise.Count);
        return samples;
    }

    public override void Dispose()
    {
        _workspace.Dispose();
        _factor.Dispose();
        _prior?.Dispose();
    }

    /// <summary>ΘHᵀK⁻¹c, the whole field that each column predicts.</summary>
    private double[][] Smooth(double[][] columns) =>
        [
            .. columns
                .Chunk(Block)
                .SelectMany(group =>
                    _covariance
                        .Spread(_covariance.Functionals, Solve([.. group.SelectMany(column => column)]), group.Length)
                        .ToArray()
                        .Chunk(_box.Sites.Count)
                ),
        ];

    private void Predict(in TargetBatch batch)
    {
        List<double> coordinates = [];
        for (int lane = 0; lane < batch.Count; lane++)
            coordinates.AddRange(batch[lane]);
        SparseMatrix wanted = batch.Functionals?.SelectRows(batch.Numbers.ToArray())
            ?? Sensors.AtPoints(_box.Sites, Sites.FromPoints([.. coordinates], batch.Dimension));
        for (int lane = 0; lane < batch.Count; lane++)
            batch.Weigh(lane, wanted.ColumnsOf(lane), wanted.ValuesOf(lane), _fields);
        if (batch.Variances.IsEmpty)
            return;
        using Lock.Scope alone = _covariance.Gate.EnterScope();
        _covariance.SetParameters(_values);
        for (int first = 0; first < batch.Count; first += Block)
            Variances(wanted, first, batch.Variances.Slice(first, Math.Min(Block, batch.Count - first)));
    }

    /// <summary>Three times the worst share by which a standard deviation exceeds that of the exact weights, at one block of sites.</summary>
    private double SdError()
    {
        SparseMatrix trials = Sensors.AtSites(
            _box.Sites,
            [.. Enumerable.Range(0, Block).Select(i => EvenSample.InPart(i, Block, _box.Sites.Count))]
        );
        double[] rough = new double[Block];
        double[] exact = new double[Block];
        Variances(trials, 0, rough);
        Variances(trials, 0, exact, solve: true);
        double rounding = Setting.Problem.LeastNoise;
        return 3 * rough.Zip(exact, (a, b) => Math.Abs(Math.Sqrt((a + rounding) / (b + rounding)) - 1)).Max();
    }

    /// <summary>
    /// The variance of the error t − Hᵀw of the predictor with weights w = (SSᵀ)⁻¹HΘt. It is a sum of two quadratic
    /// forms, so it cannot cancel, and the factor's error enters only at second order.
    /// </summary>
    private void Variances(SparseMatrix wanted, int first, Span<double> variances, bool solve = false)
    {
        // Always a whole block for the factor, so that its arithmetic does not depend on the batch.
        int count = variances.Length;
        int sites = _box.Sites.Count;
        double[] errors = new double[count * sites];
        double[] seen = new double[Block * Size];
        double[] weights = new double[Block * Size];
        for (int v = 0; v < count; v++)
            wanted.AddRow(first + v, 1, errors.AsSpan(v * sites, sites));
        _covariance.Functionals.Apply(_covariance.Prior(errors), seen.AsSpan(0, count * Size), count);
        _factor.Apply(FactorOperation.Precision, seen, weights, _workspace);
        weights = solve ? Solve(seen) : weights;
        variances.Clear();
        for (int i = 0; i < count * Size; i++)
        {
            _covariance.Functionals.AddRow(i % Size, -weights[i], errors.AsSpan(i / Size * sites, sites));
            variances[i / Size] += _covariance.Noise(i % Size) * weights[i] * weights[i];
        }

        ReadOnlySpan<double> products = _covariance.Prior(errors);
        for (int v = 0; v < count; v++)
            variances[v] += Math.Max(0, TensorPrimitives.Dot(errors.AsSpan(v * sites, sites), products.Slice(v * sites, sites)));
    }

    /// <summary>K⁻¹b for up to 16 vectors, by conjugate gradients. With the factor as preconditioner each step gains about two digits.</summary>
    private double[] Solve(double[] residual)
    {
        int count = residual.Length / Size;
        double[] x = new double[residual.Length];
        double[] direction = new double[residual.Length];
        double[] z = new double[residual.Length];
        double[] goal = new double[count];
        double[] rz = new double[count];
        for (int iteration = 0; ; iteration++)
        {
            _factor.Apply(FactorOperation.Precision, residual, z, _workspace);
            for (int v = 0; v < count; v++)
            {
                double next = TensorPrimitives.Dot<double>(Of(residual, v), Of(z, v));
                goal[v] = iteration == 0 ? 1e-20 * next : goal[v];
                TensorPrimitives.MultiplyAdd<double>(Of(direction, v), rz[v] > 0 ? next / rz[v] : 0, Of(z, v), Of(direction, v));
                rz[v] = next;
            }

            if (rz.Zip(goal).All(pair => pair.First <= pair.Second && double.IsFinite(pair.First)))
                return x;
            if (iteration == MostIterations)
                throw new NotConvergedException(
                    $"Conjugate gradients on the observations' covariance left a relative residual of {1e-10 * Math.Sqrt(rz.Sum() / goal.Sum()):G2} after {iteration} iterations. The covariance's products may be noisy, or the nugget too small beside its variance."
                );
            _covariance.Apply(direction, z, count);
            for (int v = 0; v < count; v++)
            {
                double step = rz[v] > goal[v] ? rz[v] / TensorPrimitives.Dot<double>(Of(direction, v), Of(z, v)) : 0;
                TensorPrimitives.MultiplyAdd<double>(Of(direction, v), step, Of(x, v), Of(x, v));
                TensorPrimitives.MultiplyAdd<double>(Of(z, v), -step, Of(residual, v), Of(residual, v));
            }
        }
    }

    private Span<double> Of(double[] block, int vector) => block.AsSpan(vector * Size, Size);

    private sealed class Worker(BlackBoxKriging owner) : IKrigingWorker
    {
        public int Predict(in TargetBatch batch)
        {
            owner.Predict(batch);
            return 0;
        }

        public void Dispose() { }
    }
}
