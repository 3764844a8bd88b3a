using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Turns the columns of L into the rows of a factor, U = Lᵀ. On the way it may drop the weights b = −L[i, j]/L[j, j] that are
/// below a threshold. Their sum goes to the kept ones of their kind, in proportion to their squares, so constants stay as
/// they were. That leaves the coarser rows alone, and so costs whitened error and little operator error.
/// </summary>
internal static class Thinning
{
    private const int RowsPerItem = 256;
    private const int RowsPerBatch = 256 * RowsPerItem;

    /// <summary>A factor without the weights below a threshold. A column that was not finished becomes a row without variance.</summary>
    /// <remarks>If it <paramref name="consumes"/> the columns, it frees them as it goes, so that they are never held twice.</remarks>
    public static RaggedFactor Assemble(RoundedCholesky columns, double threshold, WorkerTeam team, bool consumes = false)
    {
        EliminationOrder order = columns.Order;
        double Least(int firstRow) => threshold * Math.Pow((firstRow + 1.0) / order.Count, 0.3);
        int[] lengths = new int[order.Count];

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void Measure(int start, int end, int worker)
        {
            double least = Least(start);
            for (int row = start; row < end; row++)
                lengths[row] = Keep(columns, row, least, kept: default) + 1;
        }

        team.For(order.Count, RowsPerItem, Measure);

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void Copy(RaggedFactor factor, int start, int end)
        {
            double least = Least(start);
            for (int row = start; row < end; row++)
            {
                Span<int> kept = factor.Pattern[row];
                Keep(columns, row, least, kept);
                kept[^1] = row;
                FillRow(columns, row, factor);
            }
        }

        return RaggedFactor
            .Allocate(columns.Matrix.Places, order.RowOfUnknown, lengths, averages: null)
            .DisposeOnFailure(factor =>
            {
                for (int first = (order.Count - 1) / RowsPerBatch * RowsPerBatch; first >= 0; first -= RowsPerBatch)
                {
                    int rows = Math.Min(RowsPerBatch, order.Count - first);
                    (long from, long to) = (factor.Pattern.Starts[first], factor.Pattern.Starts[first + rows]);
                    team.Touch(factor.Values.Doubles.Slice(from, to - from));
                    team.Touch(factor.Pattern.Columns.Slice(from, to - from));
                    team.For(rows, RowsPerItem, (start, end, _) => Copy(factor, first + start, first + end));
                    if (consumes)
                        columns.FreeColumns(first);
                }
            });
    }

    /// <summary>Fills a factor that has its pattern already, without allocating.</summary>
    public static void Fill(RoundedCholesky columns, RaggedFactor factor, WorkerTeam team) =>
        team.Run(WorkerTeam.Chunks(factor.Count, RowsPerItem), new FillJob(columns, factor));

    /// <summary>Counts the weights that stay, and lists their rows if there is a list.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int Keep(RoundedCholesky columns, int row, double least, Span<int> kept)
    {
        if (columns.Pivots[row] == 0)
            return 0;
        Column column = columns.Columns[row];
        if (least == 0)
        {
            if (!kept.IsEmpty)
                column.Rows.CopyTo(kept);
            return column.Length;
        }

        ReadOnlySpan<double> values = column.Values;
        ReadOnlySpan<int> rows = column.Rows;
        double bar = least * columns.Pivots[row];
        int count = 0;
        for (int e = 0; e < values.Length; e++)
        {
            if (!kept.IsEmpty)
                kept[count] = rows[e];
            count += Math.Abs(values[e]) >= bar ? 1 : 0;
        }

        return count;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void FillRow(RoundedCholesky columns, int row, RaggedFactor factor)
    {
        Span<double> target = factor.ValuesOf(row);
        double pivot = columns.Pivots[row];
        target[^1] = pivot > 0 ? pivot : double.PositiveInfinity;
        if (target.Length == 1)
            return;
        Column column = columns.Columns[row];
        ReadOnlySpan<double> values = column.Values;
        if (values.Length == target.Length - 1)
        {
            values.CopyTo(target);
            return;
        }

        // In weights, whose squares stay in range.
        Span<double> dropped = stackalloc double[FitKernels.Width];
        Span<double> squares = stackalloc double[FitKernels.Width];
        ReadOnlySpan<int> rows = column.Rows;
        ReadOnlySpan<int> kept = factor.Pattern[row];
        byte[] kinds = columns.Order.Kinds;
        double scale = 1 / pivot;
        for (int e = 0, next = 0; e < rows.Length; e++)
        {
            double weight = values[e] * scale;
            if (rows[e] != kept[next])
            {
                dropped[kinds[rows[e]]] += weight;
                continue;
            }

            squares[kinds[rows[e]]] += weight * weight;
            target[next++] = weight;
        }

        for (int kind = 0; kind < dropped.Length; kind++)
            dropped[kind] = squares[kind] > 0 ? dropped[kind] / squares[kind] : 0;
        for (int e = 0; e < kept.Length - 1; e++)
            target[e] = pivot * (target[e] + (dropped[kinds[kept[e]]] * target[e] * target[e]));
    }

    private readonly struct FillJob(RoundedCholesky columns, RaggedFactor factor) : IJob
    {
        public void Run(int item, int worker)
        {
            for (int row = item * RowsPerItem; row < Math.Min(factor.Count, (item + 1) * RowsPerItem); row++)
                FillRow(columns, row, factor);
        }
    }
}
