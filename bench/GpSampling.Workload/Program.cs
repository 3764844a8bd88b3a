using System.Diagnostics;
using GpSampling;

var grid = Sites.PeriodicGrid(256, 256);
var solver = new MaternSpde(grid, nu: 1, length: 0.1);
using var plan = RecoveryPlan.Create(grid, new RecoveryOptions { Rho = 5.66 });
using var compactPlan = CompactPlan.Create(Sites.Grid(256, 256), new CompactOptions { Neighbors = 30 });
using Factor factor = plan.CreateFactor();
using Factor compact = compactPlan.CreateFactor();
using Workspace workspace = plan.CreateWorkspace();
using Workspace compactWorkspace = compactPlan.CreateWorkspace();
double[] fields = new double[32 * grid.Count];
Kernel kernel = Kernel.Matern(1.5, 0.1);

double recovery = Enumerable
    .Range(0, 4)
    .Min(_ =>
    {
        plan.Recover(solver, factor, workspace);
        return factor.Report.RecoverySeconds;
    });
Console.WriteLine(
    string.Join(
        ' ',
        workspace.Simd,
        recovery,
        Best(20, () => factor.Sample(1, 0, fields, workspace)),
        Best(3, () => compactPlan.Fill(kernel, compact, compactWorkspace))
    )
);

static double Best(int runs, Action work) =>
    Enumerable
        .Range(0, runs)
        .Min(_ =>
        {
            long start = Stopwatch.GetTimestamp();
            work();
            return Stopwatch.GetElapsedTime(start).TotalSeconds;
        });
