using MathNet.Numerics.Distributions;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>Seeded site sets and the paper's finite-difference operators.</summary>
public static class Problems
{
    public static Sites RandomSites(int count, int dimension, int seed = 1)
    {
        var random = new Random(seed);
        return Sites.FromPoints([.. Enumerable.Range(0, count * dimension).Select(_ => random.NextDouble())], dimension);
    }

    /// <summary>A uniform background, and four clusters whose widths fall from 0.1 to 0.0001.</summary>
    public static Sites ClusteredSites(int count, int dimension, int seed = 1)
    {
        var random = new Random(seed);
        Sites centers = RandomSites(5, dimension, seed + 1);
        double Coordinate(int cluster, int axis) =>
            cluster == 0 ? random.NextDouble() : centers[cluster][axis] + (Math.Pow(10, -cluster) * Normal.Sample(random, 0, 1));
        return Sites.FromPoints(
            [.. Enumerable.Range(0, count * dimension).Select(i => Coordinate(i / dimension % 5, i % dimension))],
            dimension
        );
    }

    /// <summary>Sites of a named shape: line, square, cube, stations (40 of them), tracks (5 of them), clusters, or gap (a square with a hole).</summary>
    public static Sites Shaped(string shape, int count) =>
        shape switch
        {
            "line" => RandomSites(count, 1),
            "square" => RandomSites(count, 2),
            "cube" => RandomSites(count, 3),
            "stations" => RandomSites(40, 2).Subset([.. Enumerable.Range(0, count).Select(row => row % 40)]),
            "tracks" => Sites.FromPoints(
                [.. Enumerable.Range(0, count).SelectMany(row => new[] { (row / 5) * 5.0 / count, 0.1 + (0.2 * (row % 5)) })],
                2
            ),
            "clusters" => ClusteredSites(count, 2),
            "gap" => Sites.FromPoints(
                [
                    .. RandomSites(2 * count, 2)
                        .Coordinates.ToArray()
                        .Chunk(2)
                        .Where(x => double.Hypot(x[0] - 0.5, x[1] - 0.4) > 0.3)
                        .Take(count)
                        .SelectMany(x => x),
                ],
                2
            ),
            _ => throw new ArgumentException($"There is no shape '{shape}'.", nameof(shape)),
        };

    /// <summary>−∇·a∇ + 1 + potential·U[0,1] on a periodic grid. The conductivity a is 1, or if rough, 1e-4 + U[0,1] on each edge.</summary>
    public static SparseMatrix Laplacian(int side, int dimension, bool rough, double potential = 1)
    {
        var random = new Random(3);
        int size = (int)Math.Pow(side, dimension);
        List<(int, int, double)> entries = [];
        for (int i = 0; i < size; i++)
        {
            entries.Add((i, i, 1 + (potential * random.NextDouble())));
            for (int stride = 1; stride < size; stride *= side)
            {
                int j = i / stride % side == side - 1 ? i - ((side - 1) * stride) : i + stride;
                double weight = (rough ? 1e-4 + random.NextDouble() : 1) * side * side;
                entries.AddRange((i, i, weight), (j, j, weight), (i, j, -weight), (j, i, -weight));
            }
        }

        return SparseMatrix.FromEntries(size, size, [.. entries]);
    }

    /// <summary>−Δ in cells on a grid with zero outside. Some cells may be held at zero too, by rows and columns of the identity.</summary>
    public static SparseMatrix Dirichlet(int[] shape, params int[] held)
    {
        int size = shape.Aggregate((a, b) => a * b);
        HashSet<int> apart = [.. held];
        List<(int, int, double)> entries = [];
        for (int i = 0; i < size; i++)
        {
            entries.Add((i, i, apart.Contains(i) ? 1 : 2 * shape.Length));
            for (int axis = shape.Length - 1, stride = 1; axis >= 0; stride *= shape[axis--])
            {
                if (i / stride % shape[axis] < shape[axis] - 1 && !apart.Contains(i) && !apart.Contains(i + stride))
                    entries.AddRange((i, i + stride, -1), (i + stride, i, -1));
            }
        }

        return SparseMatrix.FromEntries(size, size, [.. entries]);
    }

    /// <summary>A matrix with each entry changed, given its row, column and value.</summary>
    public static SparseMatrix Changed(this SparseMatrix matrix, Func<int, int, double, double> change) =>
        SparseMatrix.FromEntries(
            matrix.RowCount,
            matrix.ColumnCount,
            [.. matrix.Entries().Select(entry => (entry.Row, entry.Column, change(entry.Row, entry.Column, entry.Value)))]
        );

    public static SparseMatrix Shifted(this SparseMatrix matrix, double shift) =>
        matrix.Changed((row, column, value) => row == column ? value + shift : value);

    /// <summary>The square of a symmetric matrix.</summary>
    public static SparseMatrix Squared(this SparseMatrix matrix)
    {
        List<(int, int, double)> entries = [];
        foreach ((int row, int middle, double value) in matrix.Entries())
        {
            for (int e = matrix.RowStarts[middle]; e < matrix.RowStarts[middle + 1]; e++)
                entries.Add((row, matrix.Columns[e], value * matrix.Values[e]));
        }

        return SparseMatrix.FromEntries(matrix.RowCount, matrix.RowCount, [.. entries]);
    }

    public static IEnumerable<(int Row, int Column, double Value)> Entries(this SparseMatrix matrix)
    {
        for (int row = 0; row < matrix.RowCount; row++)
        {
            for (int e = matrix.RowStarts[row]; e < matrix.RowStarts[row + 1]; e++)
                yield return (row, matrix.Columns[e], matrix.Values[e]);
        }
    }

    public static Matrix<double> Dense(this SparseMatrix matrix) =>
        Matrix<double>.Build.DenseOfIndexed(matrix.RowCount, matrix.ColumnCount, matrix.Entries());

    /// <summary>−Δ + wind·(∂ₓ + ∂ᵧ/2) + shift on the unit square with zero boundary values. A negative shift makes it Helmholtz's operator.</summary>
    public static Matrix<double> AdvectionDiffusion(int side, double wind, double shift) =>
        Matrix<double>.Build.Dense(side * side, side * side, (i, j) =>
        {
            int x = (j / side) - (i / side);
            int y = (j % side) - (i % side);
            double h = 1.0 / (side + 1);
            return i == j ? (4 / (h * h)) + shift
                : Math.Abs(x) + Math.Abs(y) == 1 ? (-1 / (h * h)) + (wind * (x + (y / 2.0)) / (2 * h))
                : 0;
        });

    /// <summary>A draw from N(0, covariance), by a dense Cholesky factor.</summary>
    public static double[] Draw(Matrix<double> covariance, int seed = 1) =>
        [.. covariance.Cholesky().Factor * Vector<double>.Build.Dense(Gaussian(covariance.RowCount, seed))];

    public static double[] Gaussian(int count, int seed = 1) => [.. Normal.Samples(new Random(seed), 0, 1).Take(count)];
}
