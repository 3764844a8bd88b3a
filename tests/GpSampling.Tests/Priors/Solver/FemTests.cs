using System.IO.Compression;
using System.Text;
using System.Xml.Linq;
using GpSampling.Fem;

namespace GpSampling.Tests;

public sealed class FemTests : IDisposable
{
    private readonly Scratch _folder = new();

    public void Dispose() => _folder.Dispose();

    [Theory]
    [InlineData("2.2")]
    [InlineData("4.1")]
    public void GmshFilesGiveTheMeshAndDamagedOnesAMessage(string version)
    {
        string text = Meshes.SquareAsGmsh(3, version);
        Mesh read = Mesh.ReadGmsh(_folder.Write("m.msh", text.ReplaceLineEndings("\r\n")));
        Mesh made = Meshes.Square(3);
        Assert.Equal(made.Nodes.Coordinates, read.Nodes.Coordinates);
        Assert.Equal(made.Cells, read.Cells);
        Assert.Equal(["left", "right", "3"], read.Groups);
        Assert.Equal(new FemSpace(made, "left").Sites.Coordinates, new FemSpace(read, "left").Sites.Coordinates);
        foreach (byte[] bytes in Mutations.Of(Encoding.ASCII.GetBytes(text), 1000))
        {
            File.WriteAllBytes(_folder["m.msh"], bytes);
            Exception error = Record.Exception(() => Mesh.ReadGmsh(_folder["m.msh"]));
            Assert.True(error is null || (error is InvalidDataException && error.Message.Contains("m.msh, line")), $"{error}");
        }
    }

    [Fact]
    public void AZippedMeshIsReadWholeOrNotAtAll()
    {
        using var packed = new MemoryStream();
        using (var zip = new GZipStream(packed, CompressionLevel.Optimal))
            zip.Write(Encoding.ASCII.GetBytes(Meshes.SquareAsGmsh(6, "4.1")));
        byte[] bytes = packed.ToArray();
        int[] cells = Meshes.Square(6).Cells.ToArray();
        for (int length = bytes.Length; length > 2; length--)
        {
            File.WriteAllBytes(_folder["m.msh.gz"], bytes[..length]);
            Exception error = Record.Exception(() => Assert.Equal(cells, Mesh.ReadGmsh(_folder["m.msh.gz"]).Cells.ToArray()));
            Assert.True(error is null || (length < bytes.Length && error is InvalidDataException), $"{length}: {error}");
        }
    }

    [Fact]
    public void InterpolationReproducesALinearFunctionAndNamesAPointOutside()
    {
        // The function vanishes on the left, where the nodes are fixed.
        var space = new FemSpace(Meshes.Square(7), "left");
        Sites points = Problems.RandomSites(100, 2);
        double[] found = new double[100];
        space.Interpolation(points).Apply([.. space.Sites.Coordinates.ToArray().Chunk(2).Select(x => 3 * x[0])], found, 1);
        Near.Equal(points.Coordinates.ToArray().Chunk(2).Select(x => 3 * x[0]), found, 1e-12);
        Assert.Contains(
            "Point 1",
            Assert.Throws<ArgumentException>(() => space.Interpolation(Sites.FromPoints([1, 1, 1.01, 0.5], 2))).Message
        );
    }

    [Fact]
    public void ATetrahedronHasTheTextbookMatrices()
    {
        var space = new FemSpace(new Mesh(Sites.FromPoints([0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1], 3), [0, 2, 1, 3], 4));
        Near.Equal(
            Matrix.Build.Dense(4, 4, [3, -1, -1, -1, -1, 1, 0, 0, -1, 0, 1, 0, -1, 0, 0, 1]) / 6,
            DenseOperator.From(space.Stiffness()).Matrix,
            1e-15
        );
        Near.Equal(Matrix.Build.Dense(4, 4, (i, j) => i == j ? 2 : 1) / 120, DenseOperator.From(space.Mass()).Matrix, 1e-15);
    }

