using System.Text;
using System.Text.Json.Nodes;
using MathNet.Numerics.Distributions;
using SkiaSharp;

namespace GpSampling.Cli.Tests;

public class PictureTests : CliTest
{
    [Fact]
    public void AMapOfTheEquatorIsSquareWithNorthUpAndEastRight()
    {
        double[] places = [.. Sites.Grid(20, 20).Coordinates.ToArray().Select(x => (10 * x) - 5)];
        var sites = Sites.FromLongitudeLatitude(places);
        MapPlot.Write(
            Folder["m.png"],
            Chart.Of(sites),
            [.. places.Chunk(2).Select(place => place[0] + (3 * place[1]))],
            new Caption("A slope", "v")
        );

        // The map is 640 pixels wide inside its margins, and the palette grows greener with the value.
        using var picture = SKBitmap.Decode(Folder["m.png"]);
        Assert.Equal((640 + 220, 640 + 120), (picture.Width, picture.Height));
        byte[] corners =
        [
            .. new[] { (110, 690), (730, 690), (110, 70), (730, 70) }.Select(at => picture.GetPixel(at.Item1, at.Item2).Green),
        ];
        Assert.Equal(corners.Distinct().Order(), corners);
        Assert.InRange(corners[^1], 200, 240);
    }

    [Fact]
    public void AFlatFieldIsColouredAndACellWithoutDataIsBlank()
    {
        MapPlot.Write(Folder["m.png"], Chart.Of(Sites.Grid(2, 2)), [double.NaN, 7, 7, 7], new Caption("Flat", "v"));
        using var picture = SKBitmap.Decode(Folder["m.png"]);
        Assert.Equal(SKColors.White, picture.GetPixel(200, 600));
        Assert.InRange(picture.GetPixel(600, 200).Green, 130, 160);
    }

    [Theory]
    [InlineData(true, 130, 160)]
    [InlineData(false, 0, 20)]
    public void ASkewedResponseGetsAMarkedLogScale(bool isResponse, int leastGreen, int mostGreen)
    {
        // In logarithms, 100 lies halfway between the ends.
        MapPlot.Write(
            Folder["m.png"],
            Chart.Of(Sites.Grid(2, 2)),
            [1, 10_000, 100, 100],
            new("Skewed", "v") { IsResponse = isResponse }
        );
        using var picture = SKBitmap.Decode(Folder["m.png"]);
        Assert.InRange(picture.GetPixel(600, 200).Green, leastGreen, mostGreen);
        Assert.Equal(
            isResponse,
            Encoding.UTF8.GetString(File.ReadAllBytes(Folder["m.png"])).Contains("log scale", StringComparison.Ordinal)
        );
    }

    [Fact]
    public void PicturesNameTheirVariableAndScaleInTheirOwnFont()
    {
        Folder.Write("d.csv", "x,y,Blei µg\n0,0,1.5\n0,1,25\n1,0,0.75\n1,1,12\n2,1,30\n");
        Succeed("fit ~d.csv --coords x,y --value 3 --transform log --kernel exponential --out ~m.gpm");
        const string Predict = "predict ~m.gpm --box 0,0,2,1 --cell 0.25 --out ~p.csv --exceedance-png ~e.png";
        Assert.Contains("without --exceed", Fail(2, Predict));
        Succeed(Predict + " --exceed 20 --mean-png ~m.png --response-png ~r.png");
        string Text(string name) => Encoding.UTF8.GetString(File.ReadAllBytes(Folder[name]));
        Assert.Contains("Predicted Blei µg, on the natural log scale", Text("m.png"), StringComparison.Ordinal);
        Assert.Contains("Expected Blei µg", Text("r.png"), StringComparison.Ordinal);
        Assert.Contains("Probability that Blei µg exceeds 20", Text("e.png"), StringComparison.Ordinal);

        using var picture = SKBitmap.Decode(Folder["r.png"]);
        Assert.InRange(picture.Pixels.Take(picture.Width * 30).Count(pixel => pixel.Red < 100), 200, 2000);
        Assert.StartsWith("Inter", ScottPlot.Fonts.GetTypeface(ScottPlot.Fonts.Default, bold: false, italic: false).FamilyName);
    }

    [Theory]
    [InlineData("bernoulli", "binomial", true)]
    [InlineData("binomial", "binomial --trials n", true)]
    [InlineData("poisson", "poisson --exposure n", true)]
    [InlineData("scattered", "negative-binomial", true)]
    [InlineData("gamma", "gamma", true)]
    [InlineData("student", "student", true)]
    [InlineData("zeros", "poisson", false)]
    public void QuantileResidualsPassATrueFamilyAndFailAWrongOne(string truth, string family, bool passes)
    {
        var random = new Random(3);
        double Draw(double eta) =>
            truth switch
            {
                "bernoulli" => Bernoulli.Sample(random, 1 / (1 + Math.Exp(-eta))),
                "binomial" => Binomial.Sample(random, 1 / (1 + Math.Exp(-eta)), 50),
                "poisson" => Poisson.Sample(random, 50 * Math.Exp(eta)),
                "scattered" => Poisson.Sample(random, 5 * Math.Exp(eta) * Gamma.Sample(random, 2, 2)),
                "gamma" => Math.Exp(eta) * Gamma.Sample(random, 3, 3),
                "student" => StudentT.Sample(random, eta, 0.4, 4),
                _ => random.Next(2) * Poisson.Sample(random, 20 * Math.Exp(eta)),
            };

        // Ten rows a station keep the fit small.
        double[] field = Problems.Gaussian(30);
        File.WriteAllLines(
            Folder["d.csv"],
            ["x,n,v", .. Enumerable.Range(0, 300).Select(i => $"{i / 10},50,{Draw(0.7 * field[i / 10])}")]
        );
        JsonNode check = Succeed(
            $"fit ~d.csv --coords x --value v --kernel exponential --family {family} --plot ~f.png --out ~m.gpm"
        )["quantileResiduals"];
        Assert.Equal(passes, (double)check["distance"] < (double)check["limit"]);
        Assert.Equal(passes, Math.Abs((double)check["rms"] - 1) < 0.12);
    }
}
