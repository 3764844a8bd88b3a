namespace GpSampling.Tests;

/// <summary>Matrices without sites.</summary>
public class GraphSitesTests
{
    [Theory]
    [InlineData(40, 2)]
    [InlineData(11, 3)]
    [InlineData(900, 1)]
    public void AShuffledGridFillsInAboutAsWithItsSites(int side, int dimension)
    {
        SparseMatrix matrix = Problems.Laplacian(side, dimension, rough: false);
        int[] place = [.. Enumerable.Range(0, matrix.RowCount)];
        new Random(1).Shuffle(place);
        SparseMatrix shuffled = Square(place.Length, matrix.Entries().Select(e => (place[e.Row], place[e.Column], e.Value)));
        using Factor with = Prior.FromPrecision(Sites.PeriodicGrid([.. Enumerable.Repeat(side, dimension)]), matrix);
        using Factor without = Prior.FromPrecision(shuffled);
        Assert.InRange(without.Report.StoredValues, 1, 1.3 * with.Report.StoredValues);
        Assert.InRange(Truth.WhitenedError(without, new Fem.DirectSolver(shuffled)), 0, 0.01);
    }

    [Fact]
    public void IslandsAHubAndBoundaryRowsAreFactoredSavedAndConditioned()
    {
        // Two maps, ten lone areas, and a last unknown that is tied to every other.
        const int Hub = 410;
        var map = Problems.Dirichlet([20, 10]).Entries().ToArray();
        SparseMatrix matrix = Square(
            Hub + 1,
            map.Concat(map.Select(e => (e.Row + 200, e.Column + 200, e.Value)))
                .Concat(
                    Enumerable.Range(0, Hub).SelectMany(i => new[] { (i, i, 1.0), (i, Hub, -0.5), (Hub, i, -0.5), (Hub, Hub, 1) })
                )
        );
        using Factor made = Prior.FromPrecision(matrix, tolerance: 1e-4);
        using var stream = new MemoryStream();
        made.Save(stream);
        using Factor loaded = FactorFile.Load(stream.ToArray());
        using var posterior = Posterior.Create(loaded, Sensors.AtSites(loaded.Sites, [5, 405]), [1, 2], [0.1]);
        Matrix exact = matrix.Changed((i, j, value) => i == j && i is (5 or 405) ? value + 10 : value).Dense().Inverse();
        Near.Equal((exact.Column(5) * 10) + (exact.Column(405) * 20), posterior.Mean.ToArray(), 1e-3);
        Near.Equal(exact.Diagonal(), posterior.Variances(), 0.02);

        using Factor held = Prior.FromPrecision(
            Problems.Dirichlet([20, 10]).Changed((i, j, value) => i != 0 ? value : (j == 0 ? 1 : 0))
        );
        Assert.Equal([0], held.Fixed);
    }

    [Fact]
    public void ASingularOrOblongMatrixIsNamed()
    {
        SparseMatrix walk = Square(2, [(0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1)]);
        Assert.Contains("identity", Assert.Throws<NotPositiveDefiniteException>(() => Prior.FromPrecision(walk)).Message);
        SparseMatrix oblong = SparseMatrix.FromEntries(2, 3, [(0, 2, 1)]);
        Assert.Contains("square", Assert.Throws<ArgumentException>(() => Prior.FromPrecision(oblong)).Message);
    }

    private static SparseMatrix Square(int size, IEnumerable<(int, int, double)> entries) =>
        SparseMatrix.FromEntries(size, size, [.. entries]);
}
