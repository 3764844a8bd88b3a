using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Matheron's rule, exactly: a prior sample at the rows and the targets together, less what the smoother makes of its noisy rows.
/// </summary>
internal sealed class MarkovSampler : Sampler
{
    // Samples share the work of each step and target, as far as this many values hold them.
    private const int MostAtOnce = 16;
    private const int ValuesAtOnce = 1 << 24;

    private readonly MarkovKriging _kriging;
    private readonly KalmanSmoother _smoother;
    private readonly Sites _targets;
    private readonly double[] _noiseSds;

    // The rows and then the targets, with a state at all their places.
    private readonly Timeline _joint;
    private readonly StateSpace _space;

    // The place on that timeline of each row, in the smoother's order, and of each target.
    private readonly int[] _rowAt;
    private readonly int[] _targetAt;

    private MarkovSampler(MarkovKriging kriging, Sites targets, Timeline joint)
    {
        _kriging = kriging;
        _smoother = kriging.Smoother;
        _targets = targets;
        _joint = joint;
        _noiseSds = Array.ConvertAll(kriging.Noise, Math.Sqrt);
        _space = StateSpace.At(kriging.Form, joint.Stations, kriging.Harmonics, whitens: true);
        int[] placeOf = SiteIndex.Invert(joint.Order);
        _rowAt = placeOf.At(_smoother.Line.Order);
        _targetAt = placeOf[_rowAt.Length..];
    }

    private WorkerTeam Team => _kriging.Setting.Team;

    /// <summary>Null if the places are too many for a dense factor.</summary>
    public static MarkovSampler? Create(MarkovKriging kriging, Sites targets)
    {
        Setting setting = kriging.Setting;
        var joint = new Timeline(setting.Kernel, setting.Problem.Inputs.Concat(targets), kriging.Form.Axis);
        double entries = Math.Pow(joint.Stations.Count, 2) * kriging.Smoother.Space.Time.MostBlocks;
        return entries <= Math.Pow(setting.Options.Thresholds.Small, 2) ? new(kriging, targets, joint) : null;
    }

    public override double[] Draw(Noise noise)
    {
        double[] samples = new double[noise.Count * _targets.Count];
        long each = _joint.Count + (2L * _smoother.Layout.Windows * _smoother.Space.Size);
        int atOnce = (int)Math.Clamp(ValuesAtOnce / each, 1, Math.Min(MostAtOnce, WorkerTeam.Chunks(noise.Count, Team.Threads)));
        Team.For(noise.Count, atOnce, (start, end, _) =>
            Draw(new(noise.Seed, noise.First + (ulong)start, end - start), samples.AsSpan(start * _targets.Count))
        );
        return samples;
    }

    /// <summary>wᵀKw − bᵀΣ⁻¹b, where b is the covariance of the rows with the sum.</summary>
    public override double? VarianceOfSum(double[] weights)
    {
        double[] spread = new double[_joint.Count];
        double[] covariances = new double[_joint.Count];
        for (int target = 0; target < weights.Length; target++)
            spread[_targetAt[target]] = weights[target];
        KalmanSweep.Create(_space, _joint, columns: null, Team).Multiply(spread, covariances);
        double prior = TensorPrimitives.Dot<double>(spread, covariances);
        double[] innovations = _smoother.Smooth(covariances.At(_rowAt), _smoother.CreateSweep(Team)).Innovations;
        double explained = 0;
        for (int row = 0; row < innovations.Length; row++)
            explained += innovations[row] * innovations[row] / _smoother.Variances[row];
        return prior == 0 ? 0 : RoundedVariance.Of(prior, explained, squaredWeights: _joint.Moments, out _);
    }

    public override void Dispose() { }

    private void Draw(Noise noise, Span<double> samples)
    {
        double[][] fields = StateDraws.Draw(_space, _joint, noise);
        KalmanSweep sweep = _smoother.CreateSweep(Team);
        var columns = new SmoothedColumn[noise.Count];
        for (int sample = 0; sample < noise.Count; sample++)
        {
            double[] rows = new double[_rowAt.Length];
            noise.Substream(2).Fill(sample, rows);
            for (int row = 0; row < rows.Length; row++)
                rows[row] = fields[sample][_rowAt[row]] + (_noiseSds[row] * rows[row]);
            columns[sample] = _smoother.Smooth(rows, sweep);
        }

        var point = new SmoothedPoint(_smoother);
        Span<double> means = stackalloc double[noise.Count];
        for (int target = 0; target < _targets.Count; target++)
        {
            Interruption.Check();
            point.Predict(_targets[target], columns, means, wantsVariance: false);
            for (int sample = 0; sample < noise.Count; sample++)
                samples[(sample * _targets.Count) + target] = fields[sample][_targetAt[target]] - means[sample];
        }
    }
}
