using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Kriging from all observations, through a smoother. That is made for the first prediction, since the trend needs only the filter.</summary>
internal sealed class MarkovKriging : Kriging
{
    private readonly Lock _gate = new();
    private readonly Timeline _line;
    private readonly double[] _sums;
    private (KalmanSmoother Smoother, SmoothedColumn[] Columns)? _smoothed;

    public MarkovKriging(Setting setting, int harmonics)
        : base(setting)
    {
        _line = setting.Problem.Timeline!;
        Harmonics = harmonics;
        Form = MarkovEngine.FormOf(MarkovForm.Held(setting.Kernel), setting.Problem);
        MarkovEngine.RequireMemory(MarkovEngine.SmootherBytes(setting, harmonics), setting.Options);
        double[][] columns = Array.ConvertAll(setting.Problem.AllColumns(), _line.Sorted);
        using var pass = new MarkovPass(Form.Kernel, setting.Problem, harmonics, columns.Length);
        _sums = new double[Layout.Group];
        pass.Set(setting.Parameters.Values(), isTrial: false);
        for (int first = 0; first < _line.Count; first += MarkovPass.Stretch)
            RequireNoneLost(pass.Add(first, columns, Layout, _sums));
    }

    public MarkovForm Form { get; }

    public int Harmonics { get; }

    public KalmanSmoother Smoother => Smoothed.Smoother;

    /// <summary>The noise variance of each row with the nugget, in the order of time.</summary>
    public double[] Noise
    {
        get
        {
            double[] noise = new double[_line.Count];
            TensorPrimitives.Add<double>(
                Setting.Problem.Data.Noise is { } known ? _line.Sorted(known) : noise,
                Setting.Nugget,
                noise
            );
            return noise;
        }
    }

    private (KalmanSmoother Smoother, SmoothedColumn[] Columns) Smoothed
    {
        get
        {
            using Lock.Scope alone = _gate.EnterScope();
            return _smoothed ??= Smooth();
        }
    }

    public override IKrigingWorker CreateWorker() => new Worker(new(Smoother), Smoothed.Columns);

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        _sums.CopyTo(sums);
        return true;
    }

    public override void Dispose()
    {
        using Lock.Scope alone = _gate.EnterScope();
        _smoothed = null;
    }

    private void RequireNoneLost(int lost)
    {
        if (lost >= 0)
            throw new NotPositiveDefiniteException(
                $"the observations before row {Setting.Problem.Data.Rows[_line.Order[lost]] + 1} (counting from 1) in time determine it"
            );
    }

    private (KalmanSmoother, SmoothedColumn[]) Smooth()
    {
        var smoother = new KalmanSmoother(
            StateSpace.At(Form, _line.Stations, Harmonics, whitens: true),
            _line,
            Noise,
            Setting.Team
        );
        RequireNoneLost(smoother.LostRow);
        double[][] columns = Setting.Problem.AllColumns();
        var smoothed = new SmoothedColumn[columns.Length];
        Setting.Team.For(columns.Length, 1, (c, _, _) =>
            smoothed[c] = smoother.Smooth(columns[c].At(_line.Order), smoother.CreateSweep(Setting.Team))
        );
        return (smoother, smoothed);
    }

    private sealed class Worker(SmoothedPoint point, SmoothedColumn[] columns) : IKrigingWorker
    {
        private readonly SmoothedColumn[] _chosen = new SmoothedColumn[columns.Length];
        private readonly double[] _means = new double[columns.Length];

        public int Predict(in TargetBatch batch)
        {
            Span<SmoothedColumn> chosen = _chosen.AsSpan(0, batch.Columns.Length);
            for (int c = 0; c < chosen.Length; c++)
                chosen[c] = columns[batch.Columns[c]];
            int limited = 0;
            for (int lane = 0; lane < batch.Count; lane++)
            {
                double variance = point.Predict(batch[lane], chosen, _means, wantsVariance: !batch.Variances.IsEmpty);
                for (int c = 0; c < chosen.Length; c++)
                    batch.Smoothed[(c * Batch) + lane] = _means[c];
                if (batch.Variances.IsEmpty)
                    continue;
                batch.Variances[lane] = RoundedVariance.Of(
                    point.PriorVariance,
                    point.PriorVariance - variance,
                    squaredWeights: 1,
                    out bool isLimited
                );
                limited += isLimited ? 1 : 0;
            }

            return limited;
        }

        public void Dispose() { }
    }
}
