using System.Diagnostics;
using System.Runtime.Intrinsics.X86;
using MathNet.Numerics.Distributions;

namespace GpSampling.Tests;

public class ExecutionTests
{
    // The known answers of Philox4x32-10 that its authors publish with Random123.
    [Theory]
    [InlineData(0UL, 0UL, 0UL, 0xe169c58d_6627e8d5UL, 0x9b00dbd8_bc57ac4cUL)]
    [InlineData(ulong.MaxValue, ulong.MaxValue, ulong.MaxValue, 0x41c83b0e_408f276dUL, 0x6d5451fd_a20bc7c6UL)]
    [InlineData(
        0x299f31d0_a4093822UL,
        0x03707344_13198a2eUL,
        0x85a308d3_243f6a88UL,
        0x94fdcceb_d16cfe09UL,
        0x24126ea1_5001e420UL
    )]
    public void PhiloxMatchesThePublishedAnswers(ulong key, ulong high, ulong low, ulong first, ulong second)
    {
        ulong[] bits = new ulong[16];
        Normals.Bits(key, high, low, bits);
        Assert.Equal((first, second), (bits[0], bits[8]));
    }

    [Fact]
    public void NormalsAreTheBoxMullerTransformOfTheBits()
    {
        ulong[] bits = new ulong[4096];
        double[] normals = new double[4096];
        Normals.Bits(9, 4, 0, bits);
        Normals.Fill(9, 4, normals);
        foreach (int i in Enumerable.Range(0, bits.Length).Where(i => i % 16 < 8))
        {
            double radius = Math.Sqrt(-2 * Math.Log(1 - Math.ScaleB(bits[i] >> 12, -52))) * ((bits[i + 8] & 1) == 0 ? 1 : -1);
            (double sine, double cosine) = double.SinCosPi((Math.ScaleB(bits[i + 8] >> 12, -52) - 0.5) / 2);
            Near.Equal(
                (bits[i + 8] & 2) == 0 ? [radius * cosine, radius * sine] : [radius * sine, radius * cosine],
                [normals[i], normals[i + 8]],
                2e-15
            );
        }
    }

    [SkippableTheory]
    [InlineData("EnableAVX512", "1", "True True True")]
    [InlineData("EnableAVX512", "0", "False True True")]
    [InlineData("EnableAVX", "0", "False False True")]
    [InlineData("EnableHWIntrinsic", "0", "False False False")]
    public void EveryPathOfTheNormalsGivesTheSameNumbers(string setting, string value, string path)
    {
        Skip.If(path == "True True True" && !Avx512F.IsSupported, "This processor has no AVX-512.");
        Skip.If(path == "False True True" && !Avx2.IsSupported, "This processor has no AVX2.");
        var harness = new ProcessStartInfo("dotnet", [Checkout.Assembly("GpSampling.Harness"), "normals"]);
        harness.Environment[$"DOTNET_{setting}"] = value;
        string[] lines = Checkout.Run(harness).Output.Split('\n', StringSplitOptions.TrimEntries);
        double[] expected = new double[2100];
        Normals.Fill(9, 4, expected);
        Assert.Equal(path, lines[0]);
        Near.Equal(expected, lines[1].Split(' ').Select(double.Parse), 1e-15);
    }

    [Fact]
    public void NormalsPassAKolmogorovTestAndAreUncorrelated()
    {
        const int Count = 400_003;
        double[] x = new double[Count];
        double[] y = new double[Count];
        double[] prefix = new double[21];
        Normals.Fill(1, 0, x);
        Normals.Fill(1, 1, y);
        Normals.Fill(1, 0, prefix);
        Assert.Equal(x[..21], prefix);
        Assert.InRange(
            x.Order().Select((value, i) => Math.Abs(Normal.CDF(0, 1, value) - ((i + 0.5) / Count))).Max() * Math.Sqrt(Count),
            0,
            1.63
        );
        Assert.All([y, x[1..], x[8..]], other =>
            Assert.InRange(x.Zip(other, (a, b) => a * b).Sum() / Math.Sqrt(Count), -3.5, 3.5)
        );
    }

    [Fact]
    public void ATeamRunsEachItemOnceAndSurvivesAFailure()
    {
        using var team = new WorkerTeam(4);
        int[] runs = new int[50];
        Assert.Throws<FormatException>(() =>
            team.For(50, 1, (start, _, _) => runs[0] = start == 17 ? throw new FormatException() : 0)
        );
        Parallel.For(0, 3000, _ => team.For(50, 1, (start, _, _) => Interlocked.Increment(ref runs[start])));
        Assert.All(runs, count => Assert.Equal(3000, count));
    }

    [Fact]
    [Trait("Size", "Large")]
    public void HotPathsAllocateNothingBeforeTheyAreOptimized() =>
        HotPathsAllocateNothingOnAnyThread("TC_CallCounting", "TC_QuickJitForLoops");

    // The runtime allocates while it recompiles hot code, so code is held in one tier: optimised, or as it first runs.
    [Theory]
    [InlineData("TieredCompilation")]
    public void HotPathsAllocateNothingOnAnyThread(params string[] switchedOff)
    {
        var harness = new ProcessStartInfo("dotnet", [Checkout.Assembly("GpSampling.Harness"), "allocations"]);
        foreach (string setting in switchedOff)
            harness.Environment[$"DOTNET_{setting}"] = "0";
        (int code, string output, string error) = Checkout.Run(harness);
        Assert.True(code == 0, error);
        string[] allocating =
        [
            .. output
                .Split('\n', StringSplitOptions.RemoveEmptyEntries | StringSplitOptions.TrimEntries)
                .Where(line => !line.EndsWith(" 0", StringComparison.Ordinal)),
        ];
        Assert.True(
            allocating is [string only] && only.StartsWith("control ", StringComparison.Ordinal),
            $"The control alone must allocate. Bytes: {string.Join(", ", allocating)}"
        );
    }
}
