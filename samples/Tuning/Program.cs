using GpSampling;

// Finds the parameters of an SPDE prior from noisy observations, through its solver alone, and judges them by the exact likelihood.
const int Count = 2500;
string[] names = ["variance", "length", "nugget"];
double[] truth = [Math.Log(2), Math.Log(0.08), Math.Log(0.1)];

var grid = Sites.PeriodicGrid(64, 64);
int[] cells = [.. Enumerable.Range(0, grid.Count)];
new Random(3).Shuffle(cells);
cells = cells[..Count];
double[] noise = new double[Count];
Normals.Fill(seed: 1, index: 0, noise);
double[] values = [.. ExactLikelihood.Factor(grid, cells, truth).Select(row => 5 + row.Zip(noise, (a, z) => a * z).Sum())];

var solver = new OwnSolver(grid);
var family = new BlackBox(grid, solver, [new("variance", 0.5), new("length", 0.15)]);
using var model = GpModel.Fit(new Observations(grid.Subset(cells), values), family);

FitReport fit = model.Report;
Console.WriteLine($"{Count:N0} observations, {fit.Solves:N0} solves, {fit.Seconds:F1} s, converged: {fit.Converged}");
foreach ((string name, double log) in names.Zip(truth))
    Console.WriteLine($"{name, -9} {fit.Parameters[name]:F4} ± {fit.StandardErrors[name]:F4}   drawn with {Math.Exp(log):F4}");

var exact = new ExactLikelihood(grid, cells, values);
double[] found = [.. names.Select(name => Math.Log(fit.Parameters[name]))];
double value = exact.At(found);
double loss = exact.Loss(found, value);
Console.WriteLine($"Log-likelihood {fit.LogLikelihood:F3}. The exact one is {value:F3} there, and {loss:F4} below its maximum.");
return fit.Converged && loss < 0.05 ? 0 : 1;
