using System.Text.Json.Nodes;

namespace GpSampling.Cli.Tests;

public class SeriesCommandTests : CliTest
{
    [Fact]
    public void ASeriesIsFittedByTheFilterAndPredictsAsTheDenseModel()
    {
        const string Fit = "fit ~d.csv --coords t --value v --kernel matern --nu 1.5";
        double[] noise = Problems.Gaussian(330);
        File.WriteAllLines(
            Folder["d.csv"],
            ["t,v", .. noise.Select((z, i) => $"{i * 7 % 320},{Math.Sin(i * 7 % 320 / 9.0) + (0.3 * z)}")]
        );
        JsonNode filter = Succeed(Fit + " --out ~a.gpm");
        JsonNode dense = Succeed(Fit + " --method exact --out ~b.gpm");
        Assert.Equal(("markov", "markov"), ((string)filter["method"], (string)filter["predictionMethod"]));
        Assert.Equal((double)dense["logLikelihood"], (double)filter["logLikelihood"], 1e-4);
        Succeed("predict ~a.gpm --at ~d.csv --out ~a.npy");
        Succeed("predict ~b.gpm --at ~d.csv --out ~b.npy");
        Assert.All(Read("a.npy").Values.Zip(Read("b.npy").Values), pair => Assert.Equal(pair.Second, pair.First, 1e-3));
        Assert.Contains("no finite state", Fail(2, "fit ~d.csv --coords t --value v --kernel rbf --method markov --out ~c.gpm"));
    }
}
