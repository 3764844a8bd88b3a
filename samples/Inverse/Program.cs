using GpSampling;
using Inverse;
using Samples;

// Travel-time tomography. A ray's time is the integral of the slowness exp(x) along it, so the data are not linear in the field x.
const int Side = 128;
const int Count = 500;
const double NoiseSd = 0.005;
const int MostSteps = 20;
string path = args.FirstOrDefault() ?? "inverse.png";

var grid = Sites.Grid(Side, Side);
using Factor prior = Prior.FromSolver(grid, new MaternSpde(grid, nu: 1, length: 0.2, variance: 0.25));
var rays = new Rays(Side, Count, new Random(2));

double[] truth = prior.Sample(seed: 4);
double[] noise = new double[Count];
Normals.Fill(seed: 5, index: 0, noise);
double[] times = [.. rays.Times(truth).Zip(noise, (time, z) => time + (NoiseSd * z))];

// Gauss–Newton. Near x the times are t(x) + J(x′ − x), so the next x′ is the posterior mean of a linear problem.
double[] x = new double[grid.Count];
using var posterior = Posterior.Create(prior, rays.Jacobian, rays.Linearize(x, times), [NoiseSd * NoiseSd]);
double change = double.PositiveInfinity;
for (int step = 1; step <= MostSteps && change > 1e-3; step++)
{
    double[] next = posterior.Mean.ToArray();
    change = next.Zip(x, (after, before) => Math.Abs(after - before)).Max();
    x = next;
    double misfit = Math.Sqrt(rays.Times(x).Zip(times, (fitted, time) => Math.Pow(fitted - time, 2)).Average()) / NoiseSd;
    Console.WriteLine($"Step {step}: the field moves by up to {change:F4}, and the misfit is {misfit:F2} times the noise.");
    posterior.Update(rays.Linearize(x, times), [NoiseSd * NoiseSd]);
}

// The last linear problem is Laplace's approximation of the posterior.
double[] sds = [.. posterior.Variances().Select(Math.Sqrt)];
double[] draws = new double[3 * grid.Count];
posterior.Sample(seed: 7, index: 0, draws);
double covered = truth.Index().Average(cell => Math.Abs(cell.Item - x[cell.Index]) < 1.96 * sds[cell.Index] ? 1 : 0);
Console.WriteLine($"The 95% intervals hold {covered:P1} of the true field.");

// Above: the truth, the estimate, and the sd from 0 to its largest. Below: three draws.
double limit = truth.Max(Math.Abs);
double largestSd = sds.Max();
double[][] panels = [truth, x, [.. sds.Select(sd => limit * ((2 * sd / largestSd) - 1))], .. draws.Chunk(grid.Count)];
const int Zoom = 2;
const int Pitch = (Zoom * Side) + 8;
const int Width = (3 * Pitch) - 8;
double Pixel(int row, int column)
{
    int across = column % Pitch / Zoom;
    int up = Side - 1 - (row % Pitch / Zoom);
    return across < Side && up >= 0
        ? Math.Clamp(panels[(row / Pitch * 3) + (column / Pitch)][(across * Side) + up] / limit, -1, 1)
        : double.NaN;
}

using (FileStream file = File.Create(path))
    Picture.Write(file, [.. Enumerable.Range(0, Width * ((2 * Pitch) - 8)).Select(i => Pixel(i / Width, i % Width))], Width);
Console.WriteLine(Path.GetFullPath(path));
return change <= 1e-3 && covered is > 0.9 and < 0.99 ? 0 : 1;
