using System.Text.Json.Nodes;
using GpSampling.Fem;
using GpSampling.Harness;

namespace GpSampling.Cli.Tests;

public class EliminationCommandTests : CliTest
{
    [Fact]
    public void AutoFindsTheMatrixWhichThenNeedsNoSolves()
    {
        JsonNode found = Succeed("factor --grid 32x32 --periodic --method auto --precision-out ~a.mtx --out ~f.gpf", GoodSolver);
        Assert.Equal(("elimination", 0), ((string)found["method"], (int)found["fixed"]));
        Assert.InRange((int)found["totalProbes"], 1, 32);
        Assert.Equal(found.ToJsonString(), Succeed("info ~f.gpf").ToJsonString());
        Assert.Equal(
            MockSolver.Covariance.LogDeterminant,
            Truth.LogDeterminantOfInverse(MatrixMarket.Read(Folder["a.mtx"], 1024)),
            1e-6
        );

        JsonNode given = Succeed("factor --grid 32x32 --periodic --precision ~a.mtx --method auto --out ~g.gpf");
        Assert.Equal(("elimination", 0), ((string)given["method"], (int)given["totalProbes"]));
        Assert.Equal(MockSolver.Covariance.LogDeterminant, (double)given["logDeterminant"], 0.2);
    }

    [Fact]
    public void AMatrixNeedsNoSites()
    {
        SparseMatrix matrix = Problems.Dirichlet([20, 20]);
        MatrixMarket.Write(Folder["a.mtx"], matrix);
        JsonNode report = Succeed("factor --precision ~a.mtx --out ~f.gpf");
        Assert.Equal("elimination", (string)report["method"]);
        Assert.Equal(Truth.LogDeterminantOfInverse(matrix), (double)report["logDeterminant"], 0.15);
        Succeed("sample ~f.gpf --out ~s.npy");
        Assert.Equal(400, Read("s.npy").Values.Length);
    }

    [Fact]
    public void TheLogDeterminantAndTheVariancesComeWithTheirErrors()
    {
        SparseMatrix matrix = Problems.Dirichlet([20, 20]);
        MatrixMarket.Write(Folder["a.mtx"], matrix);
        const string Factor = "factor --grid 20x20 --precision ~a.mtx --tol 0.1 --out ~f.gpf --logdet-error ";
        JsonNode report = Succeed(Factor + "0.02");
        Assert.InRange((double)report["logDeterminantError"], 0.01, 0.02);
        Assert.Equal(Truth.LogDeterminantOfInverse(matrix), (double)report["correctedLogDeterminant"], 0.06);
        Assert.Contains("--logdet-error is not met", Warned(Factor + "1e-9").Warnings);
        Assert.Contains("positive", Fail(2, Factor + "0"));

        Assert.Equal(0, (double)Succeed("variance ~f.gpf --tol 0.02 --out ~v.npy")["error"]);
        Assert.Contains("0.02 for 2%", Fail(2, "variance ~f.gpf --tol 2 --out ~v.npy"));
    }

    [Theory]
    [InlineData("2 3 1", "", "must be square")]
    [InlineData("90000000 90000000 1", "", "cannot fill a diagonal")]
    [InlineData("1 1 1", " --method recovery", "needs sites")]
    public void AMatrixWithoutSitesIsChecked(string header, string more, string cause)
    {
        File.WriteAllText(Folder["a.mtx"], $"%%MatrixMarket matrix coordinate real general\n{header}\n1 1 2\n");
        Assert.Contains(cause, Fail(2, $"factor --precision ~a.mtx --out ~f.gpf{more}"));
    }

    [Theory]
    [InlineData("auto", "0\n1\n2\n")]
    [InlineData("regression", "unknown\r\n2, 1, 0 # a corner\r\n")]
    [InlineData("recovery", "[0 1 2]")]
    public void NamedUnknownsAreFixedInEveryMethod(string method, string list)
    {
        MatrixMarket.Write(Folder["a.mtx"], Problems.Dirichlet([20, 20]));
        File.WriteAllText(Folder["fixed.txt"], list);
        JsonNode report = Succeed($"factor --grid 20x20 --precision ~a.mtx --fixed ~fixed.txt --method {method} --out ~f.gpf");
        Assert.Equal((3, 397), ((int)report["fixed"], (int)report["rank"]));
        Assert.Equal(
            Truth.LogDeterminantOfInverse(Problems.Dirichlet([20, 20], 0, 1, 2)),
            (double)report["logDeterminant"],
            0.15
        );
        Succeed("sample ~f.gpf --out ~s.npy");
        Assert.Equal(3, Read("s.npy").Values.TakeWhile(value => value == 0).Count());
    }

    [Theory]
    [InlineData("400", "from 0 to 399")]
    [InlineData("1\n2.5", "2.5")]
    [InlineData("1\nleft", "line 2")]
    [InlineData("NaN\n1", "NaN")]
    public void ABadListIsNamed(string list, string cause)
    {
        MatrixMarket.Write(Folder["a.mtx"], Problems.Dirichlet([20, 20]));
        File.WriteAllText(Folder["fixed.txt"], list);
        Assert.Contains(cause, Fail(2, "factor --grid 20x20 --precision ~a.mtx --fixed ~fixed.txt --method auto --out ~f.gpf"));
    }

    [Fact]
    public void AClusterNeedsTwoDozenLoadsAndKeepsItsBoundary()
    {
        SparseMatrix matrix = Problems.Dirichlet([20, 20]).Changed((i, j, value) => i != 7 ? value : (i == j ? 1 : 0));
        var solver = new DenseOperator(matrix.Dense().Inverse());
        Write("fixed.npy", [7], 1);
        Succeed("probes --grid 20x20 --method auto --count 24 --fixed ~fixed.npy --out ~run");
        for (int number = 0; number < 24; number++)
            Write($"run/response-{number:D5}.npy", solver.Times(Read($"run/probe-{number:D5}.npy").Values), 400);
        JsonNode report = Succeed("recover ~run --tol 0.01 --out ~f.gpf");
        Assert.Equal(("elimination", 1), ((string)report["method"], (int)report["fixed"]));
        Assert.Equal(Truth.LogDeterminantOfInverse(Problems.Dirichlet([20, 20], 7)), (double)report["logDeterminant"], 0.1);
    }

    [Fact]
    public void TheSpdeOnAMeshIsEliminatedFromItsOwnMatrix()
    {
        File.WriteAllText(Folder["m.msh"], Meshes.SquareAsGmsh(20, "2.2"));
        Succeed("factor --mesh ~m.msh --operator spde --length 0.3 --variance 2 --method elimination --out ~f.gpf");
        using Factor factor = FactorFile.Open(Folder["f.gpf"]);
        var solver = new MeshSpde(new FemSpace(Mesh.ReadGmsh(Folder["m.msh"])), length: 0.3, variance: 2);
        Assert.InRange(Math.Max(Truth.WhitenedError(factor, solver), Truth.OperatorError(factor, solver)), 0, 0.01);
    }
}
