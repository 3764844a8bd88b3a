using System.Numerics;

namespace GpSampling;

/// <summary>Preconditioned conjugate gradients, with one right-hand side in each SIMD lane and a group of lanes on each thread.</summary>
internal sealed class ConjugateGradients : IOperator, IBlockWork
{
    // Scratch memory is shared, so threads take turns.
    private readonly Lock _gate = new();
    private readonly SparseMatrix _matrix;
    private readonly double _tolerance;
    private readonly WorkerTeam _team;
    private readonly int[] _diagonal;
    private readonly Vector<double>[][] _scratch;

    public ConjugateGradients(SparseMatrix matrix, double tolerance, WorkerTeam team)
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
                throw new NotPositiveDefiniteException($"diagonal entry {row} of the precision matrix is not positive");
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

            Solve(x, r, _scratch[item].AsSpan(2 * Size, Size), _scratch[item].AsSpan(3 * Size, Size));
            for (int lane = 0; lane < used; lane++)
            {
                for (int i = 0; i < Size; i++)
                    output[((first + lane) * Size) + i] = Math.ScaleB(x[i][lane], exponents[lane]);
            }

            if (Require.IndexOfNonFinite(output.Slice(first * Size, used * Size)) >= 0)
                throw new NotConvergedException(
                    $"The solution is too large for double precision. Rescale the matrix or the load."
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

    private void Solve(Span<Vector<double>> x, Span<Vector<double>> r, Span<Vector<double>> p, Span<Vector<double>> z)
    {
        ReadOnlySpan<int> starts = _matrix.RowStarts;
        x.Clear();
        p.Clear();
        Vector<double> start = Precondition(r, z);
        Vector<double> rz = start;
        Vector<double> beta = Vector<double>.Zero;
        for (int iteration = 0; ; iteration++)
        {
            if (!Vector.LessThanAll(Vector.Abs(rz), new Vector<double>(double.MaxValue)))
                throw new NotConvergedException(
                    $"Conjugate gradients overflowed in step {iteration}. Check that the matrix is finite and positive definite."
                );

            // A lane that has converged stands still, so its answer does not depend on its neighbours.
            Vector<long> active = Vector.GreaterThan(rz, start * (_tolerance * _tolerance));
            if (active == Vector<long>.Zero)
                return;
            if (iteration > 1000 + (2L * Size))
                throw new NotConvergedException(iteration, Math.Sqrt(Vector.Sum(rz) / Vector.Sum(start)));

            Vector<double> curvature = Vector<double>.Zero;
            for (int i = 0; i < p.Length; i++)
                p[i] = z[i] + (beta * p[i]);
            for (int i = 0; i < p.Length; i++)
                curvature += p[i] * (z[i] = Sum(starts[i], starts[i + 1], p));
            if (Vector.AndNot(active, Vector.GreaterThan(curvature, Vector<double>.Zero)) != Vector<long>.Zero)
                throw new NotPositiveDefiniteException($"conjugate gradients met a direction without positive curvature");

            Vector<double> alpha = Vector.ConditionalSelect(active, rz / curvature, Vector<double>.Zero);
            for (int i = 0; i < p.Length; i++)
            {
                x[i] = x[i] + (alpha * p[i]);
                r[i] = r[i] - (alpha * z[i]);
            }
            Vector<double> next = Precondition(r, z);
            beta = Vector.ConditionalSelect(active, next / rz, Vector<double>.Zero);
            rz = next;
        }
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
}
