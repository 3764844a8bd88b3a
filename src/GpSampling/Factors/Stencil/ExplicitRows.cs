namespace GpSampling;

/// <summary>Writes out a row for each site of a pattern: box after box, and within a box in the order of the grid.</summary>
internal static class ExplicitRows
{
    public static RaggedFactor Of(StencilPattern pattern, StoredValues values)
    {
        Index3 grid = Index3.ShapeOf(pattern.Grid);
        MemoryLimitException.ThrowIfOver(pattern.Boxes.Sum(box => box.Counts.Volume * ((12 * box.Terms) + 32)), null);
        int[] rowOfSite = new int[pattern.Grid.Count];
        int[] lengths = new int[rowOfSite.Length];
        int row = 0;
        Array.Fill(rowOfSite, -1);
        foreach (StencilBox box in pattern.Boxes)
        {
            PlaneLattice lattice = pattern.Lattices[box.Level];
            foreach (Index3 member in box.Counts.Cells())
            {
                ref int own = ref rowOfSite[grid.Number((box.First + (member * lattice.Period)) * lattice.Step)];
                own = own < 0 ? row : throw NotTriangular();
                lengths[row++] = box.Terms + 1;
            }
        }

        return RaggedFactor
            .Allocate(pattern.Grid, rowOfSite, lengths, averages: null)
            .DisposeOnFailure(rows =>
            {
                WriteColumns(pattern, rows);
                CopyValues(pattern, values, rows);
            });
    }

    public static void CopyValues(StencilPattern pattern, StoredValues values, RaggedFactor rows)
    {
        Span<double> room = stackalloc double[NeighborGraph.MaxNeighbors + 1];
        for (int b = 0, row = 0; b < pattern.Boxes.Length; b++)
        {
            ReadOnlySpan<double> shared = values.Read(pattern.ValueStart(b), pattern.Boxes[b].Terms + 1, room);
            for (long member = 0; member < pattern.Boxes[b].Counts.Volume; member++)
                shared.CopyTo(rows.ValuesOf(row++));
        }
    }

    private static void WriteColumns(StencilPattern pattern, RaggedFactor rows)
    {
        Index3 grid = Index3.ShapeOf(pattern.Grid);
        Span<int> firsts = stackalloc int[NeighborGraph.MaxNeighbors];
        int row = 0;
        foreach ((int b, StencilBox box) in pattern.Boxes.Index())
        {
            Interruption.Check();
            PlaneLattice lattice = pattern.Lattices[box.Level];
            for (int j = 0; j < box.Terms; j++)
                firsts[j] = grid.Number(lattice.Shape.CellAt(pattern.NeighborsOf(b)[j]) * lattice.Step);
            foreach (Index3 member in box.Counts.Cells())
            {
                int shift = grid.Number(member * lattice.Period * lattice.Step);
                Span<int> columns = rows.Pattern[row];
                for (int j = 0; j < box.Terms; j++)
                    columns[j] =
                        rows.RowOfSite[firsts[j] + shift] is int earlier && earlier < row ? earlier : throw NotTriangular();
                columns[^1] = row++;
            }
        }
    }

    // Opening a file checks all that a sweep relies on. This would take it a pass over every site's neighbours.
    private static InvalidDataException NotTriangular() =>
        new("The factor's file is damaged: its rows are not in order. Restore it, or make it again.");
}
