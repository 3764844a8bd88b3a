using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Which unknowns share a place, and the <i>kind</i> of each, such as the component of a displacement.
/// Sites that are all listed equally often count as several unknowns at one place, in whatever order they come.
/// </summary>
internal sealed class UnknownLayout
{
    private readonly int[] _starts;
    private readonly int[] _members;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private UnknownLayout(Sites places, int[] placeOf, byte[] kinds, WorkerTeam team)
    {
        Places = places;
        PlaceOf = placeOf;
        Kinds = kinds;
        KindCount = kinds.Max() + 1;
        Tree = KdTree.Over(places, team);
        _starts = new int[places.Count + 1];
        _members = new int[placeOf.Length];
        foreach (int place in placeOf)
            _starts[place]++;
        for (int place = 0; place < places.Count; place++)
            _starts[place + 1] += _starts[place];
        for (int unknown = placeOf.Length - 1; unknown >= 0; unknown--)
            _members[--_starts[placeOf[unknown]]] = unknown;
    }

    public Sites Places { get; }

    /// <summary>The places, with their numbers as ids.</summary>
    public KdTree Tree { get; }

    public int[] PlaceOf { get; }

    public byte[] Kinds { get; }

    public int KindCount { get; }

    public int Count => PlaceOf.Length;

    /// <summary>The layout of all unknowns, or of some of them, which are then numbered anew.</summary>
    public static UnknownLayout Of(Sites sites, int unknownsPerSite, int[]? chosen, WorkerTeam team)
    {
        int[] placeOf = new int[sites.Count * unknownsPerSite];
        byte[] kinds = new byte[placeOf.Length];
        for (int unknown = 0; unknown < placeOf.Length; unknown++)
        {
            placeOf[unknown] = unknown / unknownsPerSite;
            kinds[unknown] = (byte)(unknown % unknownsPerSite);
        }

        if (unknownsPerSite == 1 && Repeats(sites) is (Sites distinct, int[] repeated))
        {
            sites = distinct;
            placeOf = repeated;
            byte[] seen = new byte[sites.Count];
            kinds = Array.ConvertAll(placeOf, place => seen[place]++);
        }

        if (chosen is null)
            return new UnknownLayout(sites, placeOf, kinds, team);
        int[] used = [.. chosen.Select(unknown => placeOf[unknown]).Distinct().Order()];
        return new UnknownLayout(
            sites.Subset(used),
            Array.ConvertAll(chosen, unknown => Array.BinarySearch(used, placeOf[unknown])),
            kinds.At(chosen),
            team
        );
    }

    /// <summary>The unknowns at a place, in ascending order.</summary>
    public ReadOnlySpan<int> At(int place) => _members.AsSpan(_starts[place].._starts[place + 1]);

    /// <summary>A site for each unknown.</summary>
    public Sites EachUnknown() => Places.Count == Count ? Places : Places.Subset(PlaceOf);

    /// <summary>The distinct places, if each is listed the same few times. The first site tells cheaply whether that can be.</summary>
    private static (Sites Places, int[] PlaceOf)? Repeats(Sites sites)
    {
        int times = 0;
        for (int site = 0; site < sites.Count && sites.Shape.IsEmpty; site++)
            times += sites.AreOnePlace(0, site) ? 1 : 0;
        if (times is < 2 or > FitKernels.Width)
            return null;
        (Sites places, int[] placeOf) = sites.Distinct();
        return placeOf.CountBy(place => place).All(place => place.Value == times) ? (places, placeOf) : null;
    }
}
