using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Σ √(2w)·cos 2π(k·x + φ), laid out for <see cref="WaveKernels"/>.</summary>
internal sealed class WaveSum : IFieldTerm
{
    private const int Lanes = TileKernels.BundleWidth;

    // A fused product has 106 bits, of which this many turns leave the fraction 10.
    private const double MostTurns = 8e28;

    private readonly WaveKernels _kernels;
    private readonly int _dimension;
    private readonly int _axes;
    private readonly double[] _memory;
    private readonly int _start;
    private readonly int _length;
    private readonly double _farthest;

    public unsafe WaveSum(Waves[] terms, int dimension, SimdWidth width = SimdWidth.Widest)
    {
        _kernels = WaveKernels.For(dimension, width);
        _dimension = dimension;
        _axes = WaveKernels.Padded(dimension);
        Count = terms.Sum(term => term.Weights.Count(term.Matters));
        _length = WorkerTeam.Chunks(Count, WaveKernels.Group) * WaveKernels.Group * (_axes + 2);

        // Pinned, so that every bundle stays within one line of the cache.
        _memory = GC.AllocateArray<double>(_length + Lanes, pinned: true);
        _start = (int)(-(nint)Unsafe.AsPointer(ref _memory[0]) / sizeof(double) & (Lanes - 1));
        int next = 0;
        double highest = 0;
        foreach (Waves term in terms)
        {
            for (int j = 0; j < term.Count; j++)
            {
                if (!term.Matters(term.Weights[j]))
                    continue;
                Set(next++, term.Vector(j), term.Phases[j], Math.Sqrt(2 * term.Weights[j]));
                highest = Math.Max(highest, Math.Abs(TensorPrimitives.MaxMagnitude(term.Vector(j))));
            }
        }

        _farthest = MostTurns / highest;
    }

    /// <summary>The waves that are summed.</summary>
    public int Count { get; }

    private ReadOnlySpan<double> Bundles => _memory.AsSpan(_start, _length);

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(ReadOnlySpan<double> points, Span<double> values)
    {
        RequireNear(points);
        Span<double> padded = stackalloc double[_axes];
        Span<double> sums = stackalloc double[Lanes];
        for (int i = 0; i < values.Length; i++)
        {
            points.Slice(i * _dimension, _dimension).CopyTo(padded);
            _kernels.Value(Bundles, padded, sums);
            values[i] += Total(sums);
        }
    }

    public double AddGradient(ReadOnlySpan<double> point, Span<double> gradient)
    {
        Span<double> padded = stackalloc double[_axes];
        Span<double> sums = stackalloc double[Lanes * (1 + _axes)];
        RequireNear(point);
        point.CopyTo(padded);
        _kernels.Gradient(Bundles, padded, sums);
        for (int axis = 0; axis < _dimension; axis++)
            gradient[axis] -= Math.Tau * Total(sums[(Lanes * (1 + axis))..]);
        return Total(sums);
    }

    private static double Total(ReadOnlySpan<double> lanes) =>
        lanes[0] + lanes[1] + (lanes[2] + lanes[3]) + (lanes[4] + lanes[5] + (lanes[6] + lanes[7]));

    private void RequireNear(ReadOnlySpan<double> points)
    {
        if (!points.IsEmpty && Math.Abs(TensorPrimitives.MaxMagnitude(points)) > _farthest)
            throw Require.Invalid(
                nameof(points),
                $"A coordinate is beyond {_farthest:G2}, where rounding loses the phases of this field's waves. Move the origin."
            );
    }

    private void Set(int wave, ReadOnlySpan<double> vector, double phase, double amplitude)
    {
        Span<double> lane = _memory.AsSpan(_start + (wave / Lanes * Lanes * (_axes + 2)) + (wave % Lanes));
        for (int axis = 0; axis < _dimension; axis++)
            lane[axis * Lanes] = vector[axis];
        lane[_axes * Lanes] = phase;
        lane[(_axes + 1) * Lanes] = amplitude;
    }
}
