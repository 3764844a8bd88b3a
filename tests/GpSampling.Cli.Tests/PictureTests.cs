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
            new Band("v", [.. places.Chunk(2).Select(place => place[0] + (3 * place[1]))])
        );

        // The map is 640 pixels wide inside its margins, and the palette grows greener with the value.
        using var picture = SKBitmap.Decode(Folder["m.png"]);
        Assert.Equal((640 + 210, 640 + 100), (picture.Width, picture.Height));
        byte[] corners =
        [
            .. new[] { (100, 670), (720, 670), (100, 50), (720, 50) }.Select(at => picture.GetPixel(at.Item1, at.Item2).Green),
        ];
        Assert.Equal(corners.Distinct().Order(), corners);
        Assert.InRange(corners[^1], 200, 240);
    }
}
