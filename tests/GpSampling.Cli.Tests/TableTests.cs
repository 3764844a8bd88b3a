using System.IO.Compression;
using System.Text;
using System.Text.Json.Nodes;

namespace GpSampling.Cli.Tests;

public class TableTests : CliTest
{
    private const string Fit = "fit ~d.csv --coords x,y --value v --kernel exponential --out ~m.gpm";
    private const string Rows = "0,0,1.5\n0,1,2.5\n1,0,0.75\n1,1,1.25\n2,1,3\n";

    [Theory]
    [InlineData("\"a\" \"b\"\n\"7\" 1.5 2\n\"9\" 3 4.5\n", "a,b")]
    [InlineData("\"a\"\t\"b\"\n\"1\"\t1.5\t2\n\"2\"\t3\t4.5\n", "a,b")]
    [InlineData("a b\n1 1.5 2\n2 3 4.5\n", "a,b")]
    [InlineData(" a b\n4 1.5 2\n8 3 4.5\n", "a,b")]
    [InlineData("1.5 2 # first\n3 4.5\n", "")]
    [InlineData("a,b\n1.5,2 # checked, twice\n# the end\n3,4.5\n", "a,b")]
    [InlineData("a b\n1.5 2\n#7 8\n3 4.5\n", "a,b")]
    [InlineData("a,b\nkm,mg/kg\n1.5,2\n3,4.5\n", "a,b")]
    [InlineData("Wells, north field\na,b\n1.5,2\n3,4.5\n", "a,b")]
    [InlineData("a,2021\n1.5,2\n3,4.5\n", "a,2021")]
    [InlineData("Wells 1987\n2\nEast\nNorth (m)\n1.5 2\n3 4.5\n", "East,North (m)")]
    [InlineData("Wells\n2 1 1\na\nb\n1.5\t 2\n3   4.5\n", "a,b")]
    public void EveryLineIsDataHeaderOrComment(string text, string names)
    {
        using Table table = Table.Read(Folder.Write("t.txt", text), new());
        Assert.Equal([1.5, 2, 3, 4.5], ArrayFile.All(table).Values);
        Assert.Equal(names, string.Join(',', table.Names ?? []));
    }

    [Theory]
    [InlineData("0,1\n12,40\n7,33\n", "line 1.*header")]
    [InlineData("0\n1.25\n0.5\n", "line 1.*header")]
    [InlineData("a b\n4 1.5 2\n8 3 4.5\n", "line 1.*row names")]
    [InlineData("1.5\n1 2\n3 4\n5 6\n", "line 1.*1 fields")]
    [InlineData("1 2 oops\n3 4\n5 6\n", "line 1.*3 fields")]
    [InlineData("a,b\n1,2\n3,4\na,b\n5,6\n", "line 4")]
    [InlineData("a,b\n1,2\n3,\"4\n5,6\n", "line 3.*quote")]
    [InlineData("a,b\n1,03/04/2021\n2,05/04/2021\n", "line 2.*two ways")]
    [InlineData("a,b\n1,2021-02-28\n2,2021-02-30\n", "line 3.*not a date")]
    public void WhatCouldBeMisreadIsRefused(string text, string pattern) =>
        Assert.Matches(
            pattern,
            Assert.Throws<InvalidDataException>(() => ArrayFile.Read(Folder.Write("t.txt", text), new())).Message
        );

    [Fact]
    public void TheUserOrTheDataSettleAHeaderOfNumbers()
    {
        string path = Folder.Write("t.txt", "0\n1.25\n0.5\n");
        Assert.Equal([1.25, 0.5], ArrayFile.Read(path, new(HasHeader: true)).Values);
        Assert.Equal([0, 1.25, 0.5], ArrayFile.Read(path, new(HasHeader: false)).Values);
        Assert.Equal([0, 0.5, 1], ArrayFile.Read(Folder.Write("t.txt", "0\n0.5\n1\n"), new()).Values);
    }

    [Fact]
    public void DatesCountInDaysWhateverTheirZone() =>
        Assert.Equal(
            [1, 365.5, 365.25],
            ArrayFile.Read(Folder.Write("t.csv", "when\n1970-01-02\n1971-01-01 12:00\n1971-01-01T08:00:00+02:00\n"), new()).Values
        );

