using System.IO.Compression;
using System.IO.Hashing;

namespace GpSampling.Tests;

public sealed class StorageTests : IDisposable
{
    private readonly Scratch _folder = new();

    public static TheoryData<string> Fixtures =>
        [
            "v1-haar.gpf",
            "v1-points-single.gpf",
            "v1-compact.gpf",
            "v2-averages.gpf",
            "v3-fixed.gpf",
            "v4-repeating.gpf",
            "v4-pivoted.gpf",
            "v4-dense.gpf",
            "v4-kronecker.gpf",
            "v5-corrected.gpf",
            "v1.gpp",
            "v1.gpm",
            "v2-counts.gpm",
            "v2-solver.gpm",
            "v2-outputs.gpm",
            "v3-outputs.gpm",
            "v3-terms.gpm",
            "v4-cells.gpm",
            "v4-blurred.gpm",
            "v5-matrix.gpm",
            "v5-probed.gpm",
            "v6-matrix.gpm",
            "v6-markov.gpm",
            "v6-rims.gpm",
        ];

    public static TheoryData<string> DearFixtures => ["v4-cells.gpm", "v4-blurred.gpm", "v5-probed.gpm", "v6-rims.gpm"];

    public static TheoryData<string> QuickFixtures => [.. Fixtures.Except<string>(DearFixtures)];

    public static string Fixture(string name) => Path.Combine(Checkout.Root, "tests", "GpSampling.Tests", "Fixtures", name);

    public void Dispose() => _folder.Dispose();

    [Theory]
    [MemberData(nameof(FactorTests.Kinds), MemberType = typeof(FactorTests))]
    public void AFactorOpensFromAPathAStreamASpanAndMemory(string kind)
    {
        using Factor factor = Plans.Example(kind);
        factor.Save(_folder["f.gpf"]);
        byte[] bytes = File.ReadAllBytes(_folder["f.gpf"]);
        Factor[] copies =
        [
            FactorFile.Open(_folder["f.gpf"]),
            FactorFile.Open(bytes),
            FactorFile.Load(bytes),
            FactorFile.Load(new MemoryStream(bytes)),
            FactorFile.Load(Unseekable(bytes)),
        ];
        foreach (Factor copy in copies)
        {
            Assert.Equal((factor.Report, factor.LogDeterminant), (copy.Report, copy.LogDeterminant));
            Assert.Equal(factor.Sample(3), copy.Sample(3));
            copy.Dispose();
        }
    }

    [Theory]
    [InlineData(1, null)]
    [InlineData(4, 37)]
    [InlineData(16, null)]
    public void AnyBlockSizeAndRankOpensWithoutTheUsersKernels(int blockSize, int? rank)
    {
        var covariance = SpectralOperator.Fractional(32, 2, 1);
        using RecoveryPlan plan = Plans.Create(covariance.Sites, new() { Rho = 6, Rank = rank }, blockSize);
        plan.Save(_folder["p.gpp"]);
        using RecoveryPlan reopened = PlanFile.Open(_folder["p.gpp"]);
        using Factor factor = plan.Recover(covariance);
        using Factor again = reopened.Recover(covariance);
        again.Save(_folder["f.gpf"]);
        using Factor copy = FactorFile.Open(_folder["f.gpf"]);
        Assert.Equal(factor.Sample(3), copy.Sample(3));
        Assert.Equal(plan.Options, reopened.Options);
    }

    [Theory]
    [MemberData(nameof(Fixtures))]
    public void TruncatedFlippedAndNewerFilesAreRefusedByName(string name)
    {
        byte[] good = File.ReadAllBytes(Fixture(name));
        string Refusal(byte[] bytes) => Assert.Throws<InvalidDataException>(() => Use(name, bytes)).Message;
        Assert.All([0, 5, 30, 64, good.Length / 2, good.Length - 1], length => Assert.Contains(name, Refusal(good[..length])));
        Assert.Contains("truncated", Refusal(good[..^8]));
        Assert.Contains("newer format version 9", Refusal([.. good[..8], 9, .. good[9..]]));
        for (int at = 0; at < good.Length; at += 1 + (good.Length / 150))
            Assert.Contains(name, Refusal([.. good[..at], (byte)(good[at] ^ (1 << (at % 8))), .. good[(at + 1)..]]));
    }

    [Theory]
    [MemberData(nameof(QuickFixtures))]
    public void WithAValidChecksumNoNumberCausesACrashOrAHugeAllocation(string name) => AlterNumbers(name);

    [Theory]
    [Trait("Size", "Large")]
    [MemberData(nameof(DearFixtures))]
    public void NorDoesOneInAModelThatIsDearToOpen(string name) => AlterNumbers(name);

