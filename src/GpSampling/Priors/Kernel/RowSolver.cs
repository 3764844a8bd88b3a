using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Conditions one site on neighbours by Cholesky's method, a column at a time, with the site itself as the last row.
/// The neighbours are given, or are chosen among candidates. It works in the scratch that it is lent.
/// </summary>
internal readonly ref struct RowSolver
{
    public const int MostCandidates = 464;

    // A variance is a difference of entries. Below this share of them, rounding leaves it fewer than two digits.
    private const double LeastShare = 1e-13;
    private const int MostTerms = NeighborGraph.MaxNeighbors;

    private readonly GridKernel _kernel;
    private readonly StencilKernels _kernels;
    private readonly double _variance;
    private readonly int _count;
    private readonly int _stride;
    private readonly Span<double> _cells;
    private readonly Span<double> _left;
    private readonly Span<double> _shared;
    private readonly Span<double> _row;
    private readonly Span<int> _offsets;
    private readonly Span<double> _columns;

    /// <summary>Prepares for <paramref name="count"/> neighbours or candidates, each of which must then be <see cref="Set"/>.</summary>
    public RowSolver(GridKernel kernel, double variance, int count, Region<double> scratch, SimdWidth simd)
    {
        _kernel = kernel;
        _kernels = StencilKernels.For(1, simd);
        _variance = variance;
        _count = count;
        _stride = Stride(count);
        _cells = Region<double>.Take(ref scratch, 3 * _stride).Span;
        _left = Region<double>.Take(ref scratch, _stride).Span;
        _shared = Region<double>.Take(ref scratch, _stride).Span;
        _row = Region<double>.Take(ref scratch, _stride).Span;
        _offsets = Region<double>.Take(ref scratch, _stride).Cast<int>().Span[..Math.Min(count, MostTerms)];
        _columns = scratch[0, _offsets.Length * _stride];
        for (int i = 0; i < _offsets.Length; i++)
            _offsets[i] = (i - _offsets.Length) * _stride;
        Set(count, default);
    }

    public static long ScratchDoubles(int count) => Region<double>.Padded((7L + Math.Min(count, MostTerms)) * Stride(count));

    /// <summary>Gives a neighbour's lag from the site, in cells.</summary>
    public void Set(int neighbor, Index3 lag)
    {
        for (int axis = 0; axis < 3; axis++)
            _cells[(axis * _stride) + neighbor] = lag[axis];
    }

    /// <summary>Writes the row of U: −b/√d for the kriging weights b, and then 1/√d. Returns false if a pivot is lost.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool Solve(Span<double> row)
    {
        for (int j = 0; j < _count; j++)
        {
            if (!AddColumn(j))
                return false;
        }

        double left = Left(_count);
        if (!(left > LeastShare * _variance))
            return false;

        // The row is the last of L⁻¹, so it solves Lᵀu = eₖ.
        row[_count] = 1 / Math.Sqrt(left);
        for (int j = _count - 1; j >= 0; j--)
        {
            Span<double> column = _columns.Slice(j * _stride, _count + 1);
            row[j] = -TensorPrimitives.Dot<double>(column[(j + 1)..], row[(j + 1)..(_count + 1)]) / column[j];
        }

        return true;
    }

    /// <summary>
    /// Takes each time the candidate that lowers the site's variance most, and moves it to the front of <paramref name="labels"/>.
    /// Gains fall like a power of their number j, so what is still to gain is about j times the latest.
    /// </summary>
    /// <param name="labels">One for each candidate.</param>
    /// <param name="most">The most terms.</param>
    /// <param name="enough">It stops once the share of the variance that is still to gain is below this.</param>
    /// <returns>The terms, and that share, which is infinite if the site has no variance left.</returns>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public (int Terms, double Share) Choose(Span<int> labels, int most, double enough)
    {
        _kernel.Evaluate(_cells, _stride, _count, [0, 0, 0], _shared);
        _left[..(_count + 1)].Fill(_variance);
        double latest = 0;
        for (int j = 0; ; j++)
        {
            if (!(_left[_count] > LeastShare * _variance))
                return (j, double.PositiveInfinity);
            (int best, double gain) = Best(j);

            // One small gain may open the way to a larger one, so the latest fades by halves.
            latest = Math.Max(latest / 2, gain / _left[_count]);
            double rest = best < 0 || gain < SmallMatrix.Epsilon * _left[_count] ? 0 : latest * (j + 4);
            if (j == most || rest <= enough)
                return (j, rest);

            Swap(labels, j, best);
            if (!AddColumn(j))
                return (j, double.PositiveInfinity);
            Span<double> column = _columns[((j * _stride) + j + 1)..((j * _stride) + _count + 1)];
            Span<double> shared = _shared.Slice(j + 1, column.Length);
            Span<double> left = _left.Slice(j + 1, column.Length);
            Span<double> squares = _row[..column.Length];
            TensorPrimitives.MultiplyAdd<double>(column, -column[^1], shared, shared);
            TensorPrimitives.Multiply<double>(column, column, squares);
            TensorPrimitives.Subtract<double>(left, squares, left);
        }
    }

    // An odd number of cache lines, with room for what an evaluation overwrites.
    private static int Stride(int count) => (((count + 16) / 8) | 1) * 8;

    /// <summary>The candidate from <paramref name="first"/> on with the largest gain, cov² / var, given those before.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (int Candidate, double Gain) Best(int first)
    {
        (int best, double gain) = (-1, 0);
        double least = 10 * LeastShare * _variance;
        ReadOnlySpan<double> shared = _shared[.._count];
        for (int i = first; i < shared.Length; i++)
        {
            if (shared[i] * (shared[i] / _left[i]) is double own && own > gain && _left[i] > least)
                (best, gain) = (i, own);
        }

        return (best, gain);
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Swap(Span<int> labels, int j, int other)
    {
        (labels[j], labels[other]) = (labels[other], labels[j]);
        (_left[j], _left[other]) = (_left[other], _left[j]);
        (_shared[j], _shared[other]) = (_shared[other], _shared[j]);
        for (int at = 0; at < 3 * _stride; at += _stride)
            (_cells[at + j], _cells[at + other]) = (_cells[at + other], _cells[at + j]);
        for (int at = 0; at < j * _stride; at += _stride)
            (_columns[at + j], _columns[at + other]) = (_columns[at + other], _columns[at + j]);
    }

    /// <summary>Gathers row j of L, and returns the variance that the neighbours before j leave it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private double Left(int j)
    {
        for (int i = 0; i < j; i++)
            _row[i] = _columns[(i * _stride) + j];
        return _variance - TensorPrimitives.SumOfSquares<double>(_row[..j]);
    }

    /// <summary>Lᵢⱼ = (Θᵢⱼ − Σₚ Lᵢₚ Lⱼₚ) / Lⱼⱼ below the diagonal, which is a stencil over the earlier columns.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool AddColumn(int j)
    {
        double left = Left(j);
        if (!(left > LeastShare * _variance))
            return false;
        int below = (j * _stride) + j + 1;
        double pivot = _columns[below - 1] = Math.Sqrt(left);
        ReadOnlySpan<double> cell = [_cells[j], _cells[_stride + j], _cells[(2 * _stride) + j]];
        _kernel.Evaluate(_cells[(j + 1)..], _stride, _count - j, cell, _columns[below..]);

        // The rows that pad a column to whole registers are zero in every column.
        int length = (_count - j + 3) & ~3;
        _columns.Slice(below + _count - j, 4).Clear();
        _kernels.Gather(_row, _offsets[^j..], _columns, new StencilExtent(below, 1, 1, length), 1 / pivot, -1 / pivot);
        return true;
    }
}
