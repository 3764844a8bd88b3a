using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>What the smoother keeps of one column: each row's innovation, and each window's m and λ.</summary>
internal sealed record SmoothedColumn(double[] Innovations, double[] Means, double[] Adjoints);

/// <summary>
/// All rows' word on a whitened state at any time, in the form of Bryson and Frazier, which inverts no covariance. If the rows before
/// some point predict the state as N(m, P), all rows make it N(m + Pλ, P − PΛP). Any number of threads may read it.
/// </summary>
internal sealed class KalmanSmoother
{
    private readonly double[] _variances;
    private readonly double[] _gains;
    private readonly double[] _covariances;
    private readonly double[] _precisions;
    private readonly int _size;

    /// <summary>The noise is in the order of time. It is of no use unless <see cref="LostRow"/> is −1.</summary>
    public KalmanSmoother(StateSpace space, Timeline line, double[] noise, WorkerTeam team)
    {
        using var sweep = KalmanSweep.Create(space, line, columns: 0, team);
        Space = space;
        Line = line;
        _size = space.Size;
        _variances = GC.AllocateUninitializedArray<double>(line.Count);
        _gains = team.Zeros<double>(line.Count * _size);
        _covariances = team.Zeros<double>(sweep.Windows * _size * _size);
        _precisions = team.Zeros<double>(_covariances.Length);
        LostRow = sweep.Factor(0, noise, [], [], _variances, _gains, _covariances);
        Layout = CreateSweep(team);
        if (LostRow < 0)
            FindPrecisions();
    }

    public StateSpace Space { get; }

    public Timeline Line { get; }

    /// <summary>As <see cref="KalmanSweep.Factor"/> returns it.</summary>
    public int LostRow { get; }

    /// <summary>For its windows alone.</summary>
    public KalmanSweep Layout { get; }

    /// <summary>s for each row.</summary>
    public ReadOnlySpan<double> Variances => _variances;

    /// <summary>About the memory that it takes with some columns. Beyond <see cref="Array.MaxLength"/> values in one array, it is infinite.</summary>
    public static double Bytes(double rows, double size, int columns) =>
        size * ((4 * rows / 3) + size) > Array.MaxLength
            ? double.PositiveInfinity
            : sizeof(double) * ((size * ((4 * rows) + (4 * size))) + (rows * columns * 4));

    /// <summary>One thread's scratch for <see cref="Smooth"/>. It holds nothing that must be freed.</summary>
    public KalmanSweep CreateSweep(WorkerTeam team) => KalmanSweep.Create(Space, Line, columns: null, team);

    /// <summary>Takes over a column in the order of time.</summary>
    public SmoothedColumn Smooth(double[] values, KalmanSweep sweep)
    {
        var column = new SmoothedColumn(values, new double[sweep.Windows * _size], new double[sweep.Windows * _size]);
        double[] weights = new double[values.Length];
        sweep.Forward(_gains, values, column.Means);
        TensorPrimitives.Divide<double>(values, _variances, weights);
        sweep.Backward(_gains, weights, column.Adjoints);
        return column;
    }

    public ReadOnlySpan<double> Gain(int row) => _gains.AsSpan(row * _size, _size);

    /// <summary>P at the end of a window.</summary>
    public ReadOnlySpan<double> Covariance(int window) => _covariances.AsSpan(window * _size * _size, _size * _size);

    /// <summary>Λ at the start of a window.</summary>
    public Span<double> Precision(int window) => _precisions.AsSpan(window * _size * _size, _size * _size);

    /// <summary>From the last moment to the first: each row's update, and then Λ ← AᵀΛA.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void FindPrecisions()
    {
        int n = _size;
        var step = new TimeStep(Space.Time);
        double[] matrix = new double[n * n];
        double[] seen = new double[n];
        double[] weighed = new double[n];
        for (int moment = Line.Moments - 1, window = Layout.Windows - 1; moment >= 0; moment--)
        {
            Interruption.Check();
            for (int row = Line.Start(moment + 1) - 1; row >= Line.Start(moment); row--)
                TakeIn(row, matrix, seen, weighed);
            if (moment == Layout.WindowStart(window))
                matrix.CopyTo(Precision(window--));
            step.Over(Line.Steps[moment]).MoveBack(matrix);
            for (int r = 0; r < n; r++)
            {
                for (int c = 0; c < r; c++)
                    (matrix[(r * n) + c], matrix[(c * n) + r]) = (matrix[(c * n) + r], matrix[(r * n) + c]);
            }

            step.MoveBack(matrix);
        }
    }

    /// <summary>Λ ← (I − hkᵀ)Λ(I − khᵀ) + hhᵀ/s. The factors are applied in turn, so that the second damps the rounding of the first.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void TakeIn(int row, Span<double> matrix, Span<double> seen, Span<double> weighed)
    {
        int station = Line.StationOf[row];
        ReadOnlySpan<double> gain = Gain(row);
        seen.Clear();
        Space.Rows.AddTo(station, 1, seen);
        TensorPrimitives.Multiply(seen, -1 / _variances[row], weighed);
        for (int r = 0; r < _size; r++)
        {
            Span<double> own = matrix.Slice(r * _size, _size);
            TensorPrimitives.MultiplyAdd(seen, -TensorPrimitives.Dot(own, gain), own, own);
            TensorPrimitives.MultiplyAdd(own, gain[r], weighed, weighed);
        }

        foreach (int r in Space.Rows.Places(station))
            TensorPrimitives.MultiplyAdd(weighed, -seen[r], matrix.Slice(r * _size, _size), matrix.Slice(r * _size, _size));
    }
}
