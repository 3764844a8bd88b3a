using System.Text.Json.Nodes;

namespace GpSampling.Cli.Tests;

public class FactorCommandTests : CliTest
{
    [Fact]
    public void AnInternalErrorIsNotTheUsers()
    {
        Assert.Equal(1, App.ExitCode(Xunit.Record.Exception(() => Array.Empty<int>().Max()), default));
        Assert.Equal(1, App.ExitCode(Xunit.Record.Exception(() => new List<int>()[3]), default));
        Assert.Equal(2, App.ExitCode(Xunit.Record.Exception(() => Sites.Grid(0)), default));
    }

    [Theory]
    [InlineData("--grid 20x25 " + Matern, "compact")]
    [InlineData("--grid 20x25 --kernel squared-exponential --length 0.2", "kronecker")]
    [InlineData("--grid 500 --kernel squared-exponential --length 0.2 --nugget 1e-6", "pivoted")]
    public void AKernelIsSampledAsThroughItsFile(string kernel, string method)
    {
        Assert.Equal(method, (string)Succeed($"factor {kernel} --out ~f.gpf")["method"]);
        Succeed("sample ~f.gpf --count 3 --seed 5 --out ~saved.npy");
        Assert.Equal(method, (string)Succeed($"sample {kernel} --count 3 --seed 5 --out ~direct.npy")["factor"]["method"]);
        Assert.Equal([3, 500], Read("direct.npy").Shape);
        Assert.Equal(Read("saved.npy").Values, Read("direct.npy").Values);
    }

    private const string Matern = "--kernel matern --nu 0.5 --length 0.2";

    [Theory]
    [InlineData(Matern, "compact")]
    [InlineData(Matern + " --basis haar --supernodes on", "recovery")]
    [InlineData("--covariance ~c.npy --probing batch --threads 1", "recovery")]
    [InlineData("--covariance ~c.npy --method compact --single", "compact")]
    public void AFactorIsBuiltDescribedAppliedAndSampled(string source, string method)
    {
        DenseOperator covariance = DenseOperator.Matern(Sites.Grid(20, 25), 0.5, 0.2);
        Write("c.npy", covariance.Matrix.ToRowMajorArray(), 500, 500);
        JsonNode report = Succeed($"factor --grid 20x25 {source} --out ~f.gpf");
        Assert.Equal(method, (string)report["method"]);
        Assert.Equal(covariance.LogDeterminant, (double)report["logDeterminant"], 0.1);
        Assert.True(JsonNode.DeepEquals(report, Succeed("info ~f.gpf")));

        double[] x = Problems.Gaussian(500);
        Write("x.npy", x, 500);
        Succeed("apply ~f.gpf --op covariance --in ~x.npy --out ~y.csv");
        Succeed("apply ~f.gpf --op precision --in ~y.csv --out ~back.npy");
        Assert.Equal(covariance.Times(x), Read("y.csv").Values, (a, b) => Math.Abs(a - b) < 0.2);
        Assert.Equal(x, Read("back.npy").Values, (a, b) => Math.Abs(a - b) < 1e-9);

        Succeed("sample ~f.gpf --count 40 --seed 5 --out ~all.npy");
        Succeed("sample ~f.gpf --count 2 --seed 5 --first 31 --threads 1 --out ~two.csv");
        Assert.Equal([40, 500], Read("all.npy").Shape);
        Assert.Equal(Read("all.npy").Values[(31 * 500)..(33 * 500)], Read("two.csv").Values);
        Succeed("variance ~f.gpf --out ~v.npy");
        Assert.All(Read("v.npy").Values, variance => Assert.Equal(1, variance, 0.02));
        Succeed("sample ~f.gpf --out ~s.png");
        Assert.Equal("PNG"u8.ToArray(), File.ReadAllBytes(Folder["s.png"])[1..4]);
    }

