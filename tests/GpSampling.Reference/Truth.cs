using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using CSparse.Double.Factorization;
using CSparse.Storage;
using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>Errors and determinants computed apart from the library's own checks.</summary>
public static class Truth
{
    /// <summary>The matrix of one of a factor's operations.</summary>
    public static Matrix<double> Dense(this Factor factor, FactorOperation operation) =>
        Matrix<double>.Build.Dense(
            factor.Count,
            factor.Count,
            factor.Apply(operation, Matrix<double>.Build.DenseIdentity(factor.Count).AsColumnMajorArray())
        );

    public static double[] Times(this IOperator matrix, double[] vectors)
    {
        double[] products = new double[vectors.Length];
        matrix.Apply(vectors, products, vectors.Length / matrix.Size);
        return products;
    }

    /// <summary>From 48 fresh random vectors, which leaves about 1% of noise.</summary>
    public static double WhitenedError(Factor factor, IOperator covariance)
    {
        double[] z = Problems.Gaussian(48 * factor.Count, seed: 11);
        return TensorPrimitives.Distance<double>(
                factor.Apply(FactorOperation.Whiten, covariance.Times(factor.Apply(FactorOperation.WhitenTransposed, z))),
                z
            ) / TensorPrimitives.Norm<double>(z);
    }

    public static double OperatorError(Factor factor, IOperator covariance) =>
        Norm(factor.Count, x => [.. covariance.Times(x).Zip(factor.Apply(FactorOperation.Covariance, x), (a, b) => a - b)])
        / Norm(factor.Count, covariance.Times);

    /// <summary>The spectral norm of a symmetric matrix, by power iteration.</summary>
    public static double Norm(int size, Func<double[], double[]> product)
    {
        double[] x = Problems.Gaussian(size, seed: 12);
        for (int step = 0; step < 30; step++)
        {
            TensorPrimitives.Divide(x, TensorPrimitives.Norm<double>(x), x);
            x = product(x);
        }

        return TensorPrimitives.Norm<double>(x);
    }

    public static CompressedColumnStorage<double> ToCSparse(this SparseMatrix symmetric) =>
        new CSparse.Double.SparseMatrix(
            symmetric.RowCount,
            symmetric.RowCount,
            symmetric.Values.ToArray(),
            symmetric.Columns.ToArray(),
            symmetric.RowStarts.ToArray()
        );

    /// <summary>CSparse's exact Cholesky factor, in its own fill-reducing order.</summary>
    public static CompressedColumnStorage<double> SparseFactor(SparseMatrix precision) =>
        Lower(SparseCholesky.Create(precision.ToCSparse(), CSparse.ColumnOrdering.MinimumDegreeAtPlusA));

    public static double LogDeterminantOfInverse(SparseMatrix precision)
    {
        CompressedColumnStorage<double> lower = SparseFactor(precision);
        return -2 * Enumerable.Range(0, lower.ColumnCount).Sum(column => Math.Log(lower.Values[lower.ColumnPointers[column]]));
    }

    /// <summary>The log-likelihood, the GLS coefficients and their covariance, from the textbook formulas.</summary>
    public static (double Value, Vector<double> Beta, Matrix<double> BetaCovariance) LogLikelihood(
        Matrix<double> covariance,
        Matrix<double> x,
        IReadOnlyList<double[]> fields,
        bool reml
    )
    {
        var cholesky = covariance.Cholesky();
        Vector<double>[] y = [.. fields.Select(field => Vector<double>.Build.DenseOfArray(field))];
        Matrix<double> gram = x.TransposeThisAndMultiply(cholesky.Solve(x)) * y.Length;
        Vector<double> beta = gram.Solve(x.TransposeThisAndMultiply(cholesky.Solve(y.Aggregate((a, b) => a + b))));
        double twice = y.Select(field => field - (x * beta))
            .Sum(r => (r.Count * Math.Log(2 * Math.PI)) + cholesky.DeterminantLn + r.DotProduct(cholesky.Solve(r)));
        return (
            -0.5 * (twice + (reml ? gram.Cholesky().DeterminantLn - (x.ColumnCount * Math.Log(2 * Math.PI)) : 0)),
            beta,
            gram.Inverse()
        );
    }

    [UnsafeAccessor(UnsafeAccessorKind.Field, Name = "L")]
    private static extern ref CompressedColumnStorage<double> Lower(SparseCholesky cholesky);

    /// <summary>The log-determinant of the inverse of <see cref="Problems.Dirichlet"/>.</summary>
    public static double BoxLogDeterminant(int[] shape) => -BoxEigenvalues(shape).Sum(Math.Log);

    /// <summary>The diagonal of that inverse: Σₖ φₖ²/λₖ over the sine modes, one axis at a time.</summary>
    public static double[] BoxVariances(int[] shape)
    {
        double[] sums = [.. BoxEigenvalues(shape).Select(value => 1 / value)];
        foreach (int side in shape)
        {
            // The first axis is summed, and becomes the last.
            Matrix<double> squares = Matrix<double>.Build.Dense(side, side, (cell, mode) =>
                2 * Math.Pow(Math.Sin(Math.PI * (cell + 1) * (mode + 1) / (side + 1)), 2) / (side + 1)
            );
            sums = (squares * Matrix<double>.Build.DenseOfRowMajor(side, sums.Length / side, sums)).ToColumnMajorArray();
        }

        return sums;
    }

    private static IEnumerable<double> BoxEigenvalues(int[] shape) =>
        shape
            .Select(side =>
                Enumerable.Range(1, side).Select(mode => Math.Pow(2 * Math.Sin(Math.PI * mode / (2 * (side + 1))), 2))
            )
            .Aggregate((sums, values) => sums.SelectMany(_ => values, (a, b) => a + b));
}
