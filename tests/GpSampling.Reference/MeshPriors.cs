using GpSampling.Fem;

namespace GpSampling.Reference;

/// <summary>The prior A⁻¹MA⁻¹ with A = 0.1 K + 0.5 M, whose precision is not sparse, on awkward meshes.</summary>
public static class MeshPriors
{
    public static StandardProblem Create(string name, int cells) =>
        name switch
        {
            "square" => On(Meshes.Square(cells)),
            "slit" => On(Slit(cells, slits: 1, from: 0.2)),
            "parts" => On(Slit(cells, slits: 1, from: 0)),
            "slits" => On(Slit(cells, slits: 9, from: 0.2)),

            // A ring whose cells are square, and 400 times as wide outside as inside.
            "graded" => On(
                Meshes.Square(cells, (x, y) => [Math.Exp(-6 * x) * Math.Cos(6 * y), Math.Exp(-6 * x) * Math.Sin(6 * y)])
            ),

            // The medium conducts 100 times as well at 30° as across that.
            "rotated" => On(Meshes.Square(cells, (x, y) => [((0.866 * x) + (0.5 * y)) / 10, (0.866 * y) - (0.5 * x)])) with
            {
                Sites = Meshes.Square(cells).Nodes,
            },
            _ => throw new ArgumentException($"There is no mesh '{name}'.", nameof(name)),
        };

    private static StandardProblem On(Mesh mesh)
    {
        var space = new FemSpace(mesh);
        SparseMatrix matrix = space.Laplace(conductivity: _ => 0.1, potential: _ => 0.5);
        SparseMatrix mass = space.Mass();
        var solver = new DirectSolver(matrix);
        return new(
            space.Sites,
            Operators.FromFunction(solver.Size, (load, response) =>
                solver.Apply(mass.Times(solver.Times(load.ToArray())), response, 1)
            ),
            () => (2 * Truth.LogDeterminantOfInverse(matrix)) - Truth.LogDeterminantOfInverse(mass)
        );
    }

    /// <summary>The square, with slits 0.001 wide from a height to its top.</summary>
    private static Mesh Slit(int cells, int slits, double from)
    {
        Mesh square = Meshes.Square(cells);
        List<double> places = [.. square.Nodes.Coordinates];
        int[] triangles = square.Cells.ToArray();
        Dictionary<int, int> twins = [];
        int[] columns = [.. Enumerable.Range(1, slits).Select(slit => slit * cells / (slits + 1))];
        for (int corner = 0; corner < triangles.Length; corner++)
        {
            // The triangles to the right of a slit get nodes of their own.
            int node = triangles[corner];
            int leftmost = square.Cells.Slice(corner / 3 * 3, 3).ToArray().Min() / (cells + 1);
            if (node / (cells + 1) != leftmost || !columns.Contains(leftmost) || square.Nodes[node][1] < from)
                continue;
            if (twins.TryAdd(node, places.Count / 2))
                places.AddRange(square.Nodes[node][0] + 0.001, square.Nodes[node][1]);
            triangles[corner] = twins[node];
        }

        return new Mesh(Sites.FromPoints([.. places], 2), triangles, 3);
    }
}
