using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>The passes for any state, on a <see cref="KalmanFilter"/>. A window has about as many rows as the state has numbers, so its P takes as much room as their gains.</summary>
internal sealed class StationSweep : KalmanSweep
{
    // The update of P runs at full speed with this many readings, while their own factor still costs little.
    private const int Batch = 16;

    private readonly KalmanFilter? _filter;
    private readonly double[] _values;
    private readonly int[] _windows;

    // Where the pass that factors has come to.
    private int _moment;
    private int _window;

    public StationSweep(StateSpace space, Timeline line, int? columns, WorkerTeam team)
        : base(space, line)
    {
        _filter = columns is null ? null : new KalmanFilter(space, columns.Value, Batch, team);
        _values = new double[Batch * (columns ?? 0)];
        List<int> windows = [0];
        for (int moment = 1; moment <= line.Moments; moment++)
        {
            if (moment == line.Moments || 4L * (line.Start(moment) - line.Start(windows[^1])) >= 3L * space.MostSize)
                windows.Add(moment);
        }

        _windows = [.. windows];
    }

    public override int Windows => _windows.Length - 1;

    /// <summary>About the memory of one that factors.</summary>
    public static double Bytes(StateSpace space, int columns) =>
        KalmanFilter.Bytes(space.MostSize, space.Time.MostSize, columns, Batch);

    public override int WindowStart(int window) => _windows[window];

    public override int WindowOf(int moment) =>
        _windows.AsSpan().BinarySearch(moment) is int found && found >= 0 ? found : ~found - 1;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override int Factor(
        int first,
        ReadOnlySpan<double> noise,
        double[][] columns,
        Span<double> innovations,
        Span<double> variances,
        Span<double> gains = default,
        Span<double> kept = default
    )
    {
        KalmanFilter filter = _filter!;
        int n = Space.Size;
        if (first == 0)
        {
            filter.Clear();
            _moment = _window = 0;
        }

        for (int done = 0, count; done < noise.Length; done += count)
        {
            int row = first + done;
            if (row == Line.Start(_moment))
                filter.Advance(Step.Over(Line.Steps[_moment]));
            count = Math.Min(Batch, Math.Min(Line.Start(_moment + 1) - row, noise.Length - done));
            Span<double> values = _values.AsSpan(0, columns.Length * count);
            for (int c = 0; c < columns.Length; c++)
                columns[c].AsSpan(row, count).CopyTo(values[(c * count)..]);
            double least = TileKernels.LeastPivot * Space.Variance;
            if (
                filter.Observe(Space.Rows, Line.StationOf.AsSpan(row, count), noise.Slice(done, count), values, least)
                is int lost
                    and >= 0
            )
                return row + lost;
            for (int k = 0; k < count; k++)
            {
                double deviation = filter.Deviation(k);
                variances[done + k] = deviation * deviation;
                for (int c = 0; c < columns.Length; c++)
                    innovations[(c * noise.Length) + done + k] = deviation * values[(c * count) + k];
                if (!gains.IsEmpty)
                    filter.Gain(k, Part(gains, row + k, 1, n));
            }

            _moment += row + count == Line.Start(_moment + 1) ? 1 : 0;
            if (!kept.IsEmpty && _moment == _windows[_window + 1])
                filter.CopyTo(Part(kept, _window++, 1, n * n));
        }

        return -1;
    }

    public override void Forward(ReadOnlySpan<double> gains, Span<double> values, Span<double> kept = default)
    {
        Span<double> mean = Cleared;
        for (int moment = 0, window = 0; moment < Line.Moments; moment++)
        {
            Step.Over(Line.Steps[moment]).Move(mean);
            for (int row = Line.Start(moment); row < Line.Start(moment + 1); row++)
            {
                values[row] -= Space.Rows.Dot(Line.StationOf[row], mean);
                TensorPrimitives.MultiplyAdd(gains.Slice(row * mean.Length, mean.Length), values[row], mean, mean);
            }

            if (!kept.IsEmpty && moment + 1 == _windows[window + 1])
                mean.CopyTo(Part(kept, window++, 1, mean.Length));
        }
    }

    public override void Backward(ReadOnlySpan<double> gains, Span<double> weights, Span<double> kept = default)
    {
        Span<double> adjoint = Cleared;
        for (int moment = Line.Moments - 1, window = Windows - 1; moment >= 0; moment--)
        {
            for (int row = Line.Start(moment + 1) - 1; row >= Line.Start(moment); row--)
            {
                weights[row] -= TensorPrimitives.Dot(gains.Slice(row * adjoint.Length, adjoint.Length), adjoint);
                Space.Rows.AddTo(Line.StationOf[row], weights[row], adjoint);
            }

            if (!kept.IsEmpty && moment == _windows[window])
                adjoint.CopyTo(Part(kept, window--, 1, adjoint.Length));
            Step.Over(Line.Steps[moment]).MoveBack(adjoint);
        }
    }

    public override void Dispose() => _filter?.Dispose();
}
