using System.Runtime.CompilerServices;
using static GpSampling.PanelMatrix;

namespace GpSampling;

/// <summary>The small triangle M with MMᵀ = LᵀL + s²I, through which a <see cref="PivotedFactor"/> holds its nugget.</summary>
/// <remarks>Pivoting leaves L well conditioned but for the scales of its columns, to which a Cholesky factor is blind. So LᵀL loses little.</remarks>
internal static class NuggetCore
{
    // The rows of L that are turned at once: a block of them stays in the first cache.
    private const int Rows = 192;

    private static readonly int[] s_owners = [.. Enumerable.Range(0, Rows)];

    /// <summary>M, row after row.</summary>
    public static double[] Of(PanelMatrix lower, double nugget, WorkerTeam team)
    {
        int order = lower.Columns;
        int blocks = WorkerTeam.Chunks(order, Lanes);
        TileKernels kernels = Kernels.Widest;

        // Block b holds 16 rows of LᵀL up to their diagonal, as a block of 16 vectors.
        double[][] gram = [.. Enumerable.Range(1, blocks).Select(block => new double[block * Lanes * Lanes])];
        double[] wide = new double[blocks * Rows * Lanes];
        double[] narrow = new double[wide.Length];
        for (int top = 0; top < lower.Rows; top += Rows)
        {
            Interruption.Check();
            int rows = Math.Min(Rows, (lower.Tiles * Tile) - top);
            team.For(blocks, 1, (block, _, _) => Turn(lower, top, rows, block, wide, narrow));
            team.For(blocks, 1, (item, _, _) =>
            {
                int block = blocks - 1 - item;
                for (int tile = 0; tile < (block + 1) * Lanes / Tile; tile++)
                    kernels.MultiplyBlock(
                        narrow.AsSpan(tile * Rows * Tile, rows * Tile),
                        s_owners.AsSpan(0, rows),
                        wide.AsSpan(block * Rows * Lanes, rows * Lanes),
                        gram[block].AsSpan(tile * TileOfBlock, TileOfBlock),
                        1,
                        ahead: 512,
                        shift: 0
                    );
            });
        }

        double[] core = new double[order * order];
        for (int i = 0; i < order; i++)
        {
            for (int j = 0; j <= i; j++)
                core[(i * order) + j] = gram[i / Lanes][(j * Lanes) + (i % Lanes)] + (i == j ? nugget : 0);
        }

        // Values beyond the range of their precision lose a pivot. The factor's check then refuses it.
        if (SmallMatrix.Cholesky(core, order) >= 0)
            Array.Fill(core, double.NaN);
        return core;
    }

    /// <summary>Copies some rows of 16 columns, row after row: once whole, and once in two halves.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Turn(PanelMatrix lower, int top, int rows, int block, Span<double> wide, Span<double> narrow)
    {
        Span<double> room = stackalloc double[Tile];
        for (int row = 0; row < rows; row += Tile)
        {
            for (int lane = 0; lane < Lanes; lane++)
            {
                int column = (block * Lanes) + lane;
                ReadOnlySpan<double> values = lower.Column((top + row) / Tile, column, room);
                Span<double> whole = wide[((((block * Rows) + row) * Lanes) + lane)..];
                Span<double> half = narrow[((((column / Tile * Rows) + row) * Tile) + (column % Tile))..];
                for (int slot = 0; slot < Tile; slot++)
                    whole[slot * Lanes] = half[slot * Tile] = values[slot];
            }
        }
    }
}
