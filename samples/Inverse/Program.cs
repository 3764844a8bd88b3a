using GpSampling;
using Samples;

// A Bayesian inverse problem. A solver is the prior of a field, and 300 noisy sensors each see its mean over a small disc.
const int Side = 128;
const int Count = 300;
const double NoiseSd = 0.1;
string path = args.FirstOrDefault() ?? "inverse.png";

var grid = Sites.Grid(Side, Side);
var random = new Random(2);
var places = Sites.FromPoints([.. Enumerable.Range(0, 2 * Count).Select(_ => random.NextDouble())], 2);
SparseMatrix sensors = Sensors.Averages(grid, places, radius: 0.015);

using Factor nature = Prior.FromSolver(grid, new MaternSpde(grid, nu: 1, length: 0.2, variance: 1), tolerance: 0.01);
double[] truth = nature.Sample(seed: 4);
double[] readings = new double[Count];
double[] noise = new double[Count];
sensors.Apply(truth, readings, 1);
Normals.Fill(seed: 5, index: 0, noise);
readings = [.. readings.Zip(noise, (reading, z) => reading + (NoiseSd * z))];

// The fit knows only the solver, a rough start and the readings. After it, no solve is needed.
var prior = new BlackBox(
    grid,
    new MaternSpde(grid, nu: 1, length: 0.1),
    [new("variance", 0.5), new("length", 0.1), new("nu", 1) { IsFixed = true }]
);
using var model = GpModel.Fit(new Observations(places, readings, functionals: sensors), prior);
Prediction map = model.Predict(grid);
double[] draws = model.Sample(grid, count: 3, seed: 7);

FitReport fit = model.Report;
double covered = truth.Index().Average(cell => Math.Abs(cell.Item - map.Mean[cell.Index]) < 1.96 * map.Sd[cell.Index] ? 1 : 0);
Console.WriteLine($"{fit.Solves:N0} solves and {fit.Seconds:F1} s. The 95% intervals hold {covered:P1} of the true field.");
foreach ((string name, double error) in fit.StandardErrors)
    Console.WriteLine($"{name, -9} {fit.Parameters[name]:F4} ± {error:F4}");

// Above: the truth, the mean, and the sd from 0 to its largest. Below: three draws.
double limit = truth.Max(Math.Abs);
double largestSd = map.Sd.Max();
double[][] panels = [truth, map.Mean, [.. map.Sd.Select(sd => limit * ((2 * sd / largestSd) - 1))], .. draws.Chunk(grid.Count)];
const int Zoom = 2;
const int Pitch = (Zoom * Side) + 8;
const int Width = (3 * Pitch) - 8;
double Pixel(int row, int column)
{
    int x = column % Pitch / Zoom;
    int y = Side - 1 - (row % Pitch / Zoom);
    return x < Side && y >= 0
        ? Math.Clamp(panels[(row / Pitch * 3) + (column / Pitch)][(x * Side) + y] / limit, -1, 1)
        : double.NaN;
}

using (FileStream file = File.Create(path))
    Picture.Write(file, [.. Enumerable.Range(0, Width * ((2 * Pitch) - 8)).Select(i => Pixel(i / Width, i % Width))], Width);
Console.WriteLine(Path.GetFullPath(path));
return fit.Converged && covered is > 0.9 and < 0.99 ? 0 : 1;
