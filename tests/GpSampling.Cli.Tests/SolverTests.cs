using System.Diagnostics;
using GpSampling.Harness;

namespace GpSampling.Cli.Tests;

public class SolverTests : CliTest
{
    private const string Command = "factor --grid 32x32 --periodic --out ~f.gpf --solver dotnet";

    [Theory]
    [InlineData("good")]
    [InlineData("chatty")]
    [InlineData("banner")]
    [InlineData("checking")]
    [InlineData("pausing")]
    public void ASolverProcessIsRecoveredAndItsArgumentsStayText(string behavior)
    {
        string[] awkward = ["two words", "$(touch x); `y` \"z\"", "@file", "--flag"];
        Assert.Equal(
            MockSolver.Covariance.LogDeterminant,
            (double)Succeed(Command, Solver([behavior, Folder["note"], .. awkward]))["logDeterminant"],
            0.2
        );
        Assert.Equal(awkward, File.ReadAllLines(Folder["note"])[1..]);
    }

    [Theory]
    [InlineData("exit", "code 7")]
    [InlineData("noisy-exit", "out of licences")]
    [InlineData("stall", "--solver-timeout")]
    [InlineData("short", "bytes and then nothing")]
    [InlineData("long", "more than")]
    [InlineData("nan", "NaN at site 3")]
    public void AFailingSolverGivesExitFourAndLeavesNoChild(string behavior, string cause)
    {
        Assert.Contains(
            cause,
            Fail(4, Command + (behavior is "stall" or "short" ? " --solver-timeout 6" : ""), Solver(behavior, Folder["note"]))
        );
        AssertSolverIsGone();
    }

    [Theory]
    [InlineData("good", "30x30", "Check that its size is 900")]
    [InlineData("good", "33x33", "Check that its size is 1089")]
    [InlineData("checking", "64x64", "code 9.*I have 1024 unknowns, not 4096")]
    public void AnotherSizeIsNamedWithoutWaitingForTheTimeout(string behavior, string grid, string cause)
    {
        string message = Fail(4, Command.Replace("32x32", grid) + " --method regression", Solver(behavior, Folder["note"]));
        Assert.Matches(cause, message);
        Assert.DoesNotContain("--solver-timeout", message);
        AssertSolverIsGone();
    }

    [Fact]
    public void ANoticeGoesToStandardErrorWithoutATerminal()
    {
        Write("sites.npy", Problems.RandomSites(1024, 2).Coordinates.ToArray(), 1024, 2);
        string warnings = Warned(
            "factor --points ~sites.npy --method auto --out ~f.gpf --solver dotnet",
            Solver("good")
        ).Warnings;
        Assert.Matches(@"^gpsample: warning: .*order of its unknowns.*\n.*exact factor.*about 1,\d{3}", warnings);
    }

    [ProgramFact("sh")]
    public void AnInterruptStopsTheRunAndTheSolver()
    {
        // A shell starts background jobs with SIGINT ignored, and then no handler may be installed for it.
        bool ignored = Checkout.Run("sh", "-c", "kill -INT $$").Code == 0;
        using Process run = Checkout.Start(
            "dotnet",
            [Checkout.Assembly("gpsample"), .. Words(Command), .. Solver("stall", Folder["note"])]
        );
        Assert.True(
            SpinWait.SpinUntil(
                () => File.Exists(Folder["note"]) && new FileInfo(Folder["note"]).Length > 0,
                TimeSpan.FromMinutes(1)
            )
        );
        Checkout.Run("sh", "-c", $"kill -{(ignored ? "TERM" : "INT")} {run.Id}");
        Assert.True(run.WaitForExit(TimeSpan.FromSeconds(30)));
        Assert.Equal(130, run.ExitCode);
        AssertSolverIsGone();
    }

    [Theory]
    [InlineData("haar")]
    [InlineData("points")]
    public void BadResponsesAreNamedAndOnlyTheyNeedRedoing(string basis)
    {
        Succeed($"probes --grid 32x32 --periodic --rho 5.7 --basis {basis} --out ~p");
        Array.ForEach(Directory.GetFiles(Folder["p"], "probe-*"), MockSolver.Respond);
        void Redo(int number) => MockSolver.Respond(Folder[$"p/probe-{number:D5}.npy"]);
        File.Delete(Folder["p/response-00007.npy"]);
        Write("p/response-00100.npy", [1, 2], 2);
        Assert.Matches("Redo 2 of.*00007.npy is missing.*00100.npy must hold", Fail(2, "recover ~p --out ~f.gpf"));
        Array.ForEach([7, 100], Redo);
        foreach (int number in (int[])[3, 250])
        {
            Write(
                $"p/response-{number:D5}.npy",
                [
                    .. Read($"p/response-{number:D5}.npy")
                        .Values.Zip(Read("p/response-00200.npy").Values, (own, other) => (1.3 * own) + other),
                ],
                1024
            );
            Assert.Contains($"response-{number:D5}.npy", Fail(2, "recover ~p --out ~f.gpf"));
            Redo(number);
        }

        Assert.Equal(MockSolver.Covariance.LogDeterminant, (double)Succeed("recover ~p --out ~f.gpf")["logDeterminant"], 0.2);
        Assert.Contains("already holds", Fail(2, "probes --grid 32x32 --rho 4 --out ~p"));
    }

    [ProgramFact("parallel")]
    public void GnuParallelAnswersTheProbes()
    {
        Succeed("probes --grid 32x32 --periodic --rho 4 --rank 24 --out ~p");
        (int code, _, string error) = Checkout.Run(
            "parallel",
            [
                "--quote",
                "dotnet",
                Checkout.Assembly("GpSampling.Harness"),
                "respond",
                ":::",
                .. Directory.GetFiles(Folder["p"], "probe-*"),
            ]
        );
        Assert.True(code == 0, error);
        Succeed("recover ~p --out ~f.gpf");
        using Factor factor = FactorFile.Open(Folder["f.gpf"]);
        using Factor direct = Prior.Recover(
            factor.Sites,
            MockSolver.Covariance,
            options: new()
            {
                Rho = 4,
                Rank = 24,
                Probing = Probing.Batch,
            }
        );
        Assert.Equal(direct.Sample(1), factor.Sample(1), (a, b) => Math.Abs(a - b) < 1e-12);
    }

    private static string[] Solver(params string[] arguments) =>
        [
            .. arguments
                .Prepend("solver")
                .Prepend(Checkout.Assembly("GpSampling.Harness"))
                .SelectMany(argument => new[] { "--solver-arg", argument }),
        ];

    private void AssertSolverIsGone() =>
        Assert.DoesNotContain(Process.GetProcesses(), process => $"{process.Id}" == File.ReadLines(Folder["note"]).First());
}
