namespace GpSampling;

/// <summary>
/// The observations of some cells, laid out for SIMD. A <i>group</i> has eight cells, one in each lane, and takes one observation
/// of each in every <i>turn</i>. A crowded cell is spread over several lanes, and cells of like size share a group.
/// </summary>
internal sealed class CellLayout
{
    public const int Width = Bundle.Width;

    /// <summary>The knots of a lane.</summary>
    public const int Knots = Cells.Neighbors;

    private const int MostTurns = 64;

    // Lanes are sorted by size among this many, which are near enough to share their knots in the cache.
    private const int SortedTogether = 32 * Width;

    private readonly int[] _turnStarts;
    private readonly int[] _observations;
    private readonly int[] _ranks;
    private readonly int[] _useStarts;
    private readonly int[] _uses;

    public CellLayout(Cells cells, SiteIndex index, int[] placeOfRow, WorkerTeam team)
    {
        int[] cellOfPlace = Unset(cells.Places.Count);
        team.For(cells.Count, 1024, (start, end, _) =>
        {
            for (int cell = start; cell < end; cell++)
            {
                foreach (Item member in cells.Members(cell))
                    cellOfPlace[member.Id] = cell;
            }
        });
        int[] cellOfRow = placeOfRow.Length == cellOfPlace.Length ? cellOfPlace : cellOfPlace.At(placeOfRow);
        (int[] starts, int[] byCell) = Sort(cellOfRow, cells.Count, team);
        Lane[] lanes = Lanes(starts);
        _turnStarts = new int[(lanes.Length / Width) + 1];
        for (int group = 0; group < Groups; group++)
            _turnStarts[group + 1] = _turnStarts[group] + lanes[group * Width].Length;

        int[] rankOfCell = SiteIndex.Invert(index.Order);
        _observations = Unset(Turns * Width);
        _ranks = Unset(Groups * Knots * Width);
        SlotOf = Unset(placeOfRow.Length);
        team.For(lanes.Length, SortedTogether, (start, end, _) =>
        {
            Span<int> around = stackalloc int[Knots];
            for (int number = start; number < end; number++)
            {
                (int group, int lane) = Math.DivRem(number, Width);
                (int cell, int first, int length) = lanes[number];
                Cells.Around(index, rankOfCell[cell], around);
                for (int knot = 0; knot < Knots; knot++)
                    _ranks[(((group * Knots) + knot) * Width) + lane] = around[knot];
                for (int i = 0, slot = (_turnStarts[group] * Width) + lane; slot < _turnStarts[group + 1] * Width; i++)
                {
                    _observations[slot] = i < length ? byCell[first + i] : -1;
                    if (i < length)
                        SlotOf[byCell[first + i]] = slot;
                    slot += Width;
                }
            }
        });
        (_useStarts, _uses) = Sort(_ranks, index.Count, team);
    }

    public int Groups => _turnStarts.Length - 1;

    public int Turns => _turnStarts[^1];

    /// <summary>For each observation, its turn times eight plus its lane.</summary>
    public int[] SlotOf { get; }

    public (int Start, int End) TurnsOf(int group) => (_turnStarts[group], _turnStarts[group + 1]);

    public int GroupOf(int turn)
    {
        int place = Array.BinarySearch(_turnStarts, turn);
        return place >= 0 ? place : ~place - 1;
    }

    /// <summary>The observation in each lane, or from some lane on −1.</summary>
    public ReadOnlySpan<int> Observations(int turn) => _observations.AsSpan(turn * Width, Width);

    /// <summary>The same for all turns of a group.</summary>
    public ReadOnlySpan<int> ObservationsOf(int group) =>
        _observations.AsSpan((_turnStarts[group] * Width)..(_turnStarts[group + 1] * Width));

    /// <summary>The ranks of a group's knots, with the lanes interleaved. A cell's own comes first.</summary>
    public ReadOnlySpan<int> Ranks(int group) => _ranks.AsSpan(group * Knots * Width, Knots * Width);

    /// <summary>Where a rank stands in the <see cref="Ranks"/> of all groups, one after another.</summary>
    public ReadOnlySpan<int> Uses(int rank) => _uses.AsSpan(_useStarts[rank].._useStarts[rank + 1]);

    /// <summary>Fresh memory is then first touched by the threads that fill it.</summary>
    private static int[] Unset(int length) => GC.AllocateUninitializedArray<int>(length);

    /// <summary>The places of some keys, sorted by key, and where those of each key start.</summary>
    private static (int[] Starts, int[] Places) Sort(int[] keys, int count, WorkerTeam team)
    {
        int[] starts = new int[count + 1];
        foreach (int key in keys)
            starts[key]++;
        for (int key = 0; key < count; key++)
            starts[key + 1] += starts[key];
        int[] places = team.Zeros<int>(keys.Length);
        for (int place = keys.Length - 1; place >= 0; place--)
            places[--starts[keys[place]]] = place;
        return (starts, places);
    }

    /// <summary>The longest of each group comes first. Empty ones fill up the last group.</summary>
    private static Lane[] Lanes(int[] starts)
    {
        List<Lane> lanes = [];
        for (int cell = 0; cell < starts.Length - 1; cell++)
        {
            for (int first = starts[cell]; first < starts[cell + 1]; first += MostTurns)
                lanes.Add(new(cell, first, Math.Min(MostTurns, starts[cell + 1] - first)));
        }

        while (lanes.Count % Width != 0)
            lanes.Add(lanes[^1] with { Length = 0 });
        return [.. lanes.Chunk(SortedTogether).SelectMany(near => near.OrderByDescending(lane => lane.Length))];
    }

    private readonly record struct Lane(int Cell, int First, int Length);
}
