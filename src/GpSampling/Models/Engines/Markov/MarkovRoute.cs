using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The exact likelihood by a filter. Each derivative costs two more passes, and threads share the parameters.</summary>
/// <remarks>
/// The residual's innovations v are independent, with the variances s. So Σ ∂ⱼv·∂ₖv/s + ∂ⱼs·∂ₖs/2s² over the rows has
/// Fisher's information as its mean, and the same differences give it.
/// </remarks>
internal sealed class MarkovRoute : Route
{
    // A central difference is then right to eight digits.
    private const double RelativeStep = 1e-4;

    private readonly Problem _problem;
    private readonly Parameter[] _parameters;
    private readonly Statistics _layout;
    private readonly int[] _free;
    private readonly double[][] _columns;
    private readonly MarkovPass _center;
    private readonly double[] _gram;
    private readonly double[] _weights;
    private readonly Trials[] _trials;

    // The columns that the trials filter, and the layout of their sums. Mostly only the residual's derivatives count.
    private readonly double[][] _tried;
    private readonly Statistics _triedLayout;

    // At the values themselves: those, each row's 1/√s, and the tried columns' group, which the derivatives follow.
    private readonly double[] _values;
    private readonly double[] _scales;
    private readonly double[] _sums;

    // For each parameter ∂v/√s, and then ∂s/(s√2).
    private readonly double[][] _directions;
    private double _leastVariance;
    private volatile bool _failed;

    public MarkovRoute(Setting near, Statistics layout, int harmonics)
    {
        _problem = near.Problem;
        _parameters = near.Parameters;
        _layout = layout;
        _free = _parameters.FreePlaces();
        _columns = Array.ConvertAll(_problem.AllColumns(), _problem.Timeline!.Sorted);
        _gram = new double[layout.Trend * layout.Trend];
        _weights = new double[layout.Trend + 1];
        _values = new double[_parameters.Length];
        _sums = new double[layout.Length];
        bool profiles = _problem is { Options.Reml: false, Data.Replicates: 1, Design.Levels.Count: 0 } && _free.Length > 0;
        _tried = profiles ? [new double[Rows]] : _columns;
        _triedLayout = profiles ? new(Trend: 0, Columns: 1, layout.Free) : layout;
        _center = new MarkovPass(near.Kernel, _problem, harmonics, _columns.Length);
        _scales = new double[_free.Length > 0 ? Rows : 0];
        _directions = Array.ConvertAll(_free, _ => new double[2 * Rows]);
        _trials = new Trials[Math.Min(near.Team.Threads, _free.Length)];
        for (int i = 0; i < _trials.Length; i++)
            _trials[i] = new(
                new(near.Kernel, _problem, harmonics, _tried.Length),
                new double[_values.Length],
                new double[2 * _triedLayout.Group]
            );
    }

    private int Rows => _problem.Data.Count;

    private bool Profiles => _tried != _columns;

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        _center.Set(values, isTrial: false);
        for (int first = 0; first < Rows; first += MarkovPass.Stretch)
        {
            if (_center.Add(first, _columns, _layout, sums) >= 0)
                return false;
            if (derivatives)
                _center.Variances.CopyTo(_scales.AsSpan(first));
        }

        if (!derivatives)
            return true;
        if (!_layout.SolveTrend(sums, _problem.Data.Replicates, _gram, _weights, Ridge))
            return false;
        Center(values, sums);
        _failed = false;
        _problem.Options.Workers.Run(_trials.Length, new Job(this));
        _sums.AsSpan(_layout.Group).CopyTo(sums[_layout.Group..]);
        for (int j = 0; j < _free.Length; j++)
        {
            for (int k = 0; k <= j; k++)
                sums[_layout.Information(j, k)] = TensorPrimitives.Dot<double>(_directions[j], _directions[k]);
        }

