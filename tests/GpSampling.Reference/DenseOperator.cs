using System.Numerics.Tensors;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>An explicit matrix. Its products allocate nothing.</summary>
public sealed class DenseOperator(int size, double[] entries) : IOperator, ICovarianceEntries
{
    public DenseOperator(Matrix<double> matrix)
        : this(matrix.RowCount, matrix.ToRowMajorArray()) { }

    public int Size => size;

    /// <summary>The vectors multiplied so far.</summary>
    public int Calls { get; private set; }

    public Matrix<double> Matrix => Matrix<double>.Build.Dense(size, size, (i, j) => entries[(i * size) + j]);

    /// <summary>By the textbook's row-by-row Cholesky factorisation.</summary>
    public double LogDeterminant
    {
        get
        {
            double[][] rows = [.. entries.Chunk(size)];
            for (int first = 0; first < size; first += 16)
            {
                for (int j = 0; j < Math.Min(size, first + 16); j++)
                {
                    for (int i = Math.Max(first, j); i < Math.Min(size, first + 16); i++)
                    {
                        double rest = rows[i][j] - TensorPrimitives.Dot<double>(rows[i].AsSpan(0, j), rows[j].AsSpan(0, j));
                        rows[i][j] = i == j ? Math.Sqrt(rest) : rest / rows[j][j];
                    }
                }
            }

            return 2 * rows.Select((row, i) => Math.Log(row[i])).Sum();
        }
    }

    public static DenseOperator From(int size, Func<int, int, double> entry)
    {
        double[] entries = new double[size * size];
        Parallel.For(0, size, i =>
        {
            for (int j = 0; j < size; j++)
                entries[(i * size) + j] = entry(i, j);
        });
        return new DenseOperator(size, entries);
    }

    public static DenseOperator From(Matrix<double> matrix) => new(matrix.RowCount, matrix.ToRowMajorArray());

    /// <summary>The matrix of any operator, from its products with the identity.</summary>
    public static DenseOperator From(IOperator source)
    {
        int size = source.Size;
        double[] columns = new double[size * size];
        source.Apply(Matrix<double>.Build.DenseIdentity(size).AsColumnMajorArray(), columns, size);
        return From(size, (i, j) => columns[(j * size) + i]);
    }

    public static DenseOperator Matern(Sites sites, double nu, double length, double nugget = 0, double variance = 1) =>
        From(sites.Count, (i, j) =>
            (variance * MaternCorrelation(nu, TensorPrimitives.Distance(sites[i], sites[j]) / length)) + (i == j ? nugget : 0)
        );

    /// <summary>Matérn with ν = 1/2, 3/2 or 5/2, from the textbook formulas.</summary>
    public static double MaternCorrelation(double nu, double distance)
    {
        if (double.IsPositiveInfinity(nu))
            return Math.Exp(-distance * distance / 2);
        double x = Math.Sqrt(2 * nu) * distance;
        return Math.Exp(-x)
            * nu switch
            {
                0.5 => 1,
                1.5 => 1 + x,
                2.5 => 1 + x + (x * x / 3),
                3.5 => 1 + x + (0.4 * x * x) + (x * x * x / 15),
                _ => throw new ArgumentOutOfRangeException(nameof(nu)),
            };
    }

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Calls += count;
        for (int i = 0; i < size; i++)
        {
            for (int v = 0; v < count; v++)
                output[(v * size) + i] = TensorPrimitives.Dot(entries.AsSpan(i * size, size), input.Slice(v * size, size));
        }
    }

    public void Submatrix(ReadOnlySpan<int> sites, Span<double> matrix)
    {
        for (int i = 0; i < matrix.Length; i++)
            matrix[i] = entries[(sites[i / sites.Length] * size) + sites[i % sites.Length]];
    }
}
