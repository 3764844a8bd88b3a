using System.Text.Json.Nodes;

namespace GpSampling.Cli.Tests;

/// <summary>Groups, amounts with zeros, totals and priors.</summary>
public class TermTests : CliTest
{
    private const string Fit = "fit ~survey.csv --coords x,y --kernel exponential --out ~m.gpm --value ";

    public TermTests()
    {
        var random = new Random(4);
        string Row(int row)
        {
            (double x, double y, double depth) = (random.NextDouble(), random.NextDouble(), random.NextDouble());
            double predictor = Math.Sin(4 * x) + depth + (0.4 * (row % 5));
            double amount = CompoundPoisson.Sample(random, Math.Exp(predictor), 3, 1.5);
            return FormattableString.Invariant(
                $"{x},{y},{depth},{(row == 7 ? "" : $"b{row % 5}")},r{row},same,{predictor - 1 + (0.3 * random.NextDouble())},{amount}"
            );
        }

        File.WriteAllLines(Folder["survey.csv"], ["x,y,depth,boat,id,one,level,amount", .. Enumerable.Range(0, 150).Select(Row)]);
        File.WriteAllText(
            Folder["cells.csv"],
            "x,y,depth,boat,area,zone,gap\n0.1,0.1,,b0,7,north,1\n0.5,0.5,0.5,b0,2,south,1\n0.5,0.5,0.5,b4,3,north,\n0.5,0.5,0.5,hired,5,south,1\n0.9,0.9,,b1,1,east,1\n"
        );
    }

    [Fact]
    public void LevelsAndWeightsFollowTheTargetsThatGetData()
    {
        JsonNode fit = Warned(Fit + "level --covariates depth --groups boat").Report;
        Assert.Equal((1, 5), ((int)fit["leftOut"], (int)fit["levels"]["boat"]));
        Assert.InRange(0.4, (double)fit["intervals"]["variance_boat"][0], (double)fit["intervals"]["variance_boat"][1]);

        (JsonNode report, string warnings) = Warned(
            "predict ~m.gpm --at ~cells.csv --out ~p.npy --total --weight area --by zone"
        );
        Assert.Contains("1 new level of 'boat', whose variance is added: 'hired'", warnings);
        Assert.Contains("the total 'north' lacks 1 of its 2 cells", warnings);
        double[][] rows = [.. Read("p.npy").Values.Chunk(5)];
        Assert.Equal(1.6, rows[2][2] - rows[1][2], 0.1);
        Assert.True(rows[3][3] > 3 * rows[1][3]);
        JsonArray totals = report["totals"].AsArray();
        Assert.Equal(["north", "south", "east"], totals.Select(total => (string)total["name"]));
        Assert.Equal(3 * rows[2][2], (double)totals[0]["mean"], 1e-9);
        Assert.Equal(3 * rows[2][3], (double)totals[0]["sd"], 0.1 * rows[2][3]);
        Assert.Equal(((2 * rows[1][2]) + (5 * rows[3][2])) / 7, (double)totals[1]["average"]["mean"], 1e-9);
        Assert.Null(totals[2]["mean"]);

        JsonNode box = Succeed("predict ~m.gpm --box 0,0,1,1 --cell 1 --hold depth=0.5,boat=b4 --total");
        Assert.Equal(rows[2][2], (double)box["totals"][0]["mean"], 1e-9);
    }

    [Fact]
    public void AnAveragedTweedieModelHasUniformResidualsAndSkewedTotals()
    {
        JsonNode fit = Warned(
            Fit
                + "amount --family tweedie --covariates depth --groups boat --average --prior variance_boat=0.3:1,length=0.3:1.5 --plot ~c.png --folds 3"
        ).Report;
        Assert.Equal([0.3, 1], fit["priors"]["variance_boat"].AsArray().Select(number => (double)number));
        Assert.InRange(1.5, (double)fit["intervals"]["power"][0], (double)fit["intervals"]["power"][1]);
        Assert.InRange((double)fit["quantileResiduals"]["distance"], 0, (double)fit["quantileResiduals"]["limit"]);
        JsonNode total = Warned("predict ~m.gpm --at ~cells.csv --total").Report["totals"][0];
        Assert.InRange((double)total["mean"], (double)total["low"], ((double)total["low"] + (double)total["high"]) / 2);
    }

    [Theory]
    [InlineData("level --groups one", "'one' has only one level")]
    [InlineData("level --groups id", "'id' has a level for every row")]
    [InlineData("level --family tweedie", "is a negative amount")]
    [InlineData("level --prior length=3:1 --upper length=2", "prior of length has the median 3, above its upper bound 2")]
    [InlineData("level --groups boat --prior variance_boat=1:1 --lower variance_boat=2", "prior of variance_boat")]
    [InlineData("level --prior length=3", "name=median:width")]
    [InlineData("level --prior range=3:1", "no parameter 'range'")]
    [InlineData("level --prior nu=1:1", "nu is fixed")]
    public void BadInputToAFitIsNamed(string line, string message) => Assert.Contains(message, Fail(2, Fit + line));

    [Theory]
    [InlineData("--total --weight gap", "line 4: column 'gap' is missing")]
    [InlineData("--total --by gap", "line 4: column 'gap' is missing")]
    [InlineData("--total --weight size", "no column 'size'")]
    [InlineData("--weight area --out ~p.csv", "without --total")]
    public void BadInputToATotalIsNamed(string line, string message)
    {
        Succeed(Fit + "level");
        Assert.Contains(message, Fail(2, "predict ~m.gpm --at ~cells.csv " + line));
    }

    [DataFact]
    public void PacificCodReachesTheOptimumOfGlmmTmb()
    {
        static string Row(double[] row) =>
            FormattableString.Invariant($"{row[0]},{row[1]},{Math.Log(row[3]) - 5},{Math.Pow(Math.Log(row[3]) - 5, 2)},{row[4]}");
        double[][] rows = [.. ArrayFile.Read(Path.Combine(Checkout.Data, "pcod.csv"), new()).Values.Chunk(6)];
        File.WriteAllLines(Folder["cod.csv"], ["x,y,z,z2,density", .. rows.Where(row => row[2] == 2017).Select(Row)]);
        JsonNode fit = Warned(
            "fit ~cod.csv --coords x,y --value density --covariates z,z2 --family tweedie --kernel exponential --out ~m.gpm"
        ).Report;
        Assert.Equal(-570.18598, (double)fit["logLikelihood"], 0.001);
        Assert.Equal(9.6199, (double)fit["parameters"]["dispersion"], 0.05);
        Assert.Equal(1.4096, (double)fit["parameters"]["power"], 0.002);
    }
}
