using GpSampling;
using GpSampling.Fem;
using Samples;

const int Side = 256;
const int Panels = 3;
const int Gap = 8;
string path = args.FirstOrDefault() ?? "samples.png";

// A field from a formula.
using Factor matern = Prior.FromKernel(Sites.Grid(Side, Side), Kernel.Matern(1.5, length: 0.1));
Console.WriteLine($"From a kernel: {matern.Report}");
Draw(matern, Path.Combine(Path.GetDirectoryName(path) ?? "", "matern.png"));

// A field from a solver, and any will do. The library sees only this function and the sites.
var solver = new DirectSolver(RoughLaplacian());
void Solve(ReadOnlySpan<double> load, Span<double> solution) => solver.Apply(load, solution, 1);

using Factor prior = Prior.FromSolver(Sites.PeriodicGrid(Side, Side), Solve, tolerance: 0.01);

FactorReport report = prior.Report;
double own = report.PlanSeconds + report.RecoverySeconds + report.CheckSeconds;
Console.WriteLine(
    $"""

    From a solver:
    sites            {prior.Count:N0}
    solves           {report.TotalProbes}, with all trials and checks ({report.Method})
    whitened error   {report.WhitenedError:G2}
    operator error   {report.OperatorError:G2}
    log-determinant  {prior.LogDeterminant:F1}
    seconds          {report.OracleSeconds:F1} in the solver, {own:F1} in the library ({report.Simd}, {report.Threads} threads)
    """
);
Draw(prior, path);

static void Draw(Factor prior, string path)
{
    const int Width = (Panels * (Side + Gap)) - Gap;
    double[] raster = [.. Enumerable.Repeat(double.NaN, Width * Side)];
    for (int panel = 0; panel < Panels; panel++)
    {
        double[] field = prior.Sample(seed: 7, index: panel);
        double mean = field.Average();
        double limit = 3 * Math.Sqrt(field.Average(value => (value - mean) * (value - mean)));
        for (int site = 0; site < field.Length; site++)
            raster[(site / Side * Width) + (panel * (Side + Gap)) + (site % Side)] = Math.Clamp(
                (field[site] - mean) / limit,
                -1,
                1
            );
    }

    using (FileStream file = File.Create(path))
        Picture.Write(file, raster, Width);
    Console.WriteLine($"samples          {Path.GetFullPath(path)}");
}

// −∇·a∇ + 1 + U[0,1], where the conductivity a is 1e-4 + U[0,1] on each edge of the grid.
static SparseMatrix RoughLaplacian()
{
    var random = new Random(1);
    List<(int, int, double)> entries = [];
    for (int site = 0; site < Side * Side; site++)
    {
        entries.Add((site, site, 1 + random.NextDouble()));
        foreach (int other in (int[])[(site + Side) % (Side * Side), (site / Side * Side) + ((site + 1) % Side)])
        {
            double a = (1e-4 + random.NextDouble()) * Side * Side;
            entries.AddRange((site, site, a), (other, other, a), (site, other, -a), (other, site, -a));
        }
    }

    return SparseMatrix.FromEntries(Side * Side, Side * Side, [.. entries]);
}
