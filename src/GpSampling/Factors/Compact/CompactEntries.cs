using System.Buffers;
using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>Entries of a compact factor's covariance. Θᵢⱼ = yᵢ·yⱼ with y = U⁻ᵀe, which is zero outside the site's ancestors in the neighbour graph.</summary>
internal static class CompactEntries
{
    public static void Gram(CompactFactor factor, ReadOnlySpan<int> sites, Span<double> result, bool diagonalOnly)
    {
        int order = sites.Length;
        int k = factor.Neighbors;
        using var marks = SpanOwner<ulong>.Allocate(WorkerTeam.Chunks(factor.Count, 64), AllocationMode.Clear);
        using var places = SpanOwner<int>.Allocate(factor.Count);
        var rows = new SparseRows(marks.Span, places.Span, order);
        Span<double> y = stackalloc double[order];
        Span<double> room = stackalloc double[k + 1];
        for (int i = 0; i < order; i++)
            rows.At(factor.RowOfSite[sites[i]])[i] = 1;

        result.Clear();
        for (int word = marks.Length - 1; word >= 0; word--)
        {
            while (marks.Span[word] != 0)
            {
                int row = (64 * word) + (int)ulong.Log2(marks.Span[word]);
                ReadOnlySpan<double> values = factor.Values.Read((long)row * (k + 1), k + 1, room);
                ReadOnlySpan<int> neighbors = factor.Graph[(long)row * k, k];
                TensorPrimitives.Divide<double>(rows.At(row), values[k], y);
                for (int j = 0; j < k; j++)
                {
                    Span<double> other = rows.At(neighbors[j]);
                    TensorPrimitives.MultiplyAdd<double>(y, -values[j], other, other);
                }

                marks.Span[word] &= ~(1UL << row);
                if (diagonalOnly)
                    TensorPrimitives.MultiplyAdd<double>(y, y, result, result);
                for (int i = 0; i < order && !diagonalOnly; i++)
                    TensorPrimitives.MultiplyAdd<double>(y, y[i], result.Slice(i * order, order), result.Slice(i * order, order));
            }
        }

        rows.Dispose();
    }

    /// <summary>Rows that come into being, as zeros, when first touched.</summary>
    private ref struct SparseRows(Span<ulong> marks, Span<int> places, int width)
    {
        private readonly Span<ulong> _marks = marks;
        private readonly Span<int> _places = places;
        private double[] _values = ArrayPool<double>.Shared.Rent(1024 * width);
        private int _used;

        public Span<double> At(int row)
        {
            if ((_marks[row / 64] >> row & 1) == 0)
            {
                if (_used + width > _values.Length)
                {
                    double[] larger = ArrayPool<double>.Shared.Rent(2 * _values.Length);
                    _values.CopyTo(larger, 0);
                    Dispose();
                    _values = larger;
                }

                _marks[row / 64] |= 1UL << row;
                _values.AsSpan(_places[row] = _used, width).Clear();
                _used += width;
            }

            return _values.AsSpan(_places[row], width);
        }

        public readonly void Dispose() => ArrayPool<double>.Shared.Return(_values);
    }
}