    private void AlterNumbers(string name)
    {
        byte[] good = File.ReadAllBytes(Fixture(name));
        List<(int Start, int Length)> sections = [];
        for (int at = 64; at < good.Length - 8; at += 64 + ((sections[^1].Length + 63) / 64 * 64))
            sections.Add((at, BitConverter.ToInt32(good, at)));
        var random = new Random(1);
        int refused = 0;
        for (int trial = 0; trial < 300; trial++)
        {
            byte[] bytes = [.. good];
            (int start, int length) = sections[random.Next(sections.Count)];
            int at =
                length < 4 || random.Next(8) == 0 ? start + (4 * random.Next(2)) : start + 64 + (4 * random.Next(length / 4));
            int old = BitConverter.ToInt32(bytes, at);
            BitConverter.TryWriteBytes(
                bytes.AsSpan(at),
                ((int[])[0, -1, old + 1, old - 1, old + 8, 2 * old, int.MaxValue, int.MinValue, random.Next(200)])[random.Next(9)]
            );
            BitConverter.TryWriteBytes(bytes.AsSpan(^8), XxHash3.HashToUInt64(bytes.AsSpan(..^8)));
            long before = GC.GetAllocatedBytesForCurrentThread();
            Exception error = Record.Exception(() => Use(name, bytes));
            Assert.True(
                error is null or InvalidDataException or GpSamplingException || error.Message.Contains("Pass the same"),
                $"Trial {trial}: {error}"
            );
            Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 20_000_000);
            refused += error is null ? 0 : 1;
        }

        Assert.InRange(refused, 40, 299);
    }

    [Fact]
    public void AStreamThatClaimsTerabytesAllocatesLittle()
    {
        byte[] bytes = File.ReadAllBytes(Fixture("v1-compact.gpf"));
        bytes[21] = 1;
        Assert.All<Stream>([new MemoryStream(bytes), Unseekable(bytes)], stream =>
            Assert.Contains("truncated", Assert.Throws<InvalidDataException>(() => FactorFile.Load(stream)).Message)
        );
    }

    [Fact]
    public void AKillDuringASaveLeavesTheOlderFileWhole()
    {
        string path = _folder.Write("f.gpf", "older");
        using System.Diagnostics.Process saver = Checkout.Start(
            "dotnet",
            Checkout.Assembly("GpSampling.Harness"),
            "half-save",
            path
        );
        Assert.Equal("writing", saver.StandardOutput.ReadLine());
        saver.Kill();
        saver.WaitForExit();
        Assert.Equal("older", File.ReadAllText(path));
    }

    [Fact]
    public void AWriteThatFailsLeavesTheOlderFileAndNoLitter()
    {
        string path = _folder.Write("f.gpf", "older");
        Assert.Throws<IOException>(() => AtomicFile.Write(path, stream =>
            {
                stream.Write(new byte[1 << 17]);
                throw new IOException("No space left on device");
            }));
        Assert.Equal("older", File.ReadAllText(Assert.Single(Directory.GetFiles(_folder.Folder))));
    }

    private static GZipStream Unseekable(byte[] bytes)
    {
        var packed = new MemoryStream();
        using (var packer = new GZipStream(packed, CompressionLevel.Fastest, leaveOpen: true))
            packer.Write(bytes);
        return new GZipStream(new MemoryStream(packed.ToArray()), CompressionMode.Decompress);
    }

    private void Use(string name, byte[] bytes)
    {
        File.WriteAllBytes(_folder[name], bytes);
        if (name.EndsWith(".gpm", StringComparison.Ordinal))
        {
            using var model = GpModel.Load(_folder[name]);
            Observations data = model.Observations;
            double[] covariates = new double[data.Count * data.CovariateCount];
            _ = CokrigingModel.From(model)?.Sample(data.Sites, 1, 1, new RowMatrix(covariates, data.Count, data.CovariateCount))
                ?? model.Sample(data.Sites, 1, 1, covariates: covariates);
            return;
        }

        using RecoveryPlan plan = name.EndsWith(".gpp", StringComparison.Ordinal) ? PlanFile.Open(_folder[name]) : null;
        using Factor factor = plan?.Recover(Operators.FromFunction(plan.Sites.Count, (x, y) => x.CopyTo(y)))
            ?? FactorFile.Open(_folder[name]);
        factor.Apply(FactorOperation.Covariance, Problems.Gaussian(3 * factor.Count));
        factor.Apply(
            factor.Rank == factor.Count ? FactorOperation.Precision : FactorOperation.Sqrt,
            Problems.Gaussian(factor.Count)
        );
        factor.Entry(0, factor.Count - 1);
    }
}
