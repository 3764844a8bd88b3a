using System.Numerics.Tensors;
using CSparse;
using CSparse.Double.Factorization;

namespace GpSampling.Fem;

/// <summary>The inverse of a sparse symmetric positive definite matrix, by CSparse's Cholesky factorisation. Threads that share it take turns.</summary>
public sealed class DirectSolver : IOperator
{
    // Scratch memory is shared, so threads take turns.
    private readonly Lock _gate = new();
    private readonly SparseCholesky _cholesky;

    /// <summary>Factors a precision matrix.</summary>
    /// <exception cref="NotSymmetricException">It is not symmetric.</exception>
    /// <exception cref="NotPositiveDefiniteException">It is indefinite or singular, as a Laplacian with only Neumann boundaries is.</exception>
    public DirectSolver(SparseMatrix precision)
    {
        ArgumentNullException.ThrowIfNull(precision);
        precision.RequireSymmetric();
        Size = precision.RowCount;
        for (int i = 0; i < Size; i++)
        {
            if (!(precision[i, i] > 0))
                throw NotPositiveDefiniteException.OfDiagonal(i, precision[i, i]);
        }

        _cholesky = TryFactor(precision, shift: 0) ?? throw Diagnose(precision);

        // Rounding can leave a singular matrix with a tiny positive pivot. One solve with the scaled matrix shows it.
        double[] scale = [.. Enumerable.Range(0, Size).Select(i => Math.Sqrt(precision[i, i]))];
        double[] x = new double[Size];
        double[] y = new double[Size];
        Normals.Fill(seed: 4, index: 0, x);
        for (int step = 0; step < 2; step++)
        {
            TensorPrimitives.Divide(x, TensorPrimitives.Norm<double>(x), x);
            TensorPrimitives.Multiply<double>(x, scale, x);
            _cholesky.Solve(x, y);
            TensorPrimitives.Multiply<double>(y, scale, x);
        }

        if (!(TensorPrimitives.Norm<double>(x) < 1e14))
            throw Diagnose(precision);
    }

    /// <inheritdoc/>
    public int Size { get; }

    /// <inheritdoc/>
    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Operators.RequireBlock(input, output, count, Size);
        using Lock.Scope alone = _gate.EnterScope();
        for (int v = 0; v < count; v++)
            _cholesky.Solve(input.Slice(v * Size, Size), output.Slice(v * Size, Size));
    }

    /// <summary>The factor with a share of the diagonal added, or null if a pivot is not positive.</summary>
    private static SparseCholesky? TryFactor(SparseMatrix precision, double shift)
    {
        int size = precision.RowCount;
        double[] values = precision.Values.ToArray();
        for (int i = 0; i < size; i++)
            values[precision.Find(i, i)] *= 1 + shift;

        // The rows of a symmetric matrix are its columns.
        var columns = new CSparse.Double.SparseMatrix(
            size,
            size,
            values,
            precision.Columns.ToArray(),
            precision.RowStarts.ToArray()
        );
        try
        {
            return SparseCholesky.Create(columns, ColumnOrdering.MinimumDegreeAtPlusA);
        }
        catch (Exception error) when (error.GetType() == typeof(Exception))
        {
            return null;
        }
    }

    /// <summary>The least shift cures a singular matrix, and no indefinite one.</summary>
    private static NotPositiveDefiniteException Diagnose(SparseMatrix precision) =>
        TryFactor(precision, shift: 1e-10) is null
            ? NotPositiveDefiniteException.Indefinite(
                $"it has no Cholesky factor, even with its diagonal raised by 1e-10 of itself"
            )
            : NotPositiveDefiniteException.Singular(
                "precision matrix",
                $"it has a Cholesky factor only with its diagonal raised a little"
            );
}
