using System.Text;
using System.Text.Json.Nodes;
using GpSampling.Optimization;

namespace GpSampling.Tests;

public class StudyFileTests
{
    private const string Awkward = "naïve \"深さ\"\\\n</b>\0 🙂";

    private static string Fixture => Path.Combine(Checkout.Root, "tests", "GpSampling.Tests", "Optimization", "v1-study.json");

    [Fact]
    public void ALoadedStudyGoesOnAsTheSavedOne()
    {
        var study = new Study(StudyTests.Space, seed: 8);
        study.Minimize(trial => (trial.Number == 3 ? double.NaN : StudyTests.Loss(trial), [trial.Integer("depth") - 7]), 13);
        Trial open = study.Ask();
        Study loaded = Copy(study);
        Assert.Equal(study.Ask().Inputs, loaded.Ask().Inputs);
        study.Tell(open, 48, [-1]);
        loaded.Tell(loaded.Trials[open.Number], 48, [-1]);
        Assert.Equal(study.Ask().Inputs, loaded.Ask().Inputs);
    }

    [Fact]
    public void EveryDoubleKeepsItsBits()
    {
        var random = new Random(1);
        double[] numbers =
        [
            -0.0,
            double.Epsilon,
            double.MaxValue,
            double.MinValue,
            .. Enumerable
                .Range(0, 300)
                .Select(_ => BitConverter.Int64BitsToDouble(random.NextInt64(long.MinValue, long.MaxValue)))
                .Where(double.IsFinite),
        ];
        var study = new Study(new SearchSpace().Real("x", double.MinValue, double.MaxValue));
        foreach (double number in numbers)
            study.Add(new Dictionary<string, object> { ["x"] = number }, number, [number]);
        Assert.Equal(
            numbers.SelectMany(number => Enumerable.Repeat(number, 3)).Select(BitConverter.DoubleToInt64Bits),
            Copy(study)
                .Trials.SelectMany(trial => new[] { trial.Real("x"), trial.Value, trial.Constraints[0] })
                .Select(BitConverter.DoubleToInt64Bits)
        );
    }

    [Fact]
    public void TheFirstVersionOpensWhole()
    {
        var study = Study.Load(Fixture);
        Assert.Equal(ulong.MaxValue, study.Seed);
        Assert.Equal([0.25, double.NaN, double.NegativeInfinity, double.NaN], study.Trials.Select(trial => trial.Value));
        Assert.Equal(
            [TrialState.Complete, TrialState.Failed, TrialState.Complete, TrialState.Open],
            study.Trials.Select(trial => trial.State)
        );
        Assert.Equal([double.PositiveInfinity, -2], study.Trials[2].Constraints);
        Assert.Equal((1e-3, -4, "007"), (study.Best.Real("rate"), study.Best.Integer(Awkward), study.Best.Choice("kind")));
        Assert.Equal(["007", "NaN", "", Awkward], Copy(study).Trials.Select(trial => trial.Choice("kind")));
    }

    [Fact]
    public void AnotherLayoutOfTheTextOpens()
    {
        string text = File.ReadAllText(Fixture);
        byte[][] layouts =
        [
            Encoding.UTF8.GetBytes(JsonNode.Parse(text).ToJsonString()),
            Encoding.UTF8.GetBytes('\uFEFF' + text.ReplaceLineEndings("\r\n")),
            Encoding.Unicode.GetBytes('\uFEFF' + text),
        ];
        Assert.All(layouts, bytes => Assert.Equal(Bytes(Study.Load(Fixture)), Bytes(Study.Load(new MemoryStream(bytes)))));
    }

    [Fact]
    public void ADamagedFileIsRefusedOrMeansTheSame()
    {
        byte[] whole = Bytes(Study.Load(Fixture));
        foreach (byte[] bytes in Mutations.Of(whole, 300))
        {
            Study study = null;
            Exception error = Record.Exception(() => study = Study.Load(new MemoryStream(bytes)));
            if (error is null)
                Assert.Equal(whole, Bytes(study));
            else
                Assert.StartsWith("The stream is ", Assert.IsType<InvalidDataException>(error).Message);
        }
    }

    [Theory]
    [InlineData("0.25", "0.26", "checksum")]
    [InlineData("\"version\": 1", "\"version\": 2", "version 2")]
    [InlineData("GpSampling study", "other", "not a saved study")]
    [InlineData("\"Real\"", "\"Text\"", "line 8, in $.inputs[0].kind")]
    [InlineData("0.001", "5", "Trial 0 does not lie in the space")]
    [InlineData("\"trials\": [", "\"trials\": [null,", "Trial 0")]
    public void ARefusalNamesItsCause(string old, string changed, string cause)
    {
        byte[] bytes = Encoding.UTF8.GetBytes(File.ReadAllText(Fixture).Replace(old, changed));
        Assert.Contains(cause, Assert.Throws<InvalidDataException>(() => Study.Load(new MemoryStream(bytes))).Message);
    }

    [SkippableFact]
    public void SavingNeverTouchesTheOlderFile()
    {
        Skip.If(OperatingSystem.IsWindows(), "An open file cannot be replaced there.");
        using var folder = new Scratch();
        var study = Study.Load(Fixture);
        study.Save(folder["s.json"]);
        using FileStream older = File.OpenRead(folder["s.json"]);
        study.Ask();
        study.Save(folder["s.json"]);
        Assert.Equal((4, 5), (Study.Load(older).Trials.Count, Study.Load(folder["s.json"]).Trials.Count));
        Assert.Single(Directory.GetFiles(folder.Folder));
    }

    internal static Study Copy(Study study) => Study.Load(new MemoryStream(Bytes(study)));

    private static byte[] Bytes(Study study)
    {
        using var stream = new MemoryStream();
        study.Save(stream);
        return stream.ToArray();
    }
}
