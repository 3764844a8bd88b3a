using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>The smoothed field at any place and time, for one thread and without allocating.</summary>
/// <remarks>
/// It follows c, the covariance of the state with the target f. The P before the target's window starts it. A row of that
/// window has the covariance z with f, adds zv/s to the mean and takes z²/s from the variance. The Λ after it does the same for all later rows.
/// </remarks>
internal sealed class SmoothedPoint
{
    private readonly KalmanSmoother _smoother;
    private readonly StateSpace _space;
    private readonly Timeline _line;
    private readonly TimeStep _step;
    private readonly SiteTable[] _target;
    private readonly double[] _covariances;
    private readonly double[] _loadings;

    // h, then Aᵀh back to some time, Qh, and c.
    private readonly double[] _seen;
    private readonly double[] _earlier;
    private readonly double[] _spread;
    private readonly double[] _cross;

    public SmoothedPoint(KalmanSmoother smoother)
    {
        _smoother = smoother;
        _space = smoother.Space;
        _line = smoother.Line;
        _step = new TimeStep(_space.Time);
        _target = Array.ConvertAll(_space.Kernels, kernel => new SiteTable(kernel.Table, 1));
        (_covariances, _loadings) = (new double[_space.Count], new double[_space.Count]);
        int n = _space.Size;
        (_seen, _earlier, _spread, _cross) = (new double[n], new double[n], new double[n], new double[n]);
    }

    /// <summary>The variance of the last target before any row.</summary>
    public double PriorVariance { get; private set; }

    /// <summary>Writes the mean of each column. Returns the variance, which rounding can leave negative, if that is wanted.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public double Predict(ReadOnlySpan<double> site, ReadOnlySpan<SmoothedColumn> columns, Span<double> means, bool wantsVariance)
    {
        int n = _seen.Length;
        double time = site[_line.Axis];
        int past = _line.MomentsUntil(time);
        int window = _smoother.Layout.WindowOf(past);
        int moment = _smoother.Layout.WindowStart(window);
        double at = _line.Before(moment);
        double variance = Load(site);

        SeeBack(time - at);
        _seen.CopyTo(_spread, 0);
        _step.Spread(_spread);
        for (int r = 0; r < n; r++)
            _cross[r] = window == 0 ? 0 : TensorPrimitives.Dot(_smoother.Covariance(window - 1).Slice(r * n, n), _earlier);
        variance += TensorPrimitives.Dot<double>(_earlier, _cross) + TensorPrimitives.Dot<double>(_seen, _spread);
        for (int c = 0; c < columns.Length; c++)
            means[c] = window == 0 ? 0 : TensorPrimitives.Dot<double>(columns[c].Means.AsSpan((window - 1) * n, n), _earlier);

        // A target before all rows of its window needs none of them singly.
        window += moment < past ? 1 : 0;
        for (; moment < past; moment++)
        {
            MoveTo(_line.Times[moment], ref at);
            SeeBack(time - at);
            for (int row = _line.Start(moment); row < _line.Start(moment + 1); row++)
                variance -= TakeIn(
                    row,
                    _smoother.Variances[row] * TensorPrimitives.Dot(_smoother.Gain(row), _earlier),
                    columns,
                    means
                );
        }

        MoveTo(time, ref at);
        TensorPrimitives.Add<double>(_cross, _spread, _cross);
        for (; moment < _smoother.Layout.WindowStart(window); moment++)
        {
            MoveTo(_line.Times[moment], ref at);
            for (int row = _line.Start(moment); row < _line.Start(moment + 1); row++)
                variance -= TakeIn(row, _space.Rows.Dot(_line.StationOf[row], _cross), columns, means);
        }

        if (moment == _line.Moments)
            return variance;
        MoveTo(_line.Times[moment], ref at);
        for (int c = 0; c < columns.Length; c++)
            means[c] += TensorPrimitives.Dot<double>(columns[c].Adjoints.AsSpan(window * n, n), _cross);
        for (int r = 0; r < n && wantsVariance; r++)
            variance -= _cross[r] * TensorPrimitives.Dot<double>(_smoother.Precision(window).Slice(r * n, n), _cross);
        return variance;
    }

    /// <summary>Finds h. Returns the variance of what the state leaves of the target, which no row sees.</summary>
    private double Load(ReadOnlySpan<double> site)
    {
        TimeModel time = _space.Time;
        double left = PriorVariance = 0;
        for (int k = 0; k < _target.Length; k++)
        {
            Span<double> loadings = _loadings.AsSpan(0, _space.Roots[k].Rank);
            _target[k].Set(0, site);
            _space.Kernels[k].Evaluate(_target[k], 0, _covariances);
            _space.Roots[k].Load(_covariances, loadings);
            double own = _space.Kernels[k].Variance(_target[k], 0);
            PriorVariance += time.Weights[k] * own;
            left += time.Weights[k] * (own - TensorPrimitives.SumOfSquares<double>(loadings));
            foreach (int entry in time.Seen)
            {
                for (int j = 0; j < loadings.Length && time.SpaceOf[entry] == k; j++)
                    _seen[(j * time.Size) + entry] = loadings[j];
            }
        }

        return left;
    }

    private void SeeBack(double lag)
    {
        _seen.CopyTo(_earlier, 0);
        _step.Over(lag).MoveBack(_earlier);
    }

    private void MoveTo(double time, ref double at)
    {
        _step.Over(time - at).Move(_cross);
        at = time;
    }

    /// <summary>Returns what a row explains of the variance.</summary>
    private double TakeIn(int row, double covariance, ReadOnlySpan<SmoothedColumn> columns, Span<double> means)
    {
        double weight = covariance / _smoother.Variances[row];
        for (int c = 0; c < columns.Length; c++)
            means[c] += weight * columns[c].Innovations[row];
        TensorPrimitives.MultiplyAdd(_smoother.Gain(row), -covariance, _cross, _cross);
        return weight * covariance;
    }
}
