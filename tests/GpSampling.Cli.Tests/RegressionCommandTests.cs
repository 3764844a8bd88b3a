using System.Text.Json.Nodes;
using GpSampling.Harness;

namespace GpSampling.Cli.Tests;

public class RegressionCommandTests : CliTest
{
    [Fact]
    public void TheSpdeOnAMeshTakesARobinBoundary()
    {
        const string Spde = "factor --mesh ~m.msh --operator spde --length 0.3 --method auto --out ~f.gpf";
        File.WriteAllText(Folder["m.msh"], Meshes.SquareAsGmsh(24, "2.2"));
        Assert.Equal(0, (int)Succeed(Spde + " --boundary robin")["totalProbes"]);
        Succeed("variance ~f.gpf --out ~v.npy");
        double[] variances = Read("v.npy").Values;
        Assert.All(variances, variance => Assert.InRange(variance / variances[312], 0.8, 1.2));
        Assert.Contains("--boundary robin", Fail(2, Spde + " --robin left=1"));
    }

    [Fact]
    public void RegressionNeedsAboutAHundredSolvesAndKeepsItsBudget()
    {
        JsonNode report = Succeed("factor --grid 32x32 --periodic --method regression --out ~f.gpf", GoodSolver);
        Assert.Equal("regression", (string)report["method"]);
        Assert.InRange((int)report["totalProbes"], 1, 128);
        Assert.Equal(MockSolver.Covariance.LogDeterminant, (double)report["logDeterminant"], 0.2);
        Assert.Equal(report.ToJsonString(), Succeed("info ~f.gpf").ToJsonString());
        Assert.Contains(
            "budget of 40",
            Fail(3, "factor --grid 32x32 --periodic --method regression --max-solves 40 --out ~f.gpf", GoodSolver)
        );
        Assert.Contains("--rho", Fail(2, "factor --grid 32x32 --periodic --method regression --rho 5 --out ~f.gpf", GoodSolver));
    }

    [Fact]
    public void LoadsGoOutAndResponsesComeIn()
    {
        Succeed("probes --grid 32x32 --periodic --method regression --count 70 --out ~run");
        Assert.Contains("Redo 70 of 70", Fail(2, "recover ~run --out ~f.gpf"));
        Array.ForEach(Directory.GetFiles(Folder["run"], "probe-*"), MockSolver.Respond);
        JsonNode report = Succeed("recover ~run --tol 0.01 --out ~f.gpf");
        using Factor factor = FactorFile.Open(Folder["f.gpf"]);
        Assert.True((bool)report["whitenedErrorIsEstimate"]);
        Assert.InRange((double)report["whitenedError"] / Truth.WhitenedError(factor, MockSolver.Covariance), 0.5, 2);
    }

    [Fact]
    public void PairsMayHaveSeveralUnknowns()
    {
        StandardProblem problem = StandardProblems.Create("elasticity", 12);
        double[] loads = Problems.Gaussian(150 * 288);
        Write("f.npy", loads, 150, 288);
        Write("u.npy", problem.Covariance.Times(loads), 150, 288);
        JsonNode report = Succeed("factor --grid 12x12 --unknowns 2 --loads ~f.npy --responses ~u.npy --out ~f.gpf");
        Assert.Equal((144, 2), ((int)report["sites"], (int)report["unknowns"]));
        Assert.Equal(problem.LogDeterminant(), (double)report["logDeterminant"], 0.1);
        Succeed("sample ~f.gpf --out ~s.vtu");
        Assert.Contains("sample0_2", File.ReadAllText(Folder["s.vtu"]));
        Assert.Contains("144 numbers", Fail(2, "factor --grid 12x12 --loads ~f.npy --responses ~u.npy --out ~f.gpf"));
    }
}
