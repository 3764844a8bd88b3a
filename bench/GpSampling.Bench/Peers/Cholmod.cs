using System.Runtime.InteropServices;

namespace GpSampling.Bench;

/// <summary>Debian's CHOLMOD with its default ordering, as the inverse of a sparse matrix.</summary>
internal sealed unsafe partial class Cholmod : IOperator, IDisposable
{
    private const string Library = "cholmod";
    private const int WholeSystem = 0;
    private const int LowerTransposed = 5;
    private const int Real = 1;
    private readonly void* _common = NativeMemory.AllocZeroed(1 << 16);
    private void* _factor;
    private Dense* _solution;
    private Dense* _firstScratch;
    private Dense* _secondScratch;

    public Cholmod(SparseMatrix matrix)
    {
        // This loads OpenBLAS, with its best kernel, before CHOLMOD does.
        _ = OpenBlas.Kernel;
        Size = matrix.RowCount;
        Check(Start(_common));
        Refactor(matrix);
    }

    public int Size { get; }

    private CholmodFactor Factor => *(CholmodFactor*)_factor;

    /// <summary>That of the matrix.</summary>
    public double LogDeterminant() => (Factor.IsSupernodal == 0 ? 1 : 2) * Factor.Diagonal().Sum(Math.Log);

    /// <summary>The diagonal of the inverse. It takes the factor's place, until the next <see cref="Refactor"/>.</summary>
    public double[] Variances()
    {
        if (Factor.IsSupernodal == 0)
            throw new InvalidOperationException("The matrix is so small that CHOLMOD made no supernodes.");
        SelectedInverse.Run(Factor);
        return Factor.Diagonal();
    }

    /// <summary>Factors a matrix with the pattern of the first, whose analysis it keeps.</summary>
    public void Refactor(SparseMatrix matrix)
    {
        fixed (
            int* starts = matrix.RowStarts,
                rows = matrix.Columns
        )
        fixed (double* values = matrix.Values)
        {
            var sparse = new Sparse
            {
                Rows = Size,
                Columns = Size,
                Capacity = matrix.Values.Length,
                Starts = starts,
                Indices = rows,
                Values = values,
                Symmetry = 1,
                Kind = Real,
                Sorted = 1,
                Packed = 1,
            };
            if (_factor is null)
                _factor = Analyze(&sparse, _common);
            Check(Factorize(&sparse, _factor, _common));
        }
    }

    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count) => Solve(WholeSystem, input).CopyTo(output);

    /// <summary>L⁻ᵀz: a sample in CHOLMOD's own order, without the noise, the permutation or a copy.</summary>
    public void Sample(ReadOnlySpan<double> noise) => Solve(LowerTransposed, noise);

    public void Dispose()
    {
        fixed (void** factor = &_factor)
        fixed (
            Dense** solution = &_solution,
                first = &_firstScratch,
                second = &_secondScratch
        )
            Check(
                FreeFactor(factor, _common)
                    & FreeDense(solution, _common)
                    & FreeDense(first, _common)
                    & FreeDense(second, _common)
                    & Finish(_common)
            );
        NativeMemory.Free(_common);
    }

    private static void Check(int succeeded)
    {
        if (succeeded == 0)
            throw new InvalidOperationException("CHOLMOD failed.");
    }

    private ReadOnlySpan<double> Solve(int system, ReadOnlySpan<double> input)
    {
        fixed (double* values = input)
        fixed (
            Dense** solution = &_solution,
                first = &_firstScratch,
                second = &_secondScratch
        )
        {
            var right = new Dense
            {
                Rows = Size,
                Columns = input.Length / Size,
                Capacity = input.Length,
                Stride = Size,
                Values = values,
                Kind = Real,
            };
            Check(Solve(system, _factor, &right, null, solution, null, first, second, _common));
        }

        return new ReadOnlySpan<double>(_solution->Values, input.Length);
    }

    [LibraryImport(Library, EntryPoint = "cholmod_start")]
    private static partial int Start(void* common);

    [LibraryImport(Library, EntryPoint = "cholmod_finish")]
    private static partial int Finish(void* common);

    [LibraryImport(Library, EntryPoint = "cholmod_analyze")]
    private static partial void* Analyze(Sparse* matrix, void* common);

    [LibraryImport(Library, EntryPoint = "cholmod_factorize")]
    private static partial int Factorize(Sparse* matrix, void* factor, void* common);

    [LibraryImport(Library, EntryPoint = "cholmod_solve2")]
    private static partial int Solve(
        int system,
        void* factor,
        Dense* right,
        void* rightPattern,
        Dense** solution,
        void* solutionPattern,
        Dense** firstScratch,
        Dense** secondScratch,
        void* common
    );

    [LibraryImport(Library, EntryPoint = "cholmod_free_factor")]
    private static partial int FreeFactor(void** factor, void* common);

    [LibraryImport(Library, EntryPoint = "cholmod_free_dense")]
    private static partial int FreeDense(Dense** dense, void* common);

    [StructLayout(LayoutKind.Sequential)]
    private struct Sparse
    {
        public nint Rows;
        public nint Columns;
        public nint Capacity;
        public void* Starts;
        public void* Indices;
        public void* Counts;
        public void* Values;
        public void* Imaginary;
        public int Symmetry;
        public int IndexType;
        public int Kind;
        public int Precision;
        public int Sorted;
        public int Packed;
    }

    [StructLayout(LayoutKind.Sequential)]
    private struct Dense
    {
        public nint Rows;
        public nint Columns;
        public nint Capacity;
        public nint Stride;
        public void* Values;
        public void* Imaginary;
        public int Kind;
        public int Precision;
    }
}
