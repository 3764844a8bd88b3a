using System.Numerics.Tensors;
using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>
/// Entries of a recovered covariance. A site's row of S is a weighted sum of O(log N) rows of L, each with m values.
/// Within one colour those rows have few distinct owners, so the rows of S are gathered colour by colour into
/// a small dense matrix, whose Gram matrix is the answer.
/// </summary>
internal static class RecoveredEntries
{
    private const int ColumnsPerFlush = 256;

    public static void Gram(TileMatrix matrix, BasisTransform transform, ReadOnlySpan<int> sites, Span<double> gram)
    {
        TileLayout layout = matrix.Layout;
        int order = sites.Length, count = 0, size = layout.BlockSize;
        foreach (int site in sites)
            count += transform.Expand(site, default);
        using var expansion = SpanOwner<(int Row, double Weight)>.Allocate(count);
        using var termOwner = SpanOwner<Term>.Allocate(count);
        Span<Term> terms = termOwner.Span;
        for (int i = 0, at = 0; i < order; i++)
        {
            foreach ((int row, double weight) in expansion.Span[..transform.Expand(sites[i], expansion.Span)])
                terms[at++] = new Term(layout[row / size], row % size, i, weight);
        }

        // The columns of S met since the last flush: [site, column].
        int stride = ColumnsPerFlush + count, used = 0;
        using var dense = SpanOwner<double>.Allocate(order * stride, AllocationMode.Clear);
        using var ownerList = SpanOwner<int>.Allocate(stride);
        Span<double> columns = dense.Span;
        Span<int> seen = ownerList.Span;
        (Region<int> owners, StoredValues values) = (matrix.AllOwners, matrix.AllValues);
        gram.Clear();
        for (int color = 0, colors = layout.Colors * size; color < colors; color++)
        {
            int first = used;
            foreach (ref readonly Term term in terms)
            {
                if (color >= term.Tile.Width)
                    continue;
                int owner = owners[term.Tile.Owner(color, term.Slot)], column = first;
                while (column < used && seen[column] != owner)
                    column++;
                if (column == used)
                    seen[used++] = owner;
                columns[(term.Site * stride) + column] += term.Weight * values[term.Tile.Value(color, term.Slot)];
            }

            if (used < ColumnsPerFlush && color + 1 < colors)
                continue;
            for (int i = 0; i < order; i++)
            {
                for (int j = i; j < order; j++)
                    gram[(j * order) + i] = gram[(i * order) + j] += TensorPrimitives.Dot<double>(columns.Slice(i * stride, used), columns.Slice(j * stride, used));
                columns.Slice(i * stride, used).Clear();
            }

            used = 0;
        }
    }

    private readonly record struct Term(TileShape Tile, int Slot, int Site, double Weight);
}
