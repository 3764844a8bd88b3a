namespace GpSampling;

/// <summary>
/// The pattern of a posterior factor. A row has the prior's neighbours first and in their order, then any rows that an
/// observation ties it to, and then its nearest predecessors up to a width.
/// </summary>
internal static class PosteriorPattern
{
    /// <summary>An empty posterior factor. The index, which is needed only for a width above 0, has the prior's rows as its ranks.</summary>
    public static RaggedFactor Allocate(SweptFactor prior, Sensing observed, int width, Func<SiteIndex> index, WorkerTeam team)
    {
        ILookup<int, int>? ties = observed.Ties();
        int[] lengths = new int[prior.Count];
        int[][] extras = new int[prior.Count][];

        // For each worker and column, one more than the last row that has taken it.
        int[][] taken = new int[team.Threads][];
        void Plan(int row, ReadOnlySpan<int> nearest, int worker)
        {
            ReadOnlySpan<int> added = ties is null ? nearest : [.. ties[row], .. nearest];
            extras[row] = added.IsEmpty ? [] : New(added, prior, row, taken[worker] ??= new int[prior.Count]);
            lengths[row] = prior.NeighborsOf(row).Length + extras[row].Length + 1;
        }

        for (int row = 0; row < prior.Count && width == 0; row++)
            Plan(row, nearest: [], worker: 0);
        if (width > 0)
            index().Predecessors(width, team, Plan);
        if (lengths.Max() > SweptFactor.ValuesPerSweep)
            throw Require.Invalid(
                "functionals",
                $"The observations tie one unknown to more than {SweptFactor.ValuesPerSweep - 1} others. Average over fewer sites."
            );

        var posterior = RaggedFactor.Allocate(
            prior.Sites.Repeat(prior.UnknownsPerSite),
            prior.RowOfSite,
            lengths,
            averages: null
        );
        team.For(prior.Count, 4096, (start, end, _) =>
        {
            for (int row = start; row < end; row++)
            {
                Span<int> columns = posterior.Pattern[row];
                prior.NeighborsOf(row).CopyTo(columns);
                extras[row].CopyTo(columns[^(extras[row].Length + 1)..]);
                columns[^1] = row;
            }
        });
        return posterior;
    }

    /// <summary>Those candidates that a row of the prior lacks, each once.</summary>
    private static int[] New(ReadOnlySpan<int> candidates, SweptFactor prior, int row, int[] taken)
    {
        foreach (int neighbor in prior.NeighborsOf(row))
            taken[neighbor] = row + 1;
        Span<int> kept =
            candidates.Length <= FieldConditioning.MostWidth ? stackalloc int[candidates.Length] : new int[candidates.Length];
        int count = 0;
        foreach (int candidate in candidates)
        {
            kept[count] = candidate;
            count += taken[candidate] == row + 1 ? 0 : 1;
            taken[candidate] = row + 1;
        }

        return [.. kept[..count]];
    }
}
