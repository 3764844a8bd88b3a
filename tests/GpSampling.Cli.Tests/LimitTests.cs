using System.Diagnostics;
using System.IO.Compression;

namespace GpSampling.Cli.Tests;

/// <summary>Input beyond a limit is refused by it, under a cap on memory, and nothing is left behind.</summary>
public class LimitTests : CliTest
{
    private const string Fit = " --coords x,y --value v --kernel exponential --out ~m.gpm";

    [Fact]
    public void AGzipFileIsUnpackedOnlyToTheLimit()
    {
        // Members of a gzip file may follow each other.
        using var member = new MemoryStream();
        using (var zip = new GZipStream(member, CompressionLevel.SmallestSize))
            zip.Write([.. new byte[1_000_000], (byte)'\n']);
        File.WriteAllBytes(Folder["d.csv.gz"], [.. Enumerable.Repeat(member.ToArray(), 1000).SelectMany(bytes => bytes)]);
        Assert.Contains("unpacks to more than 256 MB", Capped("fit ~d.csv.gz" + Fit));
    }

    [Fact]
    public void ALongLineIsRefusedWithoutBeingHeld()
    {
        using (FileStream file = File.OpenWrite(Folder.Write("d.csv", "x,y,v\n1,2,3\n")))
            file.SetLength(Limits.LineBytes + 1_000_000);
        Assert.Contains("line longer than the limit of 256 MB", Capped("fit ~d.csv" + Fit));
    }

    [Fact]
    public void ABoxIsRefusedByItsCellsOrTheirMemory()
    {
        Folder.Write("d.csv", "x,y,v\n0,0,1.5\n0,1,2.5\n1,0,0.75\n1,1,1.25\n");
        Succeed("fit ~d.csv" + Fit);
        Assert.Matches(
            "4000 x 4000 cells.*limit of memory is 134.2 MB",
            Capped("predict ~m.gpm --box 0,0,4,4 --cell 0.001 --out ~p.tif")
        );
        Assert.Contains("limit of 100,000,000", Fail(2, "predict ~m.gpm --box 0,0,4,4 --cell 0.0001 --out ~p.tif"));
    }

    [ProgramFact("sh")]
    public void ATemporaryFileHasNoNameToLeaveBehind()
    {
        using FileStream file = InputFile.Temporary();
        Assert.False(File.Exists(file.Name));
    }

    [Fact]
    public void ASweepTakesOnlyWhatThisRunLeft()
    {
        string older = Folder.Write("out.csv.aaaaaaaa.aaa.tmp", "");
        var leftovers = new Leftovers();
        leftovers.Watch(Folder["out.csv"]);
        string other = Folder.Write("out2.csv.bbbbbbbb.bbb.tmp", "");
        Folder.Write("out.csv.cccccccc.ccc.tmp", "");
        leftovers.Sweep();
        Assert.Equal([older, other], Directory.GetFiles(Path.GetDirectoryName(older)).Order(StringComparer.Ordinal));
    }

    private string Capped(string line)
    {
        string temporary = Directory.CreateDirectory(Folder["tmp"]).FullName;
        var start = new ProcessStartInfo("dotnet", [Checkout.Assembly("gpsample"), .. Words(line)]);
        start.Environment["DOTNET_GCHeapHardLimit"] = "0x8000000";
        start.Environment["TMPDIR"] = temporary;
        (int code, _, string error) = Checkout.Run(start);
        Assert.Equal(2, code);
        Assert.Empty(Directory.GetFileSystemEntries(temporary));
        return error;
    }
}