        return !_failed;
    }

    public override void Dispose()
    {
        _center.Dispose();
        Array.ForEach(_trials, trials => trials.Pass.Dispose());
    }

    /// <summary>Prepares all that the trials share.</summary>
    private void Center(ReadOnlySpan<double> values, ReadOnlySpan<double> sums)
    {
        values.CopyTo(_values);
        _leastVariance = TensorPrimitives.Min<double>(_scales);
        TensorPrimitives.ReciprocalSqrt<double>(_scales, _scales);
        sums[.._triedLayout.Group].CopyTo(_sums);
        if (!Profiles)
            return;
        Array.Clear(_tried[0]);
        for (int c = 0; c < _weights.Length; c++)
            TensorPrimitives.MultiplyAdd<double>(_columns[c], _weights[c], _tried[0], _tried[0]);

        // At the best coefficients the residual is orthogonal to the trend, so its product with the values is its own square.
        _sums[_triedLayout.Pair(0, 0)] = TensorPrimitives.Dot(
            _weights,
            sums.Slice(_layout.Pair(_layout.Trend, 0), _weights.Length)
        );
    }

    /// <summary>The slope at 0 of the parabola through 0, h and −h. Next to a bound the last is 2h.</summary>
    private bool Differentiate(int j, Trials trials)
    {
        // No variance changes by a larger share than the nugget does of the least. A period's step adds up over all its cycles.
        Parameter parameter = _parameters[_free[j]];
        double value = _values[_free[j]];
        double[] times = _problem.Timeline!.Times;
        double cycles = parameter.Role == Role.Period ? Math.Clamp((times[^1] - times[0]) / value, 100, 1e6) : 1;
        double step = Differences.Step(parameter, value, RelativeStep / cycles, _leastVariance);
        bool isCentral = parameter.Admits(value - step);
        double other = isCentral ? -step : 2 * step;
        Span<double> near = trials.Sums.AsSpan(.._triedLayout.Group);
        Span<double> far = trials.Sums.AsSpan(_triedLayout.Group..);
        Array.Clear(_directions[j]);
        trials.Pass.Center(_values);
        if (!Try(j, value + step, 1 / (step - other), trials, near) || !Try(j, value + other, 1 / (other - step), trials, far))
            return false;

        // The residual's own sum stands in the place of the values', whose weight is 1.
        Span<double> slopes = _sums.AsSpan(_layout.Derivative(j), _layout.Group);
        for (int i = 0; i < near.Length; i++)
            slopes[i == Statistics.LogDeterminant ? i : slopes.Length - near.Length + i] =
                (isCentral ? near[i] - far[i] : (4 * near[i]) - far[i] - (3 * _sums[i])) / (2 * step);
        return true;
    }

    /// <summary>Writes the sums with one parameter at another value, and adds its v and s to that one's direction, with a weight.</summary>
    private bool Try(int j, double value, double weight, Trials trials, Span<double> group)
    {
        (MarkovPass pass, double[] values, _) = trials;
        _values.CopyTo(values, 0);
        values[_free[j]] = value;
        pass.Set(values, isTrial: true);
        group.Clear();
        Span<double> scratch = stackalloc double[MarkovPass.Stretch];
        for (int first = 0; first < Rows; first += MarkovPass.Stretch)
        {
            if (pass.Add(first, _tried, _triedLayout, group) >= 0)
                return false;
            ReadOnlySpan<double> scales = _scales.AsSpan(first, pass.Variances.Length);
            Span<double> scaled = scratch[..scales.Length];
            Span<double> ofMeans = _directions[j].AsSpan(first, scales.Length);
            Span<double> ofVariances = _directions[j].AsSpan(Rows + first, scales.Length);

            // The residual is that of the first replicate.
            for (int c = 0; c < Math.Min(_tried.Length, _weights.Length + 1); c++)
            {
                TensorPrimitives.Multiply(pass.Innovations(c), scales, scaled);
                TensorPrimitives.MultiplyAdd(
                    scaled,
                    weight * (Profiles || c == _weights.Length ? 1 : _weights[c]),
                    ofMeans,
                    ofMeans
                );
            }

            TensorPrimitives.Multiply(pass.Variances, scales, scaled);
            TensorPrimitives.Multiply(scaled, scales, scaled);
            TensorPrimitives.MultiplyAdd(scaled, weight * Math.Sqrt(0.5), ofVariances, ofVariances);
        }

        return true;
    }

    /// <summary>One thread's filter, its values, and the sums of its two trials.</summary>
    private sealed record Trials(MarkovPass Pass, double[] Values, double[] Sums);

    private readonly struct Job(MarkovRoute route) : IJob
    {
        public void Run(int item, int worker)
        {
            for (int j = item; j < route._free.Length; j += route._trials.Length)
            {
                if (!route.Differentiate(j, route._trials[item]))
                    route._failed = true;
            }
        }
    }
}
