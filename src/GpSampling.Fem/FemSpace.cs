namespace GpSampling.Fem;

/// <summary>A scalar coefficient of a differential operator. It is evaluated at the centre of each element.</summary>
/// <param name="point">The coordinates.</param>
public delegate double Coefficient(ReadOnlySpan<double> point);

/// <summary>Piecewise linear functions on a mesh that vanish on its Dirichlet groups. All other boundaries are Neumann, unless a Robin term is added.</summary>
public sealed class FemSpace
{
    private readonly int[] _unknownOfNode;

    /// <summary>Numbers the unknowns: the nodes of cells, in the mesh's order, without any node of an element of a Dirichlet group.</summary>
    public FemSpace(Mesh mesh, params IEnumerable<string> dirichlet)
    {
        ArgumentNullException.ThrowIfNull(mesh);
        int[] free = [.. mesh.Cells.ToArray().Except(dirichlet.SelectMany(mesh.Group).SelectMany(element => element)).Order()];
        if (free.Length == 0)
            throw new ArgumentException("The Dirichlet groups fix every node.", nameof(dirichlet));
        Mesh = mesh;
        Sites = mesh.Nodes.Subset(free);
        _unknownOfNode = new int[mesh.Nodes.Count];
        Array.Fill(_unknownOfNode, -1);
        for (int i = 0; i < free.Length; i++)
            _unknownOfNode[free[i]] = i;
    }

    /// <summary>The mesh.</summary>
    public Mesh Mesh { get; }

    /// <summary>Where the unknowns lie.</summary>
    public Sites Sites { get; }

    /// <summary>The mesh's nodes that are no unknowns, by number.</summary>
    public IEnumerable<int> FixedNodes => Enumerable.Range(0, _unknownOfNode.Length).Where(node => _unknownOfNode[node] < 0);

    /// <summary>The stiffness matrix ∫ a ∇u·∇v.</summary>
    /// <param name="conductivity">a. Null for 1.</param>
    public SparseMatrix Stiffness(Coefficient? conductivity = null) => Laplace(conductivity);

    /// <summary>The mass matrix ∫ c u v.</summary>
    /// <param name="density">c. Null for 1.</param>
    /// <param name="lumped">Whether each element's rows are summed on the diagonal.</param>
    public SparseMatrix Mass(Coefficient? density = null, bool lumped = false) =>
        Assemble(Entries(Mesh.AllCells, density, cell => cell.Mass(lumped)));

    /// <summary>The matrix of −∇·a∇u + c u, with a ∂u/∂n + β u = 0 on the Robin groups. <see cref="DirectSolver"/> makes it a covariance.</summary>
    /// <param name="conductivity">a. Null for 1.</param>
    /// <param name="potential">c. Null for 0.</param>
    /// <param name="robin">β for each group that has one.</param>
    public SparseMatrix Laplace(
        Coefficient? conductivity = null,
        Coefficient? potential = null,
        IReadOnlyDictionary<string, Coefficient>? robin = null
    ) =>
        Assemble(
            Entries(Mesh.AllCells, conductivity, cell => cell.Stiffness())
                .Concat(Entries(potential is null ? [] : Mesh.AllCells, potential, cell => cell.Mass(lumped: false)))
                .Concat(
                    robin?.SelectMany(term => Entries(Facets(term.Key), term.Value, facet => facet.Mass(lumped: false))) ?? []
                )
        );

    /// <summary>The matrix that takes the unknowns to the function's values at some points, for observations and targets between the nodes.</summary>
    /// <exception cref="ArgumentException">A point lies outside the mesh.</exception>
    public SparseMatrix Interpolation(Sites points)
    {
        ArgumentNullException.ThrowIfNull(points);
        Require.Length(points.Dimension, Sites.Dimension, "each point");
        var finder = new CellFinder(Mesh);
        IEnumerable<(int, int, double)> entries =
            from point in Enumerable.Range(0, points.Count)
            from corner in finder.Corners(points[point], point)
            where _unknownOfNode[corner.Node] >= 0
            select (point, _unknownOfNode[corner.Node], corner.Weight);
        return SparseMatrix.FromEntries(points.Count, Sites.Count, [.. entries]);
    }

    /// <summary>∮ c φᵢ for each unknown, over the whole boundary.</summary>
    internal double[] BoundaryMass(Coefficient density)
    {
        double[] mass = new double[Sites.Count];
        foreach ((int row, _, double value) in Entries(Mesh.Boundary(), density, facet => facet.Mass(lumped: true)))
            mass[row] += value;
        return mass;
    }

    private SparseMatrix Assemble(IEnumerable<(int, int, double)> entries) =>
        SparseMatrix.FromEntries(Sites.Count, Sites.Count, [.. entries]);

    private List<int[]> Facets(string group) =>
        Mesh.Group(group).FindAll(element => element.Length == Mesh.NodesPerCell - 1) is { Count: > 0 } facets
            ? facets
            : throw Require.Invalid(
                nameof(group),
                $"The group '{group}' has no boundary {(Mesh.NodesPerCell == 3 ? "edges" : "faces")}."
            );

    private IEnumerable<(int, int, double)> Entries(
        IEnumerable<int[]> elements,
        Coefficient? coefficient,
        Func<Simplex, double[]> local
    )
    {
        foreach (int[] corners in elements)
        {
            var simplex = new Simplex(Mesh.Nodes, corners);
            double weight = coefficient?.Invoke(simplex.Center) ?? 1;
            double[] matrix = local(simplex);
            for (int i = 0; i < matrix.Length; i++)
            {
                int row = _unknownOfNode[corners[i / corners.Length]];
                int column = _unknownOfNode[corners[i % corners.Length]];
                if (row >= 0 && column >= 0)
                    yield return (row, column, weight * matrix[i]);
            }
        }
    }
}
