using ScottPlot;

// Minimises Hartmann's function from 20 seeds, and plots how far the best value so far lies above the minimum.
const int Seeds = 20;
const int Evaluations = 100;
string path = args.FirstOrDefault() ?? "regret.png";

double[][] regrets = [.. Enumerable.Range(0, Seeds).Select(Regrets)];
double[] median =
[
    .. Enumerable
        .Range(0, Evaluations)
        .Select(step => regrets.Select(run => run[step]).Order().Skip((Seeds / 2) - 1).Take(2).Average()),
];

using var plot = new Plot();
double[] counts = [.. Enumerable.Range(1, Evaluations).Select(count => (double)count)];
foreach (double[] run in regrets)
    plot.Add.ScatterLine(counts, Array.ConvertAll(run, Math.Log10), Colors.LightGray);
var line = plot.Add.ScatterLine(counts, Array.ConvertAll(median, Math.Log10), Colors.Navy);
line.LineWidth = 3;
line.LegendText = $"median of {Seeds} seeds";
plot.XLabel("evaluations");
plot.YLabel("log10 of the regret");
plot.ShowLegend(Alignment.LowerLeft);
plot.SavePng(path, 720, 420);

double best = Hartmann.Minimum + median[^1];
Console.WriteLine(
    $"Median best value {best:F4} after {Evaluations} evaluations; the minimum is {Hartmann.Minimum}. {Path.GetFullPath(path)}"
);
return best < -3.1 ? 0 : 1;

static double[] Regrets(int seed)
{
    List<double> values = new Optimizer(Hartmann.At, Hartmann.Inputs, seed).Run(Evaluations);
    return [.. values.Select((_, step) => values.Take(step + 1).Min() - Hartmann.Minimum)];
}
