using GpSampling.Fem;

namespace GpSampling.Reference;

/// <summary>A covariance with its sites, and a way to its exact log-determinant.</summary>
public sealed record StandardProblem(Sites Sites, IOperator Covariance, Func<double> LogDeterminant, int Unknowns = 1);

/// <summary>The covariances on which solves are counted, by name.</summary>
public static class StandardProblems
{
    public static StandardProblem Create(string name, int side) =>
        name switch
        {
            "rough" => Inverse(Sites.PeriodicGrid(side, side), Problems.Laplacian(side, 2, rough: true)),
            "laplacian" => Spectral(SpectralOperator.Fractional(side, 2, 1)),
            "smooth" => Spectral(SpectralOperator.Smooth(side)),
            "fractional" => Spectral(SpectralOperator.Fractional(side, 2, 0.5)),
            "matern-1/2" => Matern(side * side, 0.5, 0),
            "matern-3/2" => Matern(side * side, 1.5, 0),
            "matern-5/2" => Matern(side * side, 2.5, 1e-4),
            "nugget" => Matern(side * side, 1.5, 0.1),
            "clustered" => Matern(Problems.ClusteredSites(side * side, 2), 0.5, 0),
            "line" => Matern(Problems.RandomSites(side * side, 1), 0.5, 0),
            "anisotropic" => Inverse(Sites.Grid(side, side), Diffusion(side, (_, _, axis) => axis == 0 ? 100 : 1)),
            "channels" => Inverse(Sites.Grid(side, side), Diffusion(side, (x, y, _) => InChannel(x, y) ? 1e4 : 1)),
            "elasticity" => Inverse(Sites.Grid(side, side), Elasticity(side), unknowns: 2),
            "cube" when int.IsPow2(side) => Spectral(SpectralOperator.Fractional(side, 3, 1)),
            "cube" => Inverse(Sites.PeriodicGrid(side, side, side), Problems.Laplacian(side, 3, rough: false)),
            "smooth-cube" => Spectral(new SpectralOperator(side, 3, lambda => Math.Pow(200 + lambda, -2))),
            "box" => Box(new BoxLaplacian(side)),
            "graded" => Graded(side),
            "beam" => Beam(side),
            "bracket" => Bracket(),
            _ => throw new ArgumentException($"There is no problem '{name}'.", nameof(name)),
        };

    /// <summary>Four channels, each a sixteenth wide, that wind across the square.</summary>
    private static bool InChannel(double x, double y) => (y + 1 + (0.08 * Math.Sin(4 * Math.PI * x))) * 4 % 1 < 0.25;

    /// <summary>−∇·a∇ with zero boundary values. The conductivity is taken at the middle of each edge, along its axis.</summary>
    private static SparseMatrix Diffusion(int side, Func<double, double, int, double> conductivity)
    {
        List<(int, int, double)> entries = [];
        for (int cell = 0; cell < side * side; cell++)
        {
            foreach ((int dx, int dy) in new[] { (1, 0), (-1, 0), (0, 1), (0, -1) })
            {
                int x = (cell / side) + dx;
                int y = (cell % side) + dy;
                double weight = conductivity((x + 0.5 - (dx / 2.0)) / side, (y + 0.5 - (dy / 2.0)) / side, Math.Abs(dy));
                entries.Add((cell, cell, weight));
                if (x >= 0 && x < side && y >= 0 && y < side)
                    entries.Add((cell, (x * side) + y, -weight));
            }
        }

        return SparseMatrix.FromEntries(side * side, side * side, [.. entries]);
    }

