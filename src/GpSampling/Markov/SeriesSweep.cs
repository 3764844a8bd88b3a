using System.Numerics;
using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The passes for a small state, which stays in registers. The steps of a chunk of rows are found together, one in each lane. Each row is a window.</summary>
internal sealed class SeriesSweep : KalmanSweep
{
    private const int Chunk = StateKernels.Chunk;

    private readonly int _size;
    private readonly StateKernels _kernels;
    private readonly double[] _moves;
    private readonly double[] _spreads;
    private readonly double[] _seen;
    private readonly double[] _gains;
    private readonly double[] _covariance;
    private readonly double[] _means;

    public SeriesSweep(StateSpace space, Timeline line, int columns)
        : base(space, line)
    {
        _size = space.MostSize;
        _kernels = StateKernels.ForSeries(_size);
        _moves = new double[_size * _size * Chunk];
        _spreads = new double[_moves.Length];
        _gains = new double[_size * Chunk];
        _covariance = new double[_size * _size];
        _means = new double[_size * columns];
        _seen = [.. space.Time.Terms.SelectMany(term => Enumerable.Range(0, term.Size).Select(entry => entry == 0 ? 1.0 : 0))];
    }

    public override int Windows => Line.Count;

    public override int WindowStart(int window) => window;

    public override int WindowOf(int moment) => moment;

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
        if (first == 0)
        {
            Array.Clear(_covariance);
            Array.Clear(_means);
        }

        for (int done = 0; done < noise.Length; done += Chunk)
        {
            int row = first + done;
            int count = FillSteps(row);
            Span<double> ownGains = gains.IsEmpty ? _gains : Part(gains, row, count, _size);
            Span<double> ownKept = Part(kept, row, count, _size * _size);
            _kernels.Factor(_moves, _spreads, _seen, noise.Slice(done, count), _covariance, variances[done..], ownGains, ownKept);
            for (int c = 0; c < columns.Length; c++)
            {
                Span<double> own = innovations.Slice((c * noise.Length) + done, count);
                _kernels.Forward(
                    _moves,
                    _seen,
                    ownGains,
                    columns[c].AsSpan(row, count),
                    _means.AsSpan(c * _size, _size),
                    own,
                    default
                );
            }
        }

        double least = TileKernels.LeastPivot * Space.Variance;
        for (int i = TensorPrimitives.Min<double>(variances) > least ? variances.Length : 0; i < variances.Length; i++)
        {
            if (!(variances[i] > least * Exposure(first + i)))
                return first + i;
        }

        return -1;
    }

    public override void Forward(ReadOnlySpan<double> gains, Span<double> values, Span<double> kept = default)
    {
        Span<double> mean = Cleared;
        for (int first = 0; first < Line.Count; first += Chunk)
        {
            int count = FillSteps(first);
            Span<double> own = values.Slice(first, count);
            _kernels.Forward(
                _moves,
                _seen,
                gains.Slice(first * _size, count * _size),
                own,
                mean,
                own,
                Part(kept, first, count, _size)
            );
        }
    }

    public override void Backward(ReadOnlySpan<double> gains, Span<double> weights, Span<double> kept = default)
    {
        Span<double> adjoint = Cleared;
        for (int first = (Line.Count - 1) / Chunk * Chunk; first >= 0; first -= Chunk)
        {
            int count = FillSteps(first);
            _kernels.Backward(
                _moves,
                _seen,
                gains.Slice(first * _size, count * _size),
                weights.Slice(first, count),
                adjoint,
                Part(kept, first, count, _size)
            );
        }
    }

    public override void Dispose() { }

    /// <summary>
    /// The share of P's rounding that reaches a row's variance. With one term the field is the state's first entry, in which nothing
    /// cancels, and the others enter by the square of the step. So it resolves far shorter steps than a dense factor does.
    /// </summary>
    private double Exposure(int row) =>
        Space.Time.Terms is [var only] ? Math.Min(1, Math.Pow(only.Rate * Line.Steps[row], 2)) : 1;

    /// <summary>Writes A and Q for a chunk of rows, and returns their number.</summary>
    private int FillSteps(int first)
    {
        Interruption.Check();
        int count = Math.Min(Chunk, Line.Count - first);
        int across = Chunk / Vector<double>.Count;
        var moves = new StepMatrix(Profile.Vectors(_moves.AsSpan()), across, _size * across);
        var spreads = new StepMatrix(Profile.Vectors(_spreads.AsSpan()), across, _size * across);
        Span<Vector<double>> steps = Profile.Vectors(Line.Steps.AsSpan(first, (int)Region<double>.Padded(count)));
        foreach (TimeTerm term in Space.Time.Terms)
            term.Decay(steps, term.Variance(0), moves.From(term.Offset), spreads.From(term.Offset));
        return count;
    }
}
