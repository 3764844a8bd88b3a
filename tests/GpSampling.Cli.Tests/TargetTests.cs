namespace GpSampling.Cli.Tests;

/// <summary>Targets and reference systems that would give a misleading map.</summary>
public class TargetTests : CliTest
{
    [Fact]
    public void ANumberWhereTheDataHadDatesIsShownAsTheDateItMeans()
    {
        Fit("--coords x,y --covariates day,z");
        Folder.Write("at.csv", "x,y,day,z\n1,1,365,2001-01-01\n");
        string warnings = Warned("predict ~m.gpm --at ~at.csv --out ~p.csv").Warnings;
        Assert.Matches("'day' is the number 365.*1971-01-01", warnings);
        Assert.Matches("'z' is the date 2001-01-01, but the data had numbers", warnings);

        Fit("--coords x,y,day");
        const string Box = "predict ~m.gpm --box 0,0,4,4 --cell 2 --out ~p.csv --hold day=";
        Assert.Matches("--hold day is the number 31.*1970-02-01", Warned(Box + "31").Warnings);
        Assert.Contains("no day of the calendar", Warned(Box + "20150304").Warnings);
        Assert.Empty(Warned(Box + "2015-03-04").Warnings);
    }

    [Fact]
    public void AModelWithoutNamesSaysWhichColumnsItTakes()
    {
        using var model = GpModel.Fit(new Observations(Sites.Grid(3, 3), Problems.Gaussian(9)), Kernel.Exponential());
        model.Save(Folder["m.gpm"]);
        const string Predict = "predict ~m.gpm --at ~at.csv --out ~p.csv";
        Folder.Write("at.csv", "id,east,north\n1,0.2,0.7\n");
        Assert.Contains("taken in order: id, east.", Warned(Predict).Warnings);
        Assert.Empty(Warned(Predict + " --coords east,north").Warnings);
        Assert.Equal([0.2, 0.7], Read("p.csv").Values[..2]);

        Folder.Write("at.csv", "id,y,x\n1,0.7,0.2\n");
        Assert.Empty(Warned(Predict).Warnings);
        Assert.Equal([0.2, 0.7], Read("p.csv").Values[..2]);
    }

    [Fact]
    public void APictureAloneIsEnough()
    {
        Fit("--coords x,y");
        Succeed("predict ~m.gpm --box 0,0,4,4 --cell 2 --mean-png ~only.png");
        Assert.True(File.Exists(Folder["only.png"]));
    }

    [Theory]
    [InlineData("--coords x,y", "100,0,104,4", "x is 101 to 103 there")]
    [InlineData("--coords x,y", "4,4,8,8", "^$")]
    [InlineData("--coords east,north", "7000000,300000,7000004,300004", "The order is east, then north")]
    [InlineData("--coords lon,lat --lonlat", "-182,10,-178,14", "^$")]
    [InlineData("--coords lon,lat --lonlat", "0,10,4,14", "lon is 1 to 3 there")]
    public void ABoxFarFromTheDataIsNamed(string columns, string box, string warning)
    {
        Fit(columns);
        Assert.Matches(warning, Warned($"predict ~m.gpm --box {box} --cell 2 --out ~p.csv").Warnings);
    }

    [Theory]
    [InlineData("--coords lon,lat --lonlat", "178,10,182,14", 3857, "is a projection")]
    [InlineData("--coords lon,lat", "178,10,182,14", 27700, "is a projection")]
    [InlineData("--coords east,north", "300000,7000000,300004,7000004", 4258, "is in degrees")]
    [InlineData("--coords north,east", "7000000,300000,7000004,300004", 3067, "--coords east,north")]
    [InlineData("--coords y,x", "0,0,4,4", 4326, "--coords x,y")]
    [InlineData("--coords 4,3", "7000000,300000,7000004,300004", 25833, "is a UTM zone")]
    public void AReferenceSystemThatContradictsTheCoordinatesIsRefused(string columns, string box, int epsg, string cause)
    {
        Fit(columns);
        Assert.Contains(cause, Fail(2, $"predict ~m.gpm --box {box} --cell 2 --out ~p.tif --epsg {epsg}"));
        Assert.False(File.Exists(Folder["p.tif"]));
    }

    [Fact]
    public void ATargetWithoutACovariateIsACellWithoutData()
    {
        Fit("--coords x,y --covariates z");
        Folder.Write("at.csv", "x,y,z\n1,1,0.5\n1,2,0.5\n2,1,1\n2,2,2\n");
        Succeed("predict ~m.gpm --at ~at.csv --out ~whole.npy");
        Folder.Write("at.csv", "x,y,z,v\n1,1,0.5,1\n1,2,NA,1\n2,1,1,1\n2,2,2,1\n");
        var (report, warnings) = Warned("predict ~m.gpm --at ~at.csv --out ~p.npy --samples 2 --samples-out ~s.npy");
        Assert.Equal((4, 1), ((int)report["sites"], (int)report["withoutData"]));
        Assert.NotNull(report["scores"]["rmse"]);
        Assert.Contains("line 3: column 'z' is missing", warnings);
        double[] expected = Read("whole.npy").Values;
        expected.AsSpan(7, 3).Fill(double.NaN);
        Assert.Equal(expected, Read("p.npy").Values, (a, b) => a.Equals(b) || Math.Abs(a - b) < 1e-12);
        Assert.Equal([1, 5], Enumerable.Range(0, 8).Where(i => double.IsNaN(Read("s.npy").Values[i])));

        Succeed("predict ~m.gpm --at ~at.csv --out ~p.asc");
        Assert.StartsWith("NODATA_value -9999.0\n-9999.0 ", string.Join('\n', File.ReadLines(Folder["p.asc"]).Skip(5)));
    }

    [Fact]
    public void CellsBeyondADistanceFromTheDataHaveNone()
    {
        double[][] data = Fit("--coords x,y");
        Succeed("predict ~m.gpm --box -1,-1,5,5 --cell 0.2 --max-distance 0.45 --out ~p.npy");
        Assert.All(Read("p.npy").Values.Chunk(5), row =>
            Assert.Equal(data.Min(site => double.Hypot(site[0] - row[0], site[1] - row[1])) > 0.45, double.IsNaN(row[2]))
        );
    }

    /// <summary>Fits rows in a square of side 4, which is also given in metres, and in degrees across the date line.</summary>
    private double[][] Fit(string columns)
    {
        double[][] sites = [.. Problems.RandomSites(25, 2).Coordinates.ToArray().Select(x => 4 * x).Chunk(2)];
        string Row(double[] p, int i) =>
            $"{p[0]},{p[1]},{3e5 + p[0]},{7e6 + p[1]},{Math.IEEERemainder(178 + p[0], 360)},{10 + p[1]},2015-03-{i + 1:00},{i % 4},{Math.Sin(p[0]) + p[1]}";
        string header = columns.Contains("4,3") ? "x,y,a,b" : "x,y,east,north";
        File.WriteAllLines(Folder["d.csv"], [header + ",lon,lat,day,z,v", .. sites.Select(Row)]);
        Succeed($"fit ~d.csv {columns} --value v --kernel exponential --out ~m.gpm");
        return sites;
    }
}
