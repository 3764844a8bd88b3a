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
    public static void RequirePlausible(BundleAlgebra algebra)
    {
        OrderedMatrix matrix = algebra.Matrix;
        Region<Lanes> x = algebra[0];
        for (int row = 0; row < matrix.Count; row++)
        {
            if (!(matrix.Diagonal[row] > 0))
                throw new NotPositiveDefiniteException(
                    $"The precision matrix is not positive definite: its diagonal entry {matrix.Order.Unknowns[row]}, from 0, is {matrix.Diagonal[row]:G3}",
                    "Check its sign. If that unknown belongs to no element, fix it."
                );
            x[row] = Vector512.Equals(Lanes.Indices, Vector512.Create<double>(matrix.Order.Kinds[row])) & Lanes.One;
        }

        Judge(algebra, x, algebra.Multiply(1, x, 0, x, algebra[1]), "a constant");
    }

    /// <summary>
    /// Lowers the energy by conjugate gradients on Ax = 0, and throws if that gives a proof. After a breakdown x starts as the
    /// failed row, and the finished rows extend it. For a whole factor it starts as a sample.
    /// </summary>
    public static void Require(BundleAlgebra algebra, RaggedFactor factor, int failedRow)
    {
        Region<Lanes> x = algebra[0];
        Region<Lanes> r = algebra[1];
        Region<Lanes> z = algebra[2];
        Region<Lanes> p = algebra[3];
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

        Lanes rz = Lanes.Zero;
        for (int iteration = 0; iteration < MostIterations; iteration++)
        {
            Lanes energy = -algebra.Multiply(-1, x, 0, x, r);
            Judge(algebra, x, energy, "a vector");
            algebra.Covariance(factor, r, z);
            Lanes next = algebra.Dot(r, z);

            // rᵀz is about the energy that is still to be lost.
            if (!Vector512.GreaterThanAny(next, 0.01 * energy))
                return;
            if (iteration == 0)
                algebra.Copy(z, p);
            else
                algebra.Combine(Lanes.One, z, BundleAlgebra.Ratio(next, rz), p);
            rz = next;
            Lanes curvature = algebra.Multiply(1, p, 0, p, z);
            Judge(algebra, p, curvature, "a vector");
            algebra.Combine(BundleAlgebra.Ratio(rz, curvature), p, Lanes.One, x);
        }
    }

    private static void Judge(BundleAlgebra algebra, Region<Lanes> x, Lanes energy, string what)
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
            throw share < -1e3 * Lost
                ? new NotPositiveDefiniteException(
                    $"The precision matrix is indefinite: {what} that is largest at unknown {peak} has negative energy",
                    "Check its sign, and that of any shift or potential."
                )
                : Singular($"{what} that is largest at unknown {peak} has no energy in double precision");
        }
    }

    public static NotPositiveDefiniteException Singular(FormattableString evidence) =>
        new(
            $"The operator is singular, with a null space: {FormattableString.Invariant(evidence)}",
            "That is usual with only Neumann or traction boundaries. Fix unknowns in each separate part, or add a Robin boundary or a potential."
        );
}
