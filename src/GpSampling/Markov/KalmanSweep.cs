using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The filter's passes over a timeline, for one thread. They factor Σ = K + R as U·diag(s)·Uᵀ, where U⁻¹y is each row's
/// <i>innovation</i> v: what the rows before it do not predict. Rows are in the order of time, and nothing here allocates.
/// </summary>
/// <remarks>
/// A pass can keep its state once in each <i>window</i> of moments: a forward one at its end, and a backward one at its start.
/// </remarks>
internal abstract class KalmanSweep(StateSpace space, Timeline line) : IDisposable
{
    private readonly double[] _state = new double[space.MostSize];

    public StateSpace Space => space;

    public Timeline Line => line;

    public abstract int Windows { get; }

    protected TimeStep Step { get; } = new(space.Time);

    /// <summary>A vector of zeros for a pass.</summary>
    protected Span<double> Cleared
    {
        get
        {
            Array.Clear(_state);
            return _state.AsSpan(0, space.Size);
        }
    }

    /// <summary>The passes for a state. They can <see cref="Factor"/> with up to so many columns, or not at all if that is null.</summary>
    public static KalmanSweep Create(StateSpace space, Timeline line, int? columns, WorkerTeam team) =>
        space is { Form: { Spaces: [0], HasCycles: false }, MostSize: <= StateKernels.MostUnrolled }
            ? new SeriesSweep(space, line, columns ?? 0)
            : new StationSweep(space, line, columns, team);

    /// <summary>The first moment of a window.</summary>
    public abstract int WindowStart(int window);

    /// <summary>The window of a moment. The moment after the last has the window after the last.</summary>
    public abstract int WindowOf(int moment);

    /// <summary>Filters the covariance and some columns over a stretch of rows. Returns the first row whose variance is lost in rounding, or −1.</summary>
    /// <param name="first">0 to start a pass, or where the last stretch ended, at a multiple of <see cref="StateKernels.Chunk"/>.</param>
    /// <param name="noise">The stretch's part of the diagonal of R.</param>
    /// <param name="columns">The values of all rows.</param>
    /// <param name="innovations">Gets the stretch's v, for each column in turn.</param>
    /// <param name="variances">Gets the stretch's s.</param>
    /// <param name="gains">Empty, or the k = Ph/s of all rows.</param>
    /// <param name="kept">Empty, or the P of all windows.</param>
    public abstract int Factor(
        int first,
        ReadOnlySpan<double> noise,
        double[][] columns,
        Span<double> innovations,
        Span<double> variances,
        Span<double> gains = default,
        Span<double> kept = default
    );

    /// <summary>Turns a column into its innovations. It keeps the state's mean.</summary>
    public abstract void Forward(ReadOnlySpan<double> gains, Span<double> values, Span<double> kept = default);

    /// <summary>Multiplies by U⁻ᵀ, which turns v/s into Σ⁻¹y. It keeps λ, with which P turns a predicted mean into the smoothed one.</summary>
    public abstract void Backward(ReadOnlySpan<double> gains, Span<double> weights, Span<double> kept = default);

    /// <summary>Turns y into Σ⁻¹y.</summary>
    public void Solve(ReadOnlySpan<double> gains, ReadOnlySpan<double> variances, Span<double> values)
    {
        Forward(gains, values);
        TensorPrimitives.Divide(values, variances, values);
        Backward(gains, values);
    }

    /// <summary>Kx. The covariance of a later state with an earlier one is AP∞, so one pass sums the past and one the future.</summary>
    public void Multiply(ReadOnlySpan<double> x, Span<double> product)
    {
        Span<double> sum = Cleared;
        for (int moment = 0; moment < line.Moments; moment++)
        {
            (int start, int end) = (line.Start(moment), line.Start(moment + 1));
            Step.Over(line.Steps[moment]).Move(sum);
            for (int row = start; row < end; row++)
                space.Rows.AddTo(line.StationOf[row], x[row], sum);
            for (int row = start; row < end; row++)
                product[row] = space.Stationary(line.StationOf[row], sum);
        }

        sum = Cleared;
        for (int moment = line.Moments - 1; moment >= 0; moment--)
        {
            (int start, int end) = (line.Start(moment), line.Start(moment + 1));
            for (int row = start; row < end; row++)
                product[row] += space.Stationary(line.StationOf[row], sum);
            for (int row = start; row < end; row++)
                space.Rows.AddTo(line.StationOf[row], x[row], sum);
            Step.Over(line.Steps[moment]).MoveBack(sum);
        }
    }

    public abstract void Dispose();

    /// <summary>Some items of a span that may be empty.</summary>
    protected static Span<double> Part(Span<double> all, int first, int count, int each) =>
        all.IsEmpty ? all : all.Slice(first * each, count * each);
}
