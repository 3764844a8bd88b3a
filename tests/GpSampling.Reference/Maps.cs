using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>Graphs of areas and rays across grids, as sparse matrices.</summary>
public static class Maps
{
    /// <summary>The Laplacian of random areas, each next to its four nearest. Their numbers say nothing of where they lie.</summary>
    public static SparseMatrix Laplacian(int areas, int seed)
    {
        Sites centers = Problems.RandomSites(areas, 2, seed);
        double Gap(int a, int b) => double.Hypot(centers[a][0] - centers[b][0], centers[a][1] - centers[b][1]);
        IEnumerable<(int A, int B)> borders =
            from a in Enumerable.Range(0, areas)
            from b in Enumerable.Range(0, areas).OrderBy(other => Gap(a, other)).Skip(1).Take(4)
            select (Math.Min(a, b), Math.Max(a, b));
        return SparseMatrix.FromEntries(
            areas,
            areas,
            [.. borders.Distinct().SelectMany(e => new[] { (e.A, e.A, 1.0), (e.B, e.B, 1), (e.A, e.B, -1), (e.B, e.A, -1) })]
        );
    }

    public static SparseMatrix Identity(int size) =>
        SparseMatrix.FromEntries(size, size, [.. Enumerable.Range(0, size).Select(i => (i, i, 1.0))]);

    /// <summary>Straight paths between random points of a square grid. A weight is a length in cells, so the rows' sums differ.</summary>
    public static SparseMatrix Rays(Sites grid, int count, int seed)
    {
        var random = new Random(seed);
        int side = grid.Shape[0];
        List<(int, int, double)> entries = [];
        for (int ray = 0; ray < count; ray++)
        {
            double[] ends = [.. Enumerable.Range(0, 4).Select(_ => side * random.NextDouble())];
            double length = double.Hypot(ends[2] - ends[0], ends[3] - ends[1]);
            for (int step = 0, steps = 4 * side; step < steps; step++)
            {
                int Cell(int axis) => (int)double.Lerp(ends[axis], ends[2 + axis], (step + 0.5) / steps);
                entries.Add((ray, (Cell(0) * side) + Cell(1), length / steps));
            }
        }

        return SparseMatrix.FromEntries(count, grid.Count, [.. entries]);
    }

    /// <summary>weight·A + diagonal·I.</summary>
    public static Matrix<double> Dense(SparseMatrix matrix, double weight = 1, double diagonal = 0) =>
        Matrix<double>.Build.Dense(matrix.RowCount, matrix.ColumnCount, (i, j) =>
            (weight * matrix[i, j]) + (i == j ? diagonal : 0)
        );
}
