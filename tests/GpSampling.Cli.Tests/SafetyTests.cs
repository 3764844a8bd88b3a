using System.Diagnostics;
using System.Runtime.Versioning;

namespace GpSampling.Cli.Tests;

/// <summary>Options that must not be misread, and files that must not be harmed.</summary>
public class SafetyTests : CliTest
{
    private const string Table = "x,v\n0,1\n1,3\n2,2\n4,5\n";
    private const string Factor = "factor --grid 8 --kernel matern --length 0.2 --out ~f.gpf";

    [Theory]
    [InlineData("--nu 1,5")]
    [InlineData("--tol 0,01")]
    [InlineData("--variance NaN")]
    [InlineData("--neighbors 1,0")]
    public void NumbersInOptionsAreStrict(string option) => Assert.Contains(option.Split(' ')[1], Fail(2, $"{Factor} {option}"));

    [ProgramFact("ln")]
    public void NoPathToAnInputIsWrittenOver()
    {
        Folder.Write("d.csv", Table);
        Output("ln", Folder["d.csv"], Folder["hard"]);
        File.CreateSymbolicLink(Folder["soft"], "d.csv");
        Directory.CreateSymbolicLink(Folder["here"], ".");
        const string Fit = "fit ~d.csv --coords x --value v --kernel exponential --out ~";
        foreach (string name in (string[])["d.csv", "./d.csv", "hard", "soft", "here/d.csv"])
            Assert.Contains("would write over", Fail(2, Fit + name));
        Assert.Equal(Table, File.ReadAllText(Folder["d.csv"]));

        Output("cp", "-p", Folder["d.csv"], Folder["copy"]);
        Succeed(Fit + "copy");
        Assert.Contains("two outputs", Fail(2, "predict ~copy --at ~d.csv --out ~p.csv --samples 1 --samples-out ~p.csv"));
    }

    [ProgramFact("mkfifo")]
    [UnsupportedOSPlatform("windows")]
    public async Task APipeIsWrittenThroughAndAModeIsKept()
    {
        const UnixFileMode Private = UnixFileMode.UserRead | UnixFileMode.UserWrite;
        File.SetUnixFileMode(Folder.Write("f.gpf", "old"), Private);
        Succeed(Factor);
        Assert.Equal(Private, File.GetUnixFileMode(Folder["f.gpf"]));

        Output("mkfifo", Folder["pipe.csv"]);
        Task<string> reading = Task.Run(() => Output("cat", Folder["pipe.csv"]));
        Succeed("variance ~f.gpf --out ~pipe.csv");
        Assert.Equal(8, (await reading).Count(c => c == '\n'));
        Assert.Equal(0, Checkout.Run("test", "-p", Folder["pipe.csv"]).Code);
    }

    [ProgramFact("sh")]
    [UnsupportedOSPlatform("windows")]
    public void ASolverComesFromThePathAndGetsArgumentsThatLookLikeOurs()
    {
        // The solver notes its arguments. A program of the same name in the current folder would fail.
        File.SetUnixFileMode(Folder.Write("sh", "#!/bin/sh\nexit 9\n"), UnixFileMode.UserRead | UnixFileMode.UserExecute);
        string[] solver =
        [
            "-c",
            "echo \"$@\" > note; exec dotnet \"$0\" solver good",
            Checkout.Assembly("GpSampling.Harness"),
            "--tol=1e-12",
            "--json",
            "-h",
        ];
        var start = new ProcessStartInfo(
            "dotnet",
            [
                Checkout.Assembly("gpsample"),
                .. Words("factor --grid 32x32 --periodic --out ~f.gpf --solver sh"),
                .. solver.SelectMany(word => (string[])["--solver-arg", word]),
            ]
        )
        {
            WorkingDirectory = Folder["."],
        };
        Assert.Equal(0, Checkout.Run(start).Code);
        Assert.Equal("--tol=1e-12 --json -h\n", File.ReadAllText(Folder["note"]));
    }
}
