using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>One-sided Jacobi rotations. They keep LLᵀ, and find even its smallest eigenvalues to nearly all digits.</summary>
internal static class Jacobi
{
    private const double Orthogonal = 16 * SmallMatrix.Epsilon;
    private const int MostSweeps = 60;

    /// <summary>Turns pairs of columns, whose length is a multiple of 8, until all are orthogonal.</summary>
    public static void Orthogonalize(double[][] columns, WorkerTeam team)
    {
        int count = columns.Length;
        int pairsPerItem = WorkerTeam.Chunks(1 << 14, columns[0].Length);
        for (int sweep = 0; sweep < MostSweeps; sweep++)
        {
            double[] squares = Array.ConvertAll(columns, column => TensorPrimitives.SumOfSquares<double>(column));
            bool turned = false;

            // The pairs i < j with one sum share no column. Taking the sums in turn is the same as going row by row.
            for (int sum = 1; sum <= (2 * count) - 3; sum++)
            {
                Interruption.Check();
                int first = Math.Max(0, sum - count + 1);
                team.For(((sum + 1) / 2) - first, pairsPerItem, (start, end, _) =>
                {
                    for (int i = first + start; i < first + end; i++)
                    {
                        if (Turn(columns[i], columns[sum - i], ref squares[i], ref squares[sum - i]))
                            turned = true;
                    }
                });
            }

            if (!turned)
                return;
        }

        throw new NotConvergedException($"The eigenvectors along an axis did not settle in {MostSweeps} sweeps.");
    }

    /// <summary>Makes two columns orthogonal, and updates their squared lengths. False if they were.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static bool Turn(Span<double> a, Span<double> b, ref double aa, ref double bb)
    {
        double ab = TensorPrimitives.Dot<double>(a, b);
        if (Math.Abs(ab) <= Orthogonal * Math.Sqrt(aa) * Math.Sqrt(bb))
            return false;

        // The tangent t is the smaller root of t² + 2ζt = 1.
        double zeta = (bb - aa) / (2 * ab);
        double tangent = Math.CopySign(1, zeta) / (Math.Abs(zeta) + double.Hypot(1, zeta));
        double cosine = 1 / double.Hypot(1, tangent);
        double sine = cosine * tangent;
        Span<Vector<double>> x = Profile.Vectors(a);
        Span<Vector<double>> y = Profile.Vectors(b);
        for (int i = 0; i < x.Length; i++)
            (x[i], y[i]) = ((x[i] * cosine) - (y[i] * sine), (x[i] * sine) + (y[i] * cosine));
        aa = Math.Abs(aa - (tangent * ab));
        bb = Math.Abs(bb + (tangent * ab));
        return true;
    }
}
