namespace GpSampling;

/// <summary>
/// The pattern of a posterior factor. A row has the prior's neighbours first and in their order, then any rows that an
/// observation ties it to, and then its nearest predecessors up to a width.
/// </summary>
internal static class PosteriorPattern
{
    /// <summary>An empty posterior factor. The index, which is needed only for a width above 0, has the prior's rows as its ranks.</summary>
    public static RaggedFactor Allocate(
        SweptFactor prior,
        SparseMatrix observed,
        int width,
        Func<SiteIndex> index,
        WorkerTeam team
    )
    {
        ILookup<int, int> ties = Ties(observed);
        SiteIndex? search = width > 0 ? index() : null;
        int[] visit = search?.SpatialRanks ?? [.. Enumerable.Range(0, prior.Count)];
        int[] lengths = new int[prior.Count];
        int[][] extras = new int[prior.Count][];
        team.For(prior.Count, 512, (start, end, _) =>
        {
            int[] nearest = new int[width];
            double[] squared = new double[width];
            HashSet<int> known = [];
            foreach (int row in visit.AsSpan(start..end))
            {
                ReadOnlySpan<int> own = prior.NeighborsOf(row);
                int found = search?.Nearest(search.Space[search.Order[row]], row, nearest, squared) ?? 0;
                extras[row] = [];
                if (found > 0 || ties.Contains(row))
                {
                    known.Clear();
                    foreach (int neighbor in own)
                        known.Add(neighbor);
                    extras[row] = [.. ties[row].Concat(nearest.Take(found)).Where(known.Add)];
                }

                lengths[row] = own.Length + extras[row].Length + 1;
            }
        });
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

    /// <summary>For each row, the earlier rows that share an observation with it.</summary>
    private static ILookup<int, int> Ties(SparseMatrix observed)
    {
        HashSet<(int Row, int Earlier)> ties = [];
        for (int observation = 0; observation < observed.RowCount; observation++)
        {
            ReadOnlySpan<int> rows = observed.ColumnsOf(observation);
            Require.Between(rows.Length, 0, SweptFactor.ValuesPerSweep, "the number of sites in one observation");
            for (int i = 1; i < rows.Length; i++)
            {
                foreach (int earlier in rows[..i])
                    ties.Add((rows[i], earlier));
            }
        }

        return ties.Order().ToLookup(tie => tie.Row, tie => tie.Earlier);
    }
}
