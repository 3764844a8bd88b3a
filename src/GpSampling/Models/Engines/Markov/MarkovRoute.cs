using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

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

    // The columns that the trials filter, and the layout of their sums. Mostly only the residual's derivatives count.
    private readonly double[][] _tried;
    private readonly Statistics _triedLayout;

    // One for each thread that takes trials, with its values and the sums of its two trials.
    private readonly (MarkovPass Pass, double[] Values, double[][] Groups)[] _workers;

    // For each parameter ∂v/√s, and then ∂s/(s√2).
    private readonly double[][] _directions;
    private readonly double[] _values;

    // The tried columns' group at the values themselves, and then the derivatives.
    private readonly double[] _sums;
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
        _tried = profiles ? [near.Team.Zeros<double>(Rows)] : _columns;
        _triedLayout = profiles ? new(Trend: 0, Columns: 1, layout.Free) : layout;
        _center = new MarkovPass(near.Kernel, _problem, harmonics, _columns.Length);
        _directions = Array.ConvertAll(_free, _ => near.Team.Zeros<double>(2 * Rows));
        _workers =
        [
            .. Enumerable
                .Range(0, Math.Min(near.Team.Threads, _free.Length))
                .Select(_ =>
                    (
                        new MarkovPass(near.Kernel, _problem, harmonics, _tried.Length),
                        new double[_values.Length],
                        (double[][])[new double[_triedLayout.Group], new double[_triedLayout.Group]]
                    )
                ),
        ];
    }

    private int Rows => _problem.Data.Count;

    private bool Profiles => _tried != _columns;

    public override bool Accumulate(ReadOnlySpan<double> values, bool derivatives, Span<double> sums)
    {
        _center.Set(values, isTrial: false);
        if (_center.AddTo(sums, _layout, _columns) >= 0)
            return false;
        if (!derivatives)
            return true;
        if (!_layout.SolveTrend(sums, _problem.Data.Replicates, _gram, _weights, Ridge))
            return false;
        Center(sums);
        values.CopyTo(_values);
        _leastVariance = TensorPrimitives.Min<double>(_center.Variances);
        _failed = false;
        _problem.Options.Workers.Run(_workers.Length, new Job(this));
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
        Array.ForEach(_workers, worker => worker.Pass.Dispose());
    }

    /// <summary>Sets the tried columns, and their sums at the values themselves.</summary>
    private void Center(ReadOnlySpan<double> sums)
    {
        sums[.._triedLayout.Group].CopyTo(_sums);
        if (!Profiles)
            return;
        Array.Clear(_tried[0]);
        AddResidual(_columns, 1, _tried[0]);

        // At the best coefficients the residual is orthogonal to the trend, so its product with the values is its own square.
        _sums[_triedLayout.Pair(0, 0)] = TensorPrimitives.Dot(
            _weights,
            sums.Slice(_layout.Pair(_layout.Trend, 0), _weights.Length)
        );
    }

    /// <summary>Adds a multiple of the first replicate's residual, from all columns or from their innovations.</summary>
    private void AddResidual(double[][] columns, double scale, Span<double> sum)
    {
        for (int c = 0; c < Math.Min(columns.Length, _weights.Length + 1); c++)
            TensorPrimitives.MultiplyAdd(columns[c], scale * (c < _weights.Length ? _weights[c] : 1), sum, sum);
    }

    /// <summary>The slope at 0 of the parabola through 0, h and −h. Next to a bound the last is 2h.</summary>
    private bool Differentiate(int j, MarkovPass pass, double[] values, double[][] groups)
    {
        // No variance changes by a larger share than the nugget does of the least.
        Parameter parameter = _parameters[_free[j]];
        double value = _values[_free[j]];
        double step = Differences.FineStep(parameter, value, RelativeStep, _leastVariance);
        bool isCentral = parameter.Admits(value - step);
        double[] direction = _directions[j];
        Array.Clear(direction);
        _values.CopyTo(values, 0);
        pass.Center(values);
        for (int side = 0; side < 2; side++)
        {
            values[_free[j]] =
                value
                + (
                    side == 0 ? step
                    : isCentral ? -step
                    : 2 * step
                );
            Array.Clear(groups[side]);
            pass.Set(values, isTrial: true);
            if (pass.AddTo(groups[side], _triedLayout, _tried) >= 0)
                return false;
            double weight = (side == 0 ? 1 : -1) / (isCentral ? 2 * step : -step);
            TensorPrimitives.MultiplyAdd(pass.Variances, weight, direction.AsSpan(Rows), direction.AsSpan(Rows));
            if (Profiles)
                TensorPrimitives.MultiplyAdd(pass.Innovations[0], weight, direction.AsSpan(0, Rows), direction.AsSpan(0, Rows));
            else
                AddResidual(pass.Innovations, weight, direction.AsSpan(0, Rows));
        }

        Scale(direction);

        // The residual's own sum stands in the place of the values', whose weight is 1.
        Span<double> slopes = _sums.AsSpan(_layout.Derivative(j), _layout.Group);
        for (int i = 0; i < _triedLayout.Group; i++)
            slopes[i == Statistics.LogDeterminant ? i : _layout.Group - _triedLayout.Group + i] = isCentral
                ? (groups[0][i] - groups[1][i]) / (2 * step)
                : ((4 * groups[0][i]) - groups[1][i] - (3 * _sums[i])) / (2 * step);
        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Scale(Span<double> direction)
    {
        double[] variances = _center.Variances;
        for (int row = 0; row < variances.Length; row++)
        {
            double inverse = 1 / variances[row];
            direction[row] *= Math.Sqrt(inverse);
            direction[variances.Length + row] *= inverse * Math.Sqrt(0.5);
        }
    }

    private readonly struct Job(MarkovRoute route) : IJob
    {
        public void Run(int item, int worker)
        {
            (MarkovPass pass, double[] values, double[][] groups) = route._workers[item];
            for (int j = item; j < route._free.Length; j += route._workers.Length)
            {
                if (!route.Differentiate(j, pass, values, groups))
                    route._failed = true;
            }
        }
    }
}
