using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Operators from functions and matrices. Their products allocate nothing.</summary>
public static class Operators
{
    /// <summary>An operator that calls <paramref name="product"/> for one vector at a time.</summary>
    public static IOperator FromFunction(int size, VectorProduct product)
    {
        ArgumentNullException.ThrowIfNull(product);
        return new FunctionOperator(Require.Between(size, 1, Sites.MaxCount), product);
    }

    /// <summary>A dense matrix. It also serves as <see cref="ICovarianceEntries"/>.</summary>
    /// <param name="size">N.</param>
    /// <param name="entries">N × N numbers, row after row. They are not copied.</param>
    /// <param name="team">Null for all cores.</param>
    public static IOperator FromMatrix(int size, ReadOnlyMemory<double> entries, WorkerTeam? team = null)
    {
        Require.Length(entries.Length, (long)Require.Between(size, 1, Sites.MaxCount) * size, nameof(entries));
        Require.Finite(entries.Span, nameof(entries));
        return new MatrixOperator(size, entries, team ?? WorkerTeam.Shared);
    }

    /// <summary>The inverse of a sparse positive definite matrix, by conjugate gradients with a symmetric Gauss-Seidel preconditioner.</summary>
    /// <param name="precision">The matrix. Later changes to its values are seen.</param>
    /// <param name="tolerance">The relative residual at which to stop. Keep it far below the tolerance of the recovery.</param>
    /// <param name="team">Null for all cores.</param>
    public static IOperator FromPrecision(SparseMatrix precision, double tolerance = 1e-11, WorkerTeam? team = null)
    {
        ArgumentNullException.ThrowIfNull(precision);
        precision.RequireSymmetric();
        return new IterativeInverse(precision, Require.Positive(tolerance), team ?? WorkerTeam.Shared);
    }

    internal static void RequireBlock(ReadOnlySpan<double> input, ReadOnlySpan<double> output, int count, int size)
    {
        Require.Length(input.Length, (long)count * size, nameof(input));
        Require.InputAndOutput(input, output, size);
    }

    internal static void RequireSize(int size, Sites sites, int unknownsPerSite = 1)
    {
        if (size == (long)sites.Count * unknownsPerSite)
            return;
        string each = unknownsPerSite > 1 ? $" with {unknownsPerSite} unknowns each" : "";
        throw Require.Invalid("covariance", $"The operator has size {size}, but there are {sites.Count} sites{each}.");
    }

    /// <summary>Throws if a response holds NaN or infinity. <paramref name="firstProbe"/> numbers the first of them.</summary>
    internal static void RequireFinite(ReadOnlySpan<double> responses, int size, int firstProbe)
    {
        if (Require.IndexOfNonFinite(responses) is int at and >= 0)
            throw new InvalidResponseException(firstProbe + (at / size), at % size, responses[at]);
    }

    /// <summary>Does some work with an operator. After a failure, it looks for a plainer cause: two sites, or the entries of a matrix.</summary>
    internal static T Explaining<T>(Sites sites, IOperator covariance, Func<T> work)
    {
        try
        {
            return work();
        }
        catch (NotSymmetricException)
        {
            (covariance as SparseMatrix)?.RequireSymmetric();
            (covariance as MatrixOperator)?.RequireSymmetric();
            throw;
        }
        catch (GpSamplingException error)
            when (error is NotPositiveDefiniteException or ToleranceNotMetException && covariance.Size == sites.Count)
        {
            RequireNoTwins(sites, covariance);
            if (covariance is SparseMatrix or MatrixOperator)
                RequireRowSums(covariance);
            throw;
        }
    }

    /// <summary>The sums of a matrix's rows, beside the same with random weights.</summary>
    private static void RequireRowSums(IOperator matrix)
    {
        int size = matrix.Size;
        double[] weights = new double[2 * size];
        double[] sums = new double[2 * size];
        Normals.Fill(seed: 4, index: 0, weights);
        weights.AsSpan(..size).Fill(1);
        matrix.Apply(weights, sums, 2);
        if (TensorPrimitives.Norm<double>(sums.AsSpan(..size)) < 1e-6 * TensorPrimitives.Norm<double>(sums.AsSpan(size..)))
            throw new NotPositiveDefiniteException(
                $"The covariance matrix is singular, with a null space: its rows sum to zero, as they do for centred data",
                "Add a nugget: a little of the identity."
            );
    }

    /// <summary>Two sites at one place are to blame only if the operator answers both alike.</summary>
    private static void RequireNoTwins(Sites sites, IOperator covariance)
    {
        if (sites.FirstTwins() is not var (first, second))
            return;
        int size = sites.Count;
        double[] units = new double[2 * size];
        double[] columns = new double[2 * size];
        units[first] = units[size + second] = 1;
        covariance.Apply(units, columns, 2);
        if (
            TensorPrimitives.Distance<double>(columns.AsSpan(..size), columns.AsSpan(size..))
            < 1e-12 * TensorPrimitives.Norm<double>(columns)
        )
            throw NotPositiveDefiniteException.OfTwins(first, second);
    }

    private sealed class FunctionOperator(int size, VectorProduct product) : IOperator
    {
        public int Size => size;

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            RequireBlock(input, output, count, size);
            for (int v = 0; v < count; v++)
                product(input.Slice(v * size, size), output.Slice(v * size, size));
        }
    }

    private sealed class MatrixOperator(int size, ReadOnlyMemory<double> entries, WorkerTeam team)
        : IOperator,
            IBlockWork,
            ICovarianceEntries
    {
        private const int RowsPerItem = 32;

        public int Size => size;

        public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
        {
            RequireBlock(input, output, count, size);
            team.Run(WorkerTeam.Chunks(size, RowsPerItem), new BlockJob(this, input, output));
        }

        public void Run(int item, int worker, ReadOnlySpan<double> input, Span<double> output)
        {
            for (int start = 0; start < input.Length; start += size)
            {
                for (int row = item * RowsPerItem; row < Math.Min(size, (item + 1) * RowsPerItem); row++)
                    output[start + row] = TensorPrimitives.Dot(entries.Span.Slice(row * size, size), input.Slice(start, size));
            }
        }

        public void RequireSymmetric()
        {
            double At(int row, int column) => entries.Span[(row * size) + column];
            (int Row, int Column, double Gap) worst = default;
            for (int row = 0; row < size; row++)
            {
                for (int column = 0; column < row; column++)
                    worst =
                        Math.Abs(At(row, column) - At(column, row)) is double gap && gap > worst.Gap ? (row, column, gap) : worst;
            }

            if (worst.Gap > 0)
                throw new NotSymmetricException(
                    "The matrix",
                    worst.Row,
                    worst.Column,
                    At(worst.Row, worst.Column),
                    At(worst.Column, worst.Row)
                );
        }

        public void Submatrix(ReadOnlySpan<int> sites, Span<double> matrix)
        {
            ReadOnlySpan<double> all = entries.Span;
            for (int i = 0; i < sites.Length; i++)
            {
                for (int j = 0; j < sites.Length; j++)
                    matrix[(i * sites.Length) + j] = all.Slice(sites[i] * size, size)[sites[j]];
            }
        }
    }
}
