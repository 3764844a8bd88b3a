using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Neighbours where some outputs are so rare that the nearest rows would miss them. Those come last, one output after another,
/// and get half of any room. A rare value tells how its output departs from the others there, so it brings their nearest rows along.
/// </summary>
internal sealed class OutputIndex(Sites space, int[] order, SiteIndex[] groups) : SiteIndex(space, order)
{
    /// <summary>The rows of all outputs that are not rare, with the same ranks.</summary>
    public SiteIndex Common => groups[0];

    public override int[] SpatialRanks => [.. Common.SpatialRanks, .. Enumerable.Range(Common.Count, Count - Common.Count)];

    /// <summary>The distinct sites of a problem in a kernel's space. The index is a plain one unless an output is rare.</summary>
    public static SiteIndex Create(Problem problem, Sites space)
    {
        Observations data = problem.Data;
        Thresholds sizes = problem.Options.Thresholds;
        Dictionary<int, int> counts = (data.Outputs ?? [0]).CountBy(output => output).ToDictionary();
        int most = counts.Values.Max();
        if (data.Count <= sizes.Exact || counts.Values.Min() * sizes.Rarity > most)
            return Create(space, problem.Options.Workers);
        Debug.Assert(space.Count == data.Count, "Each value of several outputs is a site of its own.");
        int Group(int row) => counts[data.OutputOf(row)] * sizes.Rarity > most ? -1 : data.OutputOf(row);
        int[][] rows =
        [
            .. Enumerable.Range(0, data.Count).GroupBy(Group).OrderBy(group => group.Key).Select(group => group.ToArray()),
        ];
        SiteIndex[] groups = Array.ConvertAll(rows, members => Create(space.Subset(members), problem.Options.Workers));
        return new OutputIndex(
            space,
            [.. groups.SelectMany((group, g) => group.Order.Select(member => rows[g][member]))],
            groups
        );
    }

    /// <summary>Appends those candidates that are new, while there is room.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void Add(ReadOnlySpan<int> candidates, Span<int> chosen, ref int count)
    {
        for (int i = 0; i < candidates.Length && count < chosen.Length; i++)
        {
            if (!chosen[..count].Contains(candidates[i]))
                chosen[count++] = candidates[i];
        }
    }

    public override int EvenPrefix(int count) => Common.EvenPrefix(count);

    /// <summary>Beyond the common rows they come in no order, and their distances are not given.</summary>
    public override int Nearest(ReadOnlySpan<double> point, int bound, Span<int> ranks, Span<double> squared) =>
        bound <= Common.Count
            ? Common.Nearest(point, bound, ranks, squared)
            : Complete(point, bound, ranks, Common.Nearest(point, Common.Count, ranks[..(ranks.Length / 2)], squared));

    /// <summary>Fills the room after some common rows with rare ones below a bound, and what they leave with any others.</summary>
    public int Complete(ReadOnlySpan<double> point, int bound, Span<int> chosen, int count)
    {
        Span<int> found = stackalloc int[chosen.Length];
        Span<double> squared = stackalloc double[chosen.Length];
        int room = (chosen.Length - count) / (groups.Length - 1);

        // Both the rare rows and the companions of each grow with the room, so that a comparison of two sizes sees either lack.
        Span<int> companions = stackalloc int[(int)Math.Sqrt(room / 3.0)];
        for (int g = 1, first = Common.Count; g < groups.Length && first < bound; first += groups[g++].Count)
        {
            Span<int> wanted = found[..(room / (1 + companions.Length))];
            foreach (int rank in wanted[..groups[g].Nearest(point, Math.Min(groups[g].Count, bound - first), wanted, squared)])
            {
                Add([first + rank], chosen, ref count);
                Add(
                    companions[..Common.Nearest(Space[Order[first + rank]], Common.Count, companions, squared)],
                    chosen,
                    ref count
                );
            }
        }

        Add(found[..Common.Nearest(point, Common.Count, found, squared)], chosen, ref count);
        for (int rank = Common.Count; rank < bound && count < chosen.Length; rank++)
            Add([rank], chosen, ref count);
        return count;
    }
}