    // −((1 + x)u′)′ = 1 with u(0) = 0 and 2u′(1) + βu(1) = 0 has u = c·ln(1 + x) − x, with c = (2 + β)/(1 + β ln 2).
    [Theory]
    [InlineData(0)]
    [InlineData(3)]
    public void VariableCoefficientsAndAllThreeBoundariesMatchAClosedForm(double beta)
    {
        var space = new FemSpace(Meshes.Square(32), "left");
        double[] load = ((IOperator)space.Mass(lumped: true)).Times([.. Enumerable.Repeat(1.0, space.Sites.Count)]);
        double[] u = new DirectSolver(
            space.Laplace(x => 1 + x[0], robin: new Dictionary<string, Coefficient> { ["right"] = _ => beta })
        ).Times(load);
        Near.Equal(
            u.Select((_, i) => ((2 + beta) / (1 + (beta * Math.Log(2))) * Math.Log(1 + space.Sites[i][0])) - space.Sites[i][0]),
            u,
            0.004
        );
    }

    [Fact]
    public void ATiltedSurfaceHasTheMatricesOfTheFlatOne() =>
        Near.Equal(
            new FemSpace(Meshes.Square(4)).Laplace(potential: _ => 2).Values.ToArray(),
            new FemSpace(Meshes.Square(4, (x, y) => [0.6 * x, y, 0.8 * x])).Laplace(potential: _ => 2).Values.ToArray(),
            1e-14
        );

    [Theory]
    [InlineData(2)]
    [InlineData(3)]
    public void TheSpdeApproachesItsMaternKernel(int order)
    {
        var space = new FemSpace(Meshes.Square(100));
        double[] column = new MeshSpde(space, 0.1, 2, order).Times([
            .. Enumerable.Range(0, 101 * 101).Select(i => i == 5100 ? 1.0 : 0),
        ]);
        Assert.All([5100, 5105, 5115], i =>
            Assert.Equal(Kernel.Matern(order - 1, 0.1, 2).Covariance(space.Sites[5100], space.Sites[i]), column[i], 0.04)
        );
    }

    [Theory]
    [InlineData(2, 0.2, 1)]
    [InlineData(2, 0.1, 9)]
    [InlineData(3, 0.2, 1)]
    [InlineData(4, 0.2, 1)]
    public void ARobinBoundaryKeepsTheVarianceAtTheEdge(int order, double length, double conductivity)
    {
        var space = new FemSpace(Meshes.Square(50), "right");
        var robin = MeshSpde.WithRobinBoundary(space, 5, order: order, conductivity: _ => conductivity);
        robin.SetParameters([1, length]);
        static double Variance(MeshSpde spde, int column, int row) =>
            spde.Times([.. Enumerable.Range(0, spde.Size).Select(i => i == (51 * column) + row ? 1.0 : 0)])[(51 * column) + row];

        // From the middle of a side inwards, and for the usual order from a corner too.
        double inside = Variance(robin, 22, 25);
        Assert.All(Enumerable.Range(0, 12), step => Assert.InRange(Variance(robin, step, 25) / inside, 0.8, 1.2));
        Assert.All(Enumerable.Range(0, order == 2 ? 12 : 0), step =>
            Assert.InRange(Variance(robin, step, step) / inside, 0.8, 1.2)
        );
        Assert.InRange(Variance(new MeshSpde(space, length, 1, order, _ => conductivity), 0, 25) / inside, 1.8, 2.3);
    }

    [Fact]
    public void SingularOperatorsFlatCellsAndUnknownGroupsAreRefused()
    {
        Assert.All(Enumerable.Range(2, 30), cells =>
            Assert.Throws<NotPositiveDefiniteException>(() => new DirectSolver(new FemSpace(Meshes.Square(cells)).Laplace()))
        );
        Assert.Contains(
            "flat",
            Assert.Throws<ArgumentException>(() => new FemSpace(Meshes.Square(2, (x, y) => [x + y, 0])).Laplace()).Message
        );
        Assert.Contains("left, right", Assert.Throws<ArgumentException>(() => new FemSpace(Meshes.Square(2), "top")).Message);
    }

    [Fact]
    public void VtkOutputFillsFixedNodesAndKeepsNamesAsText()
    {
        const string Name = "a\"/><b & c";
        var space = new FemSpace(Meshes.Square(1), "left");
        Vtk.Write(_folder["f.vtu"], space.Sites, new Dictionary<string, double[]> { [Name] = [1.5, -2] }, space.Mesh);
        var arrays = XDocument
            .Load(_folder["f.vtu"])
            .Descendants("DataArray")
            .ToDictionary(array => (string)array.Attribute("Name"), array => array.Value.Trim());
        Assert.Equal(
            ("0 0 1.5 -2", "0 2 3 0 3 1", "3 6", "5 5"),
            (arrays[Name], arrays["connectivity"], arrays["offsets"], arrays["types"])
        );
    }
}