    [Fact]
    public void AMeshIsRecoveredCompressedAndWrittenForParaView()
    {
        Folder.Write("m.msh", Meshes.SquareAsGmsh(24, "4.1"));
        var space = new Fem.FemSpace(Meshes.Square(24), "left");
        double exact = Truth.LogDeterminantOfInverse(
            space.Laplace(robin: new Dictionary<string, Fem.Coefficient> { ["right"] = _ => 2 })
        );
        Assert.Equal(
            exact,
            (double)Succeed("factor --mesh ~m.msh --dirichlet left --robin right=2 --out ~f.gpf")["logDeterminant"],
            0.12
        );
        Assert.Equal(exact, (double)Succeed("compress ~f.gpf --neighbors 60 --out ~c.gpf")["logDeterminant"], 0.12);
        Assert.Contains("best error", Fail(3, "compress ~f.gpf --neighbors 2 --out ~c.gpf"));
        Succeed("sample ~c.gpf --count 2 --mesh ~m.msh --out ~s.vtu");
        Assert.Contains("NumberOfPoints=\"625\"", File.ReadAllText(Folder["s.vtu"]));
        Assert.Contains("Dirichlet", Fail(3, "factor --mesh ~m.msh --out ~f.gpf"));
        Assert.Equal(625, (int)Succeed("factor --mesh ~m.msh --operator spde --length 0.3 --out ~f.gpf")["sites"]);
    }

    [Fact]
    public void ALowRankFactorHasNoDeterminantAndRefusesSolves()
    {
        JsonNode report = Succeed($"factor --grid 16x16 {Matern} --method recovery --rank 20 --out ~f.gpf");
        Assert.Equal((20, null, null), ((int)report["probes"], report["logDeterminant"], report["whitenedError"]));
        Write("x.npy", new double[256], 256);
        Assert.Contains("rank 20", Fail(2, "apply ~f.gpf --op whiten --in ~x.npy --out ~y.npy"));
    }

    [Theory]
    [InlineData(2, "--grid 8x8", "exactly one")]
    [InlineData(2, "--grid 8xx " + Matern, "--grid")]
    [InlineData(2, "--grid 8x8 --method compact --rho 3 " + Matern, "--rho does not apply")]
    [InlineData(2, "--grid 8x8 --tol 0 " + Matern, "tolerance")]
    [InlineData(2, "--grid 8x8 --threads 0 " + Matern, "threads")]
    [InlineData(2, "--grid 8x8 --colour red " + Matern, "--colour")]
    [InlineData(2, "--grid 100000x100000 " + Matern, "100,000,000")]
    [InlineData(2, "--grid 300x300 --max-memory 1MB " + Matern, "limit")]
    [InlineData(2, "--points ~absent.csv " + Matern, "absent.csv")]
    [InlineData(3, "--grid 30x30 --kernel squared-exponential --length 1 --method compact", "nugget")]
    [InlineData(3, "--grid 20x20 --method recovery --tol 1e-18 " + Matern, "best error")]
    [InlineData(4, "--grid 8x8 --solver ~absent", "did not start")]
    public void FailuresGiveOneMessageAndLeaveTheOlderFile(int code, string arguments, string cause)
    {
        Folder.Write("f.gpf", "older");
        Assert.Contains(cause, Fail(code, $"factor {arguments} --out ~f.gpf"));
        Assert.Equal("older", File.ReadAllText(Folder["f.gpf"]));
    }

    [Fact]
    public void ATerminalGetsAProgressBar()
    {
        using StringWriter output = new();
        using StringWriter error = new();
        Assert.Equal(
            0,
            App.Run(Words($"factor --grid 16x16 {Matern} --method recovery --out ~f.gpf"), output, error, showProgress: true)
        );
        Assert.Matches(@"\r\[#+\.+\] \d+/\d+ probes", error.ToString());
        Assert.Matches(@"log-determinant +-\d+\.\d+", output.ToString());
    }

    [ProgramFact("sh")]
    public void RunningOutOfRoomLeavesTheOlderFile()
    {
        Folder.Write("f.gpf", "older");
        (int code, _, string error) = Checkout.Run(
            "sh",
            [
                "-c",
                "trap '' XFSZ; ulimit -f 200; DOTNET_EnableWriteXorExecute=0 exec \"$@\"",
                "sh",
                "dotnet",
                Checkout.Assembly("gpsample"),
                .. Words($"factor --grid 64x64 {Matern} --out ~f.gpf"),
            ]
        );
        Assert.True(code == 2, error);
        Assert.Equal("older", File.ReadAllText(Assert.Single(Directory.GetFiles(Folder.Folder))));
    }
}
