using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>
/// Entries of a recovered covariance. A site's row of S is a weighted sum of O(log N) rows of L, each with m values.
/// Within one colour those rows have few distinct owners, so the rows of S are gathered colour by colour into
/// a small dense matrix, whose Gram matrix is the answer.
/// </summary>
internal static class RecoveredEntries
{
    // Long enough for the dot products to run at full speed, and short enough for a few rows to stay in the first cache.
    private const int Columns = 256;

    // The depth of a Haar tree that halves each of three axes 42 times, which is close to what doubles can tell apart.
    private const int TermsPerSite = 128;

    /// <summary>The scratch with which <see cref="Gram"/> borrows nothing for <paramref name="order"/> sites.</summary>
    public static int ScratchDoubles(int order) => ScratchDoubles(order, order * TermsPerSite);

    /// <summary>Writes the entries between some sites. If the scratch is too short it borrows from the shared pool, which allocates when cold.</summary>
    [SkipLocalsInit]
    public static void Gram(
        TileMatrix matrix,
        BasisTransform transform,
        ReadOnlySpan<int> sites,
        Span<double> gram,
        Span<double> scratch
    )
    {
        TileLayout layout = matrix.Layout;
        int order = sites.Length;
        int count = 0;
        int size = layout.BlockSize;
        foreach (int site in sites)
            count += transform.Expand(site, default);
        if (scratch.Length < ScratchDoubles(order, count))
        {
            using var borrowed = SpanOwner<double>.Allocate(ScratchDoubles(order, count));
            Gram(matrix, transform, sites, gram, borrowed.Span);
            return;
        }

        // The terms lie before the columns of S met since the last flush, [site, column]. Until then that room holds one site's expansion.
        Span<Summand> terms = MemoryMarshal.Cast<double, Summand>(scratch)[..count];
        Span<double> columns = scratch[(count * Summand.Doubles)..];
        Span<(int Row, double Weight)> expansion = MemoryMarshal.Cast<double, (int, double)>(columns);
        for (int i = 0, at = 0; i < order; i++)
        {
            foreach ((int row, double weight) in expansion[..transform.Expand(sites[i], expansion)])
                terms[at++] = new Summand(layout[row / size], row % size, i, weight);
        }

        Span<int> seen = stackalloc int[Columns];
        Region<int> owners = matrix.AllOwners;
        StoredValues values = matrix.AllValues;
        columns[..(order * Columns)].Clear();
        gram.Clear();
        for (int color = 0, colors = layout.Colors * size, used = 0; color < colors; )
        {
            // A term whose owner finds no room waits for a second round of this colour.
            int first = used;
            bool waiting = false;
            foreach (ref Summand term in terms)
            {
                if (color >= term.Tile.Width || color < term.NextColor)
                    continue;
                int owner = owners[term.Tile.Owner(color, term.Slot)];
                int column = first;
                while (column < used && seen[column] != owner)
                    column++;
                if (column == Columns)
                {
                    waiting = true;
                    continue;
                }

                if (column == used)
                    seen[used++] = owner;
                columns[(term.Site * Columns) + column] += term.Weight * values[term.Tile.Value(color, term.Slot)];
                term.NextColor = color + 1;
            }

            color += waiting ? 0 : 1;
            if (used == Columns || color == colors)
            {
                Flush(columns, used, gram, order);
                used = 0;
            }
        }
    }

    private static int ScratchDoubles(int order, int terms) => (terms * Summand.Doubles) + Math.Max(order * Columns, 2 * terms);

    private static void Flush(Span<double> columns, int used, Span<double> gram, int order)
    {
        for (int i = 0; i < order; i++)
        {
            for (int j = i; j < order; j++)
                gram[(j * order) + i] = gram[(i * order) + j] += TensorPrimitives.Dot<double>(
                    columns.Slice(i * Columns, used),
                    columns.Slice(j * Columns, used)
                );
            columns.Slice(i * Columns, used).Clear();
        }
    }

    private record struct Summand(TileShape Tile, int Slot, int Site, double Weight, int NextColor = 0)
    {
        public static int Doubles => Unsafe.SizeOf<Summand>() / sizeof(double);
    }
}
