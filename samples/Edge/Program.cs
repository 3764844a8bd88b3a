using System;
using System.Diagnostics;
using System.IO;
using System.Runtime;
using GpSampling;

const int Side = 48;
const int Draws = 1000;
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
double[] field = new double[prior.Count];
prior.Sample(seed: 7, index: 0, field, workspace);

// The runtime's finalizer thread allocates a little after a collection, and the count below is over all threads.
GC.Collect();
GC.WaitForPendingFinalizers();

// Without NativeAOT the JIT allocates too while it recompiles hot code, so a loop that it disturbed is run again.
double squares;
long start;
long allocated;
long compiled;
do
{
    squares = 0;
    start = Stopwatch.GetTimestamp();
    compiled = JitInfo.GetCompiledMethodCount();
    long before = GC.GetTotalAllocatedBytes(precise: true);
    for (int index = 0; index < Draws; index++)
    {
        prior.Sample(seed: 7, index, field, workspace);
        foreach (double value in field)
            squares += value * value;
    }

    allocated = GC.GetTotalAllocatedBytes(precise: true) - before;
} while (allocated > 0 && JitInfo.GetCompiledMethodCount() > compiled);

double variance = squares / Draws / prior.Count;
double expected = prior.Entry(0, 0);
Console.WriteLine($"SIMD path        {workspace.Simd} on {workspace.Threads} threads");
Console.WriteLine(
    $"factor           {prior.Report.TotalProbes} solves, {file.Length / 1e6:F1} MB, whitened error {prior.Report.WhitenedError:G2}"
);
Console.WriteLine($"samples a second {Draws / Stopwatch.GetElapsedTime(start).TotalSeconds:F0}");
Console.WriteLine($"variance         {variance:F3}, expected {expected:F3}");
Console.WriteLine($"bytes allocated  {allocated}");
return allocated == 0 && Math.Abs((variance / expected) - 1) < 0.1 ? 0 : 1;
