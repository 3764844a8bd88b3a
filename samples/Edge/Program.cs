using System;
using System.Diagnostics;
using System.IO;
using System.Linq;
using System.Runtime;
using GpSampling;

const int Side = 48;
const int Draws = 1000;
const int Rounds = 30;
const int SensorCount = 200;
const double NoiseSd = 0.2;
using var team = new WorkerTeam();
string path = Path.Combine(Path.GetTempPath(), Path.GetRandomFileName() + ".gpf");

// At the workbench: recover a prior from its solver, halve its bytes, and save it.
var grid = Sites.PeriodicGrid(Side, Side);
var solver = new MaternSpde(grid, nu: 1, length: 0.2, team: team);
using (Factor recovered = Prior.FromSolver(grid, solver, tolerance: 0.01, new SolverOptions { Team = team }))
using (Factor small = recovered.ToSinglePrecision())
    small.Save(path);

// On the device: the factor and the workspace both live in memory that the program owns.
byte[] file = File.ReadAllBytes(path);
File.Delete(path);
using Factor prior = FactorFile.Open(file);
using Workspace workspace = prior.CreateWorkspace(new byte[prior.GetWorkspaceBytes(team.Threads)], team);
double[] field = prior.Sample(seed: 7);

// Sensors come on one by one, and the first circles among the others. Each round brings new readings, and the map and its variances are redrawn.
var random = new Random(1);
double[] places = [.. Enumerable.Range(0, 2 * SensorCount).Select(_ => random.NextDouble())];
double[] readings = new double[SensorCount];
double[] variances = new double[prior.Count];
using var posterior = Posterior.CreateEmpty(prior, SensorCount, NoiseSd * NoiseSd, new PosteriorOptions { Team = team });

double squaredScores = 0;
(double sampleSeconds, long sampleBytes) = Measure(Draws, index => prior.Sample(seed: 7, index, field, workspace));
(double mapSeconds, long mapBytes) = Measure(Rounds, round =>
{
    prior.Sample(seed: 8, round, field, workspace);
    int count = SensorCount - Rounds + 1 + round;
    places[0] = 0.5 + (0.3 * Math.Cos(0.2 * round));
    places[1] = 0.5 + (0.3 * Math.Sin(0.2 * round));
    Normals.Fill(seed: 9, round, readings);
    for (int i = 0; i < count; i++)
        readings[i] = (NoiseSd * readings[i]) + ValueAt(field, places[2 * i], places[(2 * i) + 1]);

    posterior.UpdateAt(places.AsSpan(0, 2 * count), readings.AsSpan(0, count), [NoiseSd * NoiseSd]);
    posterior.Variances(variances);

    squaredScores = round == 0 ? 0 : squaredScores;
    for (int i = 0; i < field.Length; i++)
        squaredScores += Math.Pow(field[i] - posterior.Mean[i], 2) / variances[i];
});

double calibration = squaredScores / Rounds / prior.Count;
Console.WriteLine($"SIMD path        {workspace.Simd} on {workspace.Threads} threads");
Console.WriteLine(
    $"factor           {prior.Report.TotalProbes} solves, {file.Length / 1e6:F1} MB, whitened error {prior.Report.WhitenedError:G2}"
);
Console.WriteLine($"samples a second {Draws / sampleSeconds:F0}");
Console.WriteLine($"maps a second    {Rounds / mapSeconds:F0}, with squared errors of {calibration:F2} times their variances");
Console.WriteLine($"bytes allocated  {sampleBytes + mapBytes}");
return sampleBytes + mapBytes == 0 && Math.Abs(calibration - 1) < 0.1 ? 0 : 1;

// What a sensor would read: the field between the centres of the four cells around it.
static double ValueAt(double[] field, double x, double y)
{
    double row = (Side * x) + Side - 0.5;
    double column = (Side * y) + Side - 0.5;
    double Cell(int down, int right) => field[(((int)row + down) % Side * Side) + (((int)column + right) % Side)];
    return double.Lerp(double.Lerp(Cell(0, 0), Cell(0, 1), column % 1), double.Lerp(Cell(1, 0), Cell(1, 1), column % 1), row % 1);
}

// The time of a loop, and the bytes that it allocates on all threads.
static (double Seconds, long Bytes) Measure(int count, Action<int> step)
{
    // The runtime's finalizer thread allocates a little after a collection.
    GC.Collect();
    GC.WaitForPendingFinalizers();
    while (true)
    {
        long start = Stopwatch.GetTimestamp();
        long compiled = JitInfo.GetCompiledMethodCount();
        long before = GC.GetTotalAllocatedBytes(precise: true);
        for (int i = 0; i < count; i++)
            step(i);
        long allocated = GC.GetTotalAllocatedBytes(precise: true) - before;

        // Without NativeAOT the JIT allocates too while it recompiles hot code, so a loop that it disturbed is run again.
        if (allocated == 0 || JitInfo.GetCompiledMethodCount() == compiled)
            return (Stopwatch.GetElapsedTime(start).TotalSeconds, allocated);
    }
}