    [Fact]
    public void TheReportSaysWhatWasReadAndSkipped()
    {
        Folder.Write("d.csv", "Survey\n\nname,\"X, m\",y,v\n# a note\n#1," + Rows.Replace("\n", "\nA,")[..^2]);
        JsonNode read = Succeed("fit ~d.csv --value v --kernel exponential --out ~m.gpm", "--coords", "X, m,y")["read"];
        Assert.Equal(
            """{"rows":5,"columns":4,"names":["name","X, m","y","v"],"headerLines":[3],"skipped":{"titleLines":[1],"comments":1,"blankLines":1,"rowNames":false}}""",
            read.ToJsonString()
        );
        Assert.Equal(5, (int)Succeed("predict ~m.gpm --at ~d.csv --out ~p.csv")["sites"]);
    }

    [Fact]
    public void CodesAndTotalsAreNamedByTheirRow()
    {
        Folder.Write("d.csv", "x,y,v\n" + Rows + "2,2,-999\n3,2,1.0E+31\n");
        Assert.Matches("line 7 .*-999 looks like a code(.|\n)*line 8 ", Warned(Fit).Warnings);
        Assert.Equal(2, (int)Succeed(Fit + " --missing -999,1e31")["leftOut"]);
        Folder.Write("d.csv", "x,y,v\n" + Rows + "3,2,9\n");
        Assert.Matches("line 7 .*'v'.* total", Warned(Fit).Warnings);
        Folder.Write("d.csv", "x,y,v\n" + Rows);
        Assert.DoesNotContain("line", Warned(Fit).Warnings);
    }

    [Fact]
    public void ColumnsAreFoundByTheirNames()
    {
        Folder.Write("d.csv", "x,y,v\n" + Rows);
        Succeed(Fit.Replace("x,y", "1,2"));
        Folder.Write("at.csv", "id,x,y\n55,0.5,3\n");
        Succeed("predict ~m.gpm --at ~at.csv --out ~p.csv");
        Assert.Equal([0.5, 3], Read("p.csv").Values[..2]);

        Folder.Write("at.csv", "Latitude,Longitude\n0,90\n");
        Succeed("factor --points ~at.csv --lonlat --kernel exponential --length 1 --out ~f.gpf");
        using Factor factor = FactorFile.Open(Folder["f.gpf"]);
        Assert.Equal([0, 6371.0088, 0], factor.Sites.Coordinates.ToArray());
    }

    [Fact]
    public void GzipIsReadWholeOrNotAtAll()
    {
        using var packed = new MemoryStream();
        using (var zip = new GZipStream(packed, CompressionLevel.Optimal))
            zip.Write(Encoding.UTF8.GetBytes(string.Join('\n', Problems.Gaussian(5000))));
        File.WriteAllBytes(Folder["t.csv.gz"], packed.ToArray());
        Assert.Equal(Problems.Gaussian(5000), Read("t.csv.gz").Values);
        File.WriteAllBytes(Folder["t.csv.gz"], packed.ToArray()[..20_000]);

        // The check is part of the tool's runtime configuration, so it needs a process of its own.
        string[] command = Words("factor --points ~t.csv.gz --kernel exponential --length 1 --out ~f.gpf");
        (int code, _, string error) = Checkout.Run("dotnet", [Checkout.Assembly("gpsample"), .. command]);
        Assert.Equal(2, code);
        Assert.Contains("cut short", error);
    }

    [Fact]
    public void ReadingAllocatesLittleMoreThanTheNumbers()
    {
        File.WriteAllLines(Folder["t.csv"], Problems.Gaussian(1_500_000).Chunk(3).Select(row => string.Join(',', row)));
        long Allocated(int _)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            Assert.Equal(1_500_000, Read("t.csv").Values.Length);
            return GC.GetAllocatedBytesForCurrentThread() - before;
        }

        // Beside other tests a single count is now and then far too high.
        Assert.InRange(Enumerable.Range(0, 3).Min(Allocated), 0, 2L * sizeof(double) * 1_500_000);
    }
}
