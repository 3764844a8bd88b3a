namespace GpSampling.Tests;

public class GeometryTests
{
    private static readonly Sites s_mixed = Sites.FromPoints(Problems.ClusteredSites(900, 2).Coordinates, 2, [1, 0]);

    [Fact]
    public void GridsHaveCellCentresWithTheLastAxisFastest() =>
        Assert.Equal([0.25, 0.125, 0.25, 0.375], Sites.Grid(2, 4).Coordinates[..4].ToArray());

    [Fact]
    public void NeighborsAreTheNearestPredecessors()
    {
        var order = SiteIndex.Create(s_mixed, WorkerTeam.Shared);
        using var graph = new NeighborGraph(order, 7, WorkerTeam.Shared);
        for (int row = 7; row < s_mixed.Count; row++)
            Assert.Equal(
                Enumerable.Range(0, row).OrderBy(other => Distance(order.Order[row], order.Order[other])).Take(7).Reverse(),
                graph[row].ToArray()
            );
    }

    [Fact]
    public void EachSiteIsWithinATenthOfTheFarthest()
    {
        int[] order = new MaximinOrder(s_mixed, WorkerTeam.Shared).Sites;
        Assert.Equal(Enumerable.Range(0, s_mixed.Count), order.Order());
        double[] gap = [.. order.Select(site => Distance(site, order[0]))];
        for (int rank = 1; rank < order.Length; rank++)
        {
            Assert.InRange(gap[rank] / gap[rank..].Max(), 0.9 - 1e-9, 1);
            gap = [.. gap.Select((old, i) => Math.Min(old, Distance(order[i], order[rank])))];
        }
    }

    [Fact]
    public void NearOwnersAreTheNearestMembersOfTheirColor()
    {
        using var plan = RecoveryPlan.Create(s_mixed, new() { Rho = 4.5 });
        TileLayout layout = plan.Layout;
        int[] site = plan.Transform.SiteOfRow;
        ILookup<int, int> members = Enumerable.Range(0, layout.Rows).Where(row => site[row] >= 0).ToLookup(layout.PlainColorOf);
        foreach (int row in members.SelectMany(color => color))
        {
            TileShape tile = layout[row / 8];
            foreach (int color in Enumerable.Range(tile.Far, tile.Width - 8 - tile.Far).Where(members.Contains))
                Assert.Equal(
                    members[color].MinBy(member => Distance(site[row], site[member])),
                    plan.Pattern.Owners[tile.Owner(color, row % 8)]
                );
        }
    }

    [Fact]
    public void BadSitesAreNamed()
    {
        Assert.Contains("site 1", Assert.Throws<ArgumentException>(() => Sites.FromPoints([0, 0, double.NaN, 1], 2)).Message);
        Assert.Throws<ArgumentException>(() => Sites.FromPoints([double.PositiveInfinity], 1));
        Assert.Throws<ArgumentException>(() => Sites.FromPoints([0, 0, 1], 2));
        Assert.Throws<ArgumentException>(() => Sites.FromLongitudeLatitude([45, 120]));
        Assert.Contains("100,000,000", Assert.Throws<ArgumentOutOfRangeException>(() => Sites.Grid(100_000, 100_000)).Message);
    }

    private static double Distance(int a, int b) =>
        double.Hypot(Math.IEEERemainder(s_mixed[a][0] - s_mixed[b][0], 1), s_mixed[a][1] - s_mixed[b][1]);

    [Theory]
    [InlineData("square")]
    [InlineData("line")]
    [InlineData("cube")]
    [InlineData("tracks")]
    [InlineData("clusters")]
    [InlineData("stations")]
    [InlineData("periodic")]
    public void SharedCandidatesGiveTheNearestPredecessors(string shape)
    {
        const int Wanted = 20;
        Sites sites = shape == "periodic" ? Sites.PeriodicGrid(50, 40) : Problems.Shaped(shape, 2000);
        SiteIndex index = SiteIndex.Create(sites, WorkerTeam.Shared).InPatches(WorkerTeam.Shared);
        Assert.Equal(Enumerable.Range(0, sites.Count), index.Order.Order());
        int[][] found = new int[sites.Count][];
        index.Predecessors(Wanted, WorkerTeam.Shared, (rank, nearest, _) => found[rank] = [.. nearest]);
        for (int rank = 0; rank < sites.Count; rank += 3)
        {
            double Squared(int other) =>
                sites.Metric.Squared(sites.PointAt(index.Order[rank]), sites.PointAt(index.Order[other]));
            double[] least = [.. Enumerable.Range(0, rank).Select(Squared).Order().Take(Wanted)];
            Assert.Equal(least.Length, found[rank].Where(other => other < rank).Distinct().Count());
            Assert.All(least.Zip(found[rank]), pair => Assert.Equal(pair.First, Squared(pair.Second), 1e-3 * least[^1]));
        }
    }
}
