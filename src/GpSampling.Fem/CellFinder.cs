namespace GpSampling.Fem;

/// <summary>Finds the cell of a mesh that holds a point, among the cells whose centres are nearest.</summary>
internal sealed class CellFinder
{
    // A weight this small is the rounding of a file's coordinates.
    private const double Rounding = 1e-6;

    // Flat cells only approximate a curved surface, so a point on it may miss them by this share of an edge.
    private const double Curvature = 0.1;

    private readonly Simplex[] _cells;
    private readonly KdTree _centers;
    private readonly double _slack;

    public CellFinder(Mesh mesh)
    {
        _cells = [.. mesh.AllCells.Select(corners => new Simplex(mesh.Nodes, corners))];
        _centers = KdTree.Over(
            Sites.FromPoints([.. _cells.SelectMany(cell => cell.Center)], mesh.Nodes.Dimension),
            WorkerTeam.Shared
        );
        _slack = mesh.NodesPerCell > mesh.Nodes.Dimension ? Rounding : Curvature;
    }

    /// <summary>The nodes around a point, with their weights. The number names the point in an error.</summary>
    public IEnumerable<(int Node, double Weight)> Corners(ReadOnlySpan<double> point, int number)
    {
        double[] at = point.ToArray();
        foreach (int tried in (int[])[16, 256, _cells.Length])
        {
            var best = Candidates(at, tried)
                .Select(cell => (cell.Corners, Place: cell.Locate(at)))
                .MinBy(found => Miss(found.Place));
            if (Miss(best.Place) <= _slack)
                return best.Corners.Zip(best.Place.Weights).Where(corner => Math.Abs(corner.Second) > Rounding);
        }

        throw Require.Invalid("points", $"Point {number} (from 0) lies outside the mesh.");
    }

    private static double Miss((double[] Weights, double Distance) place) => Math.Max(-place.Weights.Min(), place.Distance);

    private IEnumerable<Simplex> Candidates(double[] point, int count)
    {
        if (count >= _cells.Length)
            return _cells;
        int[] nearest = new int[count];
        _centers.Nearest(Point.From(point), int.MaxValue, nearest, new double[count]);
        return nearest.Select(cell => _cells[cell]);
    }
}
