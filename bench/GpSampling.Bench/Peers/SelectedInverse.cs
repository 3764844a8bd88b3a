using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling.Bench;

/// <summary>
/// Takahashi's recursion for the entries of Z = (LLᵀ)⁻¹ on the pattern of L, from the last supernode to the first. With a supernode's
/// blocks L₁₁ and L₂₁, and Y = L₂₁L₁₁⁻¹, they are Z₂₁ = −Z₂₂Y and Z₁₁ = (L₁₁L₁₁ᵀ)⁻¹ − YᵀZ₂₁. All of Z₂₂ lies in later supernodes.
/// </summary>
internal static unsafe partial class SelectedInverse
{
    private const string Library = "libopenblas.so.0";

    // The enumerations of CBLAS.
    private const int ByColumns = 102;
    private const int Plain = 111;
    private const int Transposed = 112;
    private const int Lower = 122;
    private const int WithDiagonal = 131;
    private const int Left = 141;
    private const int Right = 142;

    /// <summary>Overwrites L with Z.</summary>
    public static void Run(CholmodFactor factor)
    {
        int[] nodeOfColumn = new int[factor.Order];
        long largest = 1;
        for (int node = 0; node < factor.Supernodes; node++)
        {
            nodeOfColumn.AsSpan(factor.FirstColumns[node], factor.Width(node)).Fill(node);
            largest = Math.Max(largest, (long)factor.Width(node) * (factor.Height(node) - factor.Width(node)));
        }

        using var memory = NativeBlock.Allocate((largest + (factor.MostBelow * factor.MostBelow)) * sizeof(double));
        double* y = (double*)memory.DangerousGetHandle();
        double* later = y + largest;
        int[] places = new int[factor.MostBelow];
        for (int node = (int)factor.Supernodes - 1; node >= 0; node--)
        {
            (int width, int height) = (factor.Width(node), factor.Height(node));
            int below = height - width;
            double* top = factor.Block(node);
            for (long column = 0; column < width; column++)
                new Span<double>(top + (column * height) + width, below).CopyTo(new Span<double>(y + (column * below), below));
            if (below > 0)
                Solve(ByColumns, Right, Lower, Plain, WithDiagonal, below, width, 1, top, height, y, below);
            Invert((byte)'L', width, top, height, out int failure, 1);
            if (failure != 0)
                throw new InvalidOperationException("A diagonal block is singular.");
            if (below == 0)
                continue;
            Gather(
                factor,
                new ReadOnlySpan<int>(factor.Rows + factor.RowStarts[node] + width, below),
                nodeOfColumn,
                places,
                later
            );
            MultiplySymmetric(ByColumns, Left, Lower, below, width, -1, later, below, y, below, 0, top + width, height);
            Multiply(ByColumns, Transposed, Plain, width, width, below, -1, y, below, top + width, height, 1, top, height);
        }
    }

    /// <summary>The lower half of Z among some rows. Those that are columns of one supernode share their places in its block.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Gather(CholmodFactor factor, ReadOnlySpan<int> rows, int[] nodeOfColumn, int[] places, double* target)
    {
        for (int j = 0; j < rows.Length; )
        {
            int node = nodeOfColumn[rows[j]];
            int* own = factor.Rows + factor.RowStarts[node];
            for (int i = j, place = rows[j] - factor.FirstColumns[node]; i < rows.Length; i++)
            {
                while (own[place] != rows[i])
                    place++;
                places[i] = place;
            }

            for (; j < rows.Length && nodeOfColumn[rows[j]] == node; j++)
            {
                double* column = factor.Block(node) + ((long)places[j] * factor.Height(node));
                double* copy = target + ((long)j * rows.Length);
                for (int i = j; i < rows.Length; i++)
                    copy[i] = column[places[i]];
            }
        }
    }

    [LibraryImport(Library, EntryPoint = "cblas_dtrsm")]
    private static partial void Solve(
        int layout,
        int side,
        int half,
        int transpose,
        int diagonal,
        int m,
        int n,
        double alpha,
        double* a,
        int lda,
        double* b,
        int ldb
    );

    [LibraryImport(Library, EntryPoint = "cblas_dsymm")]
    private static partial void MultiplySymmetric(
        int layout,
        int side,
        int half,
        int m,
        int n,
        double alpha,
        double* a,
        int lda,
        double* b,
        int ldb,
        double beta,
        double* c,
        int ldc
    );

    [LibraryImport(Library, EntryPoint = "cblas_dgemm")]
    private static partial void Multiply(
        int layout,
        int transposeA,
        int transposeB,
        int m,
        int n,
        int k,
        double alpha,
        double* a,
        int lda,
        double* b,
        int ldb,
        double beta,
        double* c,
        int ldc
    );

    [LibraryImport(Library, EntryPoint = "dpotri_")]
    private static partial void Invert(in byte half, in int n, double* a, in int lda, out int failure, nint halfLength);
}
