using System.Diagnostics;
using GpSampling;
using GpSampling.Optimization;

// Finds the fastest way on this machine to recover a solver's factor within an error of 1%.
// The study is saved after every step, so a run that is stopped with Ctrl+C, or killed, goes on where it was.
const int Trials = 30;
const double Tolerance = 0.01;
string path = args.FirstOrDefault() ?? "study.json";

var grid = Sites.Grid(32, 32);
using var team = new WorkerTeam(threads: 1);
var solver = new MaternSpde(grid, nu: 1, length: 0.1, team: team);

SearchSpace space = new SearchSpace()
    .Real("rho", 2, 10, log: true)
    .Integer("log2 block", 1, 4)
    .Choice("basis", nameof(Basis.Haar), nameof(Basis.Points))
    .Choice("owners", "colours", "supernodes");
Study study = File.Exists(path) ? Study.Load(path) : new Study(space, seed: 1);

using var stop = new CancellationTokenSource();
Console.CancelKeyPress += (_, key) =>
{
    key.Cancel = true;
    stop.Cancel();
};
try
{
    int left = Trials - study.Trials.Count(trial => trial.State != TrialState.Open);
    study.Minimize(Measure, Math.Max(0, left), checkpoint: path, new Printer(), stop.Token);
}
catch (OperationCanceledException)
{
    Console.WriteLine($"Stopped. Run it again to go on from {path}.");
}

// Timings are noisy, so the model's choice is safer than the least of them.
Trial? best = Study.Load(path).Recommend();
Console.WriteLine($"\nFastest within {Tolerance}, in milliseconds: {best?.ToString() ?? "none"}");
foreach ((string name, double share) in study.Importance())
    Console.WriteLine($"{share, 5:P0} of the variation is due to {name}");
return best is null ? 1 : 0;

(double Value, double[] Constraints) Measure(Trial trial)
{
    var options = new RecoveryOptions
    {
        Rho = trial.Real("rho"),
        Basis = Enum.Parse<Basis>(trial.Choice("basis")),
        Supernodes = trial.Choice("owners") == "supernodes",
        Team = team,
    };
    using RecoveryPlan plan = (1 << trial.Integer("log2 block")) switch
    {
        2 => RecoveryPlan.Create<Block2>(grid, options),
        4 => RecoveryPlan.Create<Block4>(grid, options),
        8 => RecoveryPlan.Create(grid, options),
        _ => RecoveryPlan.Create<Block16>(grid, options),
    };
    using Factor factor = plan.CreateFactor();
    using Workspace workspace = plan.CreateWorkspace(team);
    try
    {
        // The first run also compiles the kernels.
        plan.Recover(solver, factor, workspace);
        long start = Stopwatch.GetTimestamp();
        plan.Recover(solver, factor, workspace);
        double milliseconds = Stopwatch.GetElapsedTime(start).TotalMilliseconds;
        return (milliseconds, [Math.Log(factor.Check(solver, workspace).WhitenedError!.Value / Tolerance)]);
    }
    catch (BreakdownException)
    {
        return (double.NaN, []);
    }
}

internal sealed class Printer : IProgress<Trial>
{
    public void Report(Trial value) => Console.WriteLine(value);
}

[GpKernels(Dimension = 2, BlockSize = 2)]
internal readonly partial struct Block2;

[GpKernels(Dimension = 2, BlockSize = 4)]
internal readonly partial struct Block4;

[GpKernels(Dimension = 2, BlockSize = 16)]
internal readonly partial struct Block16;
