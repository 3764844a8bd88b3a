using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Row-major symmetric matrices of run-time order. Nothing here allocates.</summary>
internal static class SmallMatrix
{
    /// <summary>The gap between 1 and the next double.</summary>
    public const double Epsilon = 2.220446049250313e-16;

    /// <summary>Factors the lower triangle in place. Returns the first row whose squared pivot is at most <paramref name="least"/> of its diagonal entry, or −1.</summary>
    public static int Cholesky(Span<double> matrix, int order, double least = TileKernels.LeastPivot)
    {
        for (int i = 0; i < order; i++)
        {
            Span<double> row = matrix.Slice(i * order, i);
            Solve(matrix, order, row);
            double entry = matrix[(i * order) + i];
            double pivot = entry - TensorPrimitives.SumOfSquares<double>(row);
            if (!(pivot > least * entry && entry > 0))
                return i;
            matrix[(i * order) + i] = Math.Sqrt(pivot);
        }

        return -1;
    }

    /// <summary>x ← (L + shift · I)⁻¹x, with as many leading rows of L as x has elements.</summary>
    public static void Solve(ReadOnlySpan<double> factor, int order, Span<double> x, double shift = 0)
    {
        for (int i = 0; i < x.Length; i++)
            x[i] = (x[i] - TensorPrimitives.Dot<double>(factor.Slice(i * order, i), x[..i])) / (factor[(i * order) + i] + shift);
    }

    /// <summary>x ← (L + shift · I)⁻ᵀx, with as many leading rows of L as x has elements.</summary>
    public static void SolveTransposed(ReadOnlySpan<double> factor, int order, Span<double> x, double shift = 0)
    {
        for (int i = x.Length - 1; i >= 0; i--)
        {
            x[i] /= factor[(i * order) + i] + shift;
            TensorPrimitives.MultiplyAdd<double>(factor.Slice(i * order, i), -x[i], x[..i], x[..i]);
        }
    }

    /// <summary>‖A − Aᵀ‖_F / ‖A‖_F.</summary>
    public static double Asymmetry(ReadOnlySpan<double> matrix, int order)
    {
        double scale = Math.Abs(TensorPrimitives.MaxMagnitude(matrix[..(order * order)]));
        double skew = 0;
        double size = 0;
        for (int i = 0; i < order * order && scale > 0; i++)
        {
            double entry = matrix[i] / scale;
            double gap = entry - (matrix[(i % order * order) + (i / order)] / scale);
            skew += gap * gap;
            size += entry * entry;
        }

        return size > 0 ? Math.Sqrt(skew / size) : 0;
    }

    /// <summary>The spectral norm of a symmetric matrix, by repeated squaring, which overwrites it.</summary>
    public static double Norm(Span<double> matrix, int order, Span<double> scratch)
    {
        // ‖A^p‖_F^(1/p) overstates ‖A‖₂ by at most order^(1/2p), and p doubles at each step.
        double logNorm = 0;
        for (double power = 1; power < 1e6; power *= 2)
        {
            double size = Math.Abs(TensorPrimitives.MaxMagnitude<double>(matrix));
            if (!(size > 0))
                return size;
            logNorm += Math.Log(size) / power;
            TensorPrimitives.Divide(matrix, size, scratch);
            for (int i = 0; i < order * order; i++)
                matrix[i] = TensorPrimitives.Dot<double>(
                    scratch.Slice(i / order * order, order),
                    scratch.Slice(i % order * order, order)
                );
        }

        return Math.Exp(logNorm);
    }
}
