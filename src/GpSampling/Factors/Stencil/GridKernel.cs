using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A stationary kernel as a function of lags between the cells of a grid.</summary>
internal sealed class GridKernel
{
    private readonly double[] _spacing = new double[3];
    private readonly int _padding;

    public GridKernel(Sites grid, KernelEvaluator evaluator)
    {
        Grid = grid;
        Evaluator = evaluator;
        Shape = Index3.ShapeOf(grid);
        _padding = 3 - grid.Dimension;
        for (int axis = _padding; axis < 3; axis++)
            _spacing[axis] = grid.Spacing(axis - _padding);
    }

    public Sites Grid { get; }

    public Index3 Shape { get; }

    public KernelEvaluator Evaluator { get; }

    /// <summary>The axes that have more than one cell.</summary>
    public int Axes => Enumerable.Range(0, 3).Count(axis => Shape[axis] > 1);

    /// <summary>Whether a cell's sides, in units of the lengths, leave room in double precision for products of their squares.</summary>
    public bool HasMetric => Index3.All(axis => Shape[axis] == 1 || Metric()[4 * axis] is > 1e-100 and < 1e100);

    /// <summary>The variance of a site, with the nugget.</summary>
    public double Variance()
    {
        Span<double> zeros = stackalloc double[3];
        Span<double> value = stackalloc double[Bundle.Width];
        Evaluate(zeros, stride: 1, count: 1, zeros, value);
        return value[0] + Evaluator.Nugget;
    }

    public bool IsPeriodic(int axis) => axis >= _padding && Grid.Periods[axis - _padding] > 0;

    /// <summary>The covariances, without the nugget, between some cells and one more. Up to 7 further results are overwritten.</summary>
    /// <param name="cells">Their indices, axis after axis.</param>
    /// <param name="stride">The distance between two axes in <paramref name="cells"/>.</param>
    /// <param name="count">How many there are.</param>
    /// <param name="other">The indices of the one cell.</param>
    /// <param name="result">Receives the covariances.</param>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Evaluate(ReadOnlySpan<double> cells, int stride, int count, ReadOnlySpan<double> other, Span<double> result)
    {
        Span<double> columns = stackalloc double[3 * Pairs.Chunk];
        for (int start = 0; start < count; start += Pairs.Chunk)
        {
            int length = Math.Min(Pairs.Chunk, count - start);
            var pairs = new Pairs(columns, count: (length + 7) & ~7);
            for (int axis = _padding; axis < 3; axis++)
            {
                // Whole numbers are subtracted first, so that equal lags give equal bits.
                Span<double> lags = pairs.Difference(axis - _padding);
                lags[^Bundle.Width..].Clear();
                TensorPrimitives.Subtract(cells.Slice((axis * stride) + start, length), other[axis], lags);
                TensorPrimitives.Multiply(lags, _spacing[axis], lags);
            }

            Evaluator.Evaluate(pairs, result[start..]);
        }
    }

    /// <summary>The covariances at the lags <paramref name="first"/> + i along one axis. Up to 7 further results are overwritten.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Line(Index3 first, int along, int count, Span<double> result)
    {
        Span<double> columns = stackalloc double[3 * Pairs.Chunk];
        for (int start = 0; start < count; start += Pairs.Chunk)
        {
            var pairs = new Pairs(columns, count: Math.Min(Pairs.Chunk, (count - start + 7) & ~7));
            for (int axis = _padding; axis < 3; axis++)
            {
                Span<double> lags = pairs.Difference(axis - _padding);
                lags.Fill(first[axis] * _spacing[axis]);
                for (int i = 0; axis == along && i < lags.Length; i++)
                    lags[i] = (first[axis] + start + i) * _spacing[axis];
            }

            Evaluator.Evaluate(pairs, result[start..]);
        }
    }

    /// <summary>G, row after row, such that lagᵀ G lag is the squared distance in which near means strongly correlated.</summary>
    public double[] Metric()
    {
        double[][] images = new double[3][];
        for (int axis = 0; axis < 3; axis++)
        {
            double[] cell = new double[Grid.Dimension];
            images[axis] = new double[Evaluator.Space.Dimension];
            if (Shape[axis] == 1)
                continue;
            cell[axis - _padding] = _spacing[axis];
            Evaluator.Space.Map(cell, images[axis]);
        }

        return [.. images.SelectMany(first => images.Select(second => TensorPrimitives.Dot<double>(first, second)))];
    }
}
