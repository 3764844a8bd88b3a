using System.Numerics;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>The inverse of a sparse matrix by conjugate gradients, with one right-hand side in each SIMD lane and a group of lanes on each thread.</summary>
internal sealed class IterativeInverse : IOperator, IBlockWork
{
    // Scratch memory is shared, so threads take turns.
    private readonly Lock _gate = new();
    private readonly SparseMatrix _matrix;
    private readonly double _tolerance;
    private readonly WorkerTeam _team;
    private readonly int[] _diagonal;
    private readonly Vector<double>[][] _scratch;

    public IterativeInverse(SparseMatrix matrix, double tolerance, WorkerTeam team)
    {
        _matrix = matrix;
        _tolerance = tolerance;
        _team = team;
        _diagonal = [.. Enumerable.Range(0, Size).Select(row => matrix.Find(row, row))];
        _scratch =
        [
            .. Enumerable
                .Range(0, Math.Min(team.Threads, TileKernels.PanelWidth / Lanes))
                .Select(_ => new Vector<double>[4 * Size]),
        ];
    }

    public int Size => _matrix.RowCount;

    private static int Lanes => Vector<double>.Count;

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Operators.RequireBlock(input, output, count, Size);
        using Lock.Scope alone = _gate.EnterScope();
        for (int row = 0; row < Size; row++)
        {
            if (_diagonal[row] < 0 || !(_matrix.Values[_diagonal[row]] > 0))
                throw NotPositiveDefiniteException.OfDiagonal(row, _matrix[row, row]);
        }

        _team.Run(_scratch.Length, new BlockJob(this, input, output));
    }

    public void Run(int item, int worker, ReadOnlySpan<double> input, Span<double> output)
    {
        Span<Vector<double>> x = _scratch[item].AsSpan(0, Size);
        Span<Vector<double>> r = _scratch[item].AsSpan(Size, Size);
        Span<double> lanes = stackalloc double[Lanes];
        Span<int> exponents = stackalloc int[Lanes];
        for (int first = item * Lanes, count = input.Length / Size; first < count; first += _scratch.Length * Lanes)
        {
            int used = Math.Min(Lanes, count - first);

            // Each load is scaled so that rᵀz starts near 1, far from overflow and underflow.
            for (int lane = 0; lane < used; lane++)
                exponents[lane] = Exponent(input.Slice((first + lane) * Size, Size));
            lanes.Clear();
            for (int i = 0; i < Size; i++)
            {
                for (int lane = 0; lane < used; lane++)
                    lanes[lane] = Math.ScaleB(input[((first + lane) * Size) + i], -exponents[lane]);
                r[i] = new Vector<double>(lanes);
            }

            Solve(_scratch[item]);
            for (int lane = 0; lane < used; lane++)
            {
                for (int i = 0; i < Size; i++)
                    output[((first + lane) * Size) + i] = Math.ScaleB(x[i][lane], exponents[lane]);
            }

            if (Require.IndexOfNonFinite(output.Slice(first * Size, used * Size)) >= 0)
                throw new NotConvergedException(
                    $"The solution is too large for double precision. Rescale the matrix or the right-hand side."
                );
        }
    }

    /// <summary>The binary exponent of the largest |rᵢ|/√aᵢᵢ, or 0 for a load of zeros.</summary>
    private int Exponent(ReadOnlySpan<double> load)
    {
        int largest = int.MinValue;
        for (int i = 0; i < Size; i++)
        {
            if (load[i] != 0)
                largest = Math.Max(largest, Math.ILogB(load[i]) - (Math.ILogB(_matrix.Values[_diagonal[i]]) / 2));
        }

        return largest == int.MinValue ? 0 : largest;
    }

    /// <summary>The scratch holds x, r, p and z in turn.</summary>
    private void Solve(Vector<double>[] scratch)
    {
        Span<double> Part(int number) => MemoryMarshal.Cast<Vector<double>, double>(scratch.AsSpan(number * Size, Size));
        Part(0).Clear();
        var solver = new ConjugateGradients(Part(0), Part(1), Part(2), Part(3), Lanes, interleaved: true);
        switch (solver.Run(new Steps(this, scratch), mostSteps: 1000 + (2 * Size)))
        {
            case Convergence.NotFinite:
                throw new NotConvergedException(
                    $"Conjugate gradients overflowed in step {solver.Steps}. Check that the matrix is finite and positive definite."
                );
            case Convergence.OutOfSteps:
                throw new NotConvergedException(
                    $"Conjugate gradients left a relative residual of {solver.Residual:G2} after {solver.Steps} iterations. The matrix may be singular. If it is not, loosen their tolerance, or use a direct solver."
                );
            case Convergence.Indefinite:
                throw new NotPositiveDefiniteException(
                    $"The precision matrix is not positive definite: conjugate gradients met a direction without positive curvature",
                    "It is indefinite or singular. Prior.FromPrecision tells which."
                );
        }
    }

    /// <summary>z = Ap. Returns pᵀz.</summary>
    private Vector<double> Multiply(ReadOnlySpan<Vector<double>> p, Span<Vector<double>> z)
    {
        ReadOnlySpan<int> starts = _matrix.RowStarts;
        Vector<double> curvature = Vector<double>.Zero;
        for (int i = 0; i < p.Length; i++)
            curvature += p[i] * (z[i] = Sum(starts[i], starts[i + 1], p));
        return curvature;
    }

    /// <summary>z = (D + U)⁻¹ D (D + L)⁻¹ r, which is positive definite whenever the diagonal is. Returns rᵀz.</summary>
    private Vector<double> Precondition(ReadOnlySpan<Vector<double>> r, Span<Vector<double>> z)
    {
        ReadOnlySpan<int> starts = _matrix.RowStarts;
        ReadOnlySpan<double> values = _matrix.Values;
        Vector<double> product = Vector<double>.Zero;
        for (int i = 0; i < z.Length; i++)
            z[i] = (r[i] - Sum(starts[i], _diagonal[i], z)) * (1 / values[_diagonal[i]]);
        for (int i = z.Length - 1; i >= 0; i--)
            product += r[i] * (z[i] -= Sum(_diagonal[i] + 1, starts[i + 1], z) * (1 / values[_diagonal[i]]));
        return product;
    }

    private Vector<double> Sum(int from, int to, ReadOnlySpan<Vector<double>> vector)
    {
        ReadOnlySpan<int> columns = _matrix.Columns[from..to];
        ReadOnlySpan<double> values = _matrix.Values[from..to];
        Vector<double> sum = Vector<double>.Zero;
        for (int i = 0; i < columns.Length; i++)
            sum += vector[columns[i]] * values[i];
        return sum;
    }

    private readonly struct Steps(IterativeInverse owner, Vector<double>[] scratch) : ILinearSystem
    {
        public void Precondition(Span<double> sizes) => owner.Precondition(Part(1), Part(3)).CopyTo(sizes);

        public void Multiply(Span<double> curvatures) => owner.Multiply(Part(2), Part(3)).CopyTo(curvatures);

        public double Goal(int side, double first, double fall) => first * (owner._tolerance * owner._tolerance);

        private Span<Vector<double>> Part(int number) => scratch.AsSpan(number * owner.Size, owner.Size);
    }
}