    /// <summary>Navier's equations −μΔu − (λ + μ)∇∇·u in plane strain with Poisson's ratio 0.3, clamped all round, by central differences.</summary>
    private static SparseMatrix Elasticity(int side)
    {
        const double Mu = 1;
        const double Lambda = 1.5;
        List<(int, int, double)> entries = [];
        for (int row = 0; row < 2 * side * side; row++)
        {
            (int cell, int component) = Math.DivRem(row, 2);
            entries.Add((row, row, 2 * (Lambda + (3 * Mu))));
            for (int step = 0; step < 9; step++)
            {
                int dx = (step / 3) - 1;
                int dy = (step % 3) - 1;
                int x = (cell / side) + dx;
                int y = (cell % side) + dy;
                if (step == 4 || x < 0 || x >= side || y < 0 || y >= side)
                    continue;
                int other = 2 * ((x * side) + y);
                if (dx * dy != 0)
                    entries.Add((row, other + 1 - component, -(Lambda + Mu) * dx * dy / 4));
                else
                    entries.Add((row, other + component, Math.Abs(dy) == component ? -(Lambda + (2 * Mu)) : -Mu));
            }
        }

        return SparseMatrix.FromEntries(2 * side * side, 2 * side * side, [.. entries]);
    }

    private static StandardProblem Box(BoxLaplacian solver) => new(solver.Sites, solver, () => solver.LogDeterminant);

    /// <summary>P1 elements on a square whose cells shrink a thousandfold towards one corner.</summary>
    private static StandardProblem Graded(int side)
    {
        double[] Place(double x, double y) => [x * Math.Pow(Math.Max(x, y), 1.7), y * Math.Pow(Math.Max(x, y), 1.7)];
        var space = new FemSpace(Meshes.Square(side, Place), "right");
        return Inverse(space.Sites, space.Stiffness());
    }

    /// <summary>A lattice of steel springs to the 14 nearest nodes, four times as long as wide and clamped at one end.</summary>
    private static StandardProblem Beam(int side)
    {
        int[][] steps =
        [
            [1, 0, 0],
            [0, 1, 0],
            [0, 0, 1],
            [1, 1, 0],
            [0, 1, 1],
            [1, 0, 1],
            [1, 1, 1],
        ];
        int nodes = 4 * side * side * side;
        List<(int, int, double)> entries = [];
        for (int node = 0; node < nodes; node++)
        {
            foreach (int[] step in steps.Concat(steps.Select(forward => Array.ConvertAll(forward, part => -part))))
            {
                int x = (node / (side * side)) + step[0];
                int y = (node / side % side) + step[1];
                int z = (node % side) + step[2];
                for (int pair = 0; pair < 9 && x < 4 * side && (uint)y < side && (uint)z < side; pair++)
                {
                    double stiffness = 2e11 * step[pair / 3] * step[pair % 3] / step.Sum(Math.Abs);
                    entries.Add(((3 * node) + (pair / 3), (3 * node) + (pair % 3), stiffness));
                    if (x >= 0)
                        entries.Add(((3 * node) + (pair / 3), (3 * ((((x * side) + y) * side) + z)) + (pair % 3), -stiffness));
                }
            }
        }

        return Inverse(
            Sites.Grid([4 * side, side, side], [], [4, 1, 1]),
            SparseMatrix.FromEntries(3 * nodes, 3 * nodes, [.. entries]),
            3
        );
    }

    private static StandardProblem Bracket()
    {
        var space = new FemSpace(Mesh.ReadGmsh(Path.Combine(Checkout.Data!, "bracket.msh")), "boundary1", "boundary2");
        return Inverse(space.Sites, space.Stiffness());
    }

    private static StandardProblem Inverse(Sites sites, SparseMatrix precision, int unknowns = 1) =>
        new(sites, new DirectSolver(precision), () => Truth.LogDeterminantOfInverse(precision), unknowns);

    private static StandardProblem Spectral(SpectralOperator covariance) =>
        new(covariance.Sites, covariance, () => covariance.LogDeterminant);

    private static StandardProblem Matern(int count, double nu, double nugget) =>
        Matern(Problems.RandomSites(count, 2), nu, nugget);

    private static StandardProblem Matern(Sites sites, double nu, double nugget)
    {
        DenseOperator covariance = DenseOperator.Matern(sites, nu, 0.2, nugget);
        return new(sites, covariance, () => covariance.LogDeterminant);
    }
}
