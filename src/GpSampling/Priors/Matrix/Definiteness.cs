using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>
/// Tells a matrix that is not positive definite from a rounding that was too coarse. The proof is a vector x whose energy xᵀAx
/// is negative, or lost in the rounding of Σ aᵢᵢxᵢ².
/// </summary>
internal static class Definiteness
{
    private const double Lost = 8 * SmallMatrix.Epsilon;
    private const int MostIterations = 24;

    /// <summary>What can be told before any elimination: the diagonal, and the energy of a constant of each kind.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static void RequirePlausible(BundleAlgebra algebra)
    {
        OrderedMatrix matrix = algebra.Matrix;
        Region<Lanes> x = algebra[0];
        for (int row = 0; row < matrix.Count; row++)
        {
            if (!(matrix.Diagonal[row] > 0))
                throw NotPositiveDefiniteException.OfDiagonal(matrix.Order.Unknowns[row], matrix.Diagonal[row]);
            x[row] = Vector512.Equals(Lanes.Indices, Vector512.Create<double>(matrix.Order.Kinds[row])) & Lanes.One;
        }

        Judge(algebra, x, algebra.Multiply(1, x, 0, x, algebra[1]), isConstant: true);
    }

    /// <summary>
    /// Lowers the energy by conjugate gradients on Ax = 0, and throws if that gives a proof. After a breakdown x starts as the
    /// failed row, and the finished rows extend it. For a whole factor it starts as a sample.
    /// </summary>
    public static void Require(BundleAlgebra algebra, RaggedFactor factor, int failedRow)
    {
        Region<Lanes> x = algebra[0];
        if (failedRow >= 0)
        {
            x.Span.Clear();
            x[failedRow] = Lanes.One;
        }
        else
        {
            algebra.Noise(seed: 9, x);
            algebra.Root(factor, x, transposed: false);
        }

        algebra.Solver(x, first: 1).Run(new Descent(algebra, factor), MostIterations);
    }

    private static void Judge(BundleAlgebra algebra, Region<Lanes> x, Lanes energy, bool isConstant = false)
    {
        OrderedMatrix matrix = algebra.Matrix;
        Lanes size = default;
        for (int row = 0; row < matrix.Count; row++)
            size += x[row] * x[row] * matrix.Diagonal[row];
        for (int lane = 0; lane < BundleAlgebra.Width; lane++)
        {
            // A vector that has shrunk to nothing proves nothing.
            double share = energy[lane] / size[lane];
            if (!(size[lane] > 1e-250 && share <= Lost))
                continue;
            int peak = matrix.Order.Unknowns[Enumerable.Range(0, matrix.Count).MaxBy(row => Math.Abs(x[row][lane]))];
            string what = isConstant ? "a constant x" : $"an x that is largest at unknown {peak}";
            throw share < -1e3 * Lost
                ? NotPositiveDefiniteException.Indefinite($"x'Ax is negative for {what}")
                : NotPositiveDefiniteException.Singular("precision matrix", $"x'Ax is zero in double precision for {what}");
        }
    }

    /// <summary>Judges x and the direction at each step. The bundles are x, r, p and z.</summary>
    private struct Descent(BundleAlgebra algebra, RaggedFactor factor) : ILinearSystem
    {
        private Lanes _energy;

        public void Precondition(Span<double> sizes)
        {
            _energy = -algebra.Multiply(-1, algebra[0], 0, algebra[0], algebra[1]);
            Judge(algebra, algebra[0], _energy);
            algebra.Covariance(factor, algebra[1], algebra[3]);
            algebra.Dot(algebra[1], algebra[3]).CopyTo(sizes);
        }

        public readonly void Multiply(Span<double> curvatures)
        {
            Lanes curvature = algebra.Multiply(1, algebra[2], 0, algebra[2], algebra[3]);
            Judge(algebra, algebra[2], curvature);
            curvature.CopyTo(curvatures);
        }

        public readonly double Goal(int side, double first, double fall) => 0.01 * _energy[side];
    }
}
