using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace GpSampling.Cli.Tests;

public class SummaryTests : CliTest
{
    private const string Fit = "fit ~d.csv --coords x --value v --kernel exponential --folds 3 --out ~m.gpm";

    public SummaryTests() =>
        File.WriteAllLines(
            Folder["d.csv"],
            [
                "x,v,zone",
                "30,NA,z0",
                .. Enumerable.Range(0, 27).Select(i => $"{i},{Math.Sin(i / 3.0) + (0.3 * Math.Cos(i * i))},z{i / 3}"),
            ]
        );

    [Fact]
    public void AFitPrintsItsEstimatesWithIntervalsAndThenItsWarnings()
    {
        JsonNode report = Succeed(Fit);
        string[] lines = Printed(Fit);
        double[] shown = Numbers(lines, "length");
        JsonNode ends = report["intervals"]["length"];
        JsonNode[] exact = [report["parameters"]["length"], report["standardErrors"]["length"], ends[0], ends[1]];
        Assert.Equal(exact.Select(number => (double)number), shown, (a, b) => Math.Abs(a / b - 1) < 1e-3);
        Assert.Equal((double)report["logLikelihood"], Numbers(lines, "log-likelihood")[0], 1e-3);
        Assert.InRange(lines.Length, 10, 22);
        Assert.StartsWith("gpsample: warning:", lines[^1], StringComparison.Ordinal);
    }

    [Fact]
    public void EachTotalTakesOneLine()
    {
        const string Predict = "predict ~m.gpm --at ~d.csv --total --by zone";
        Succeed(Fit);
        JsonNode last = Succeed(Predict)["totals"][8];
        string[] lines = Printed(Predict);
        Assert.Equal((double)last["high"], Numbers(lines, "z8")[3], 1e-3);
        Assert.InRange(lines.Length, 10, 20);
    }

    private static double[] Numbers(string[] lines, string name) =>
        [
            .. Regex
                .Split(lines.Single(line => line.StartsWith(name + " ", StringComparison.Ordinal)), " +(?:to )?")
                .Skip(1)
                .Select(word => double.Parse(word, null)),
        ];

    /// <summary>Both streams, in the order in which a terminal shows them.</summary>
    private string[] Printed(string line)
    {
        using var terminal = new StringWriter();
        Assert.Equal(0, App.Run(Words(line), terminal, terminal));
        return terminal.ToString().Split(Environment.NewLine, StringSplitOptions.RemoveEmptyEntries);
    }
}
