using Vector = MathNet.Numerics.LinearAlgebra.Vector<double>;

namespace GpSampling.Tests;

/// <summary>The plain twins of the sparse route: dense, one entry at a time, and as the formulas read.</summary>
internal static class ScalarElimination
{
    /// <summary>U = Lᵀ in the order's rows, by right-looking elimination from the last row.</summary>
    public static Matrix Factor(Matrix matrix, EliminationOrder order, double tau)
    {
        int size = order.Count;
        double[,] a = Matrix.Build.Dense(size, size, (i, j) => matrix[order.Unknowns[i], order.Unknowns[j]]).ToArray();
        for (int j = size - 1; j >= 0; j--)
        {
            double before = a[j, j];
            for (int i = 0; i < j; i++)
            {
                double threshold = tau * order.Care(j) * Math.Min(before, a[i, i]);
                double coin = PanelWorker.Key(i) * PanelWorker.Key(j) % 1;
                double w = a[j, i];
                if (Math.Abs(w) < threshold)
                    a[j, i] = coin < Math.Abs(w) / threshold ? Math.CopySign(threshold, w) : 0;
                if (order.Kinds[i] != order.Kinds[j])
                    continue;
                a[i, i] += w - a[j, i];
                a[j, j] += w - a[j, i];
            }

            double root = Math.Sqrt(a[j, j]);
            for (int i = 0; i <= j; i++)
                a[j, i] /= root;
            for (int i = 0; i < j; i++)
            {
                for (int k = 0; k <= i; k++)
                    a[i, k] -= a[j, i] * a[j, k];
            }
        }

        return Matrix.Build.DenseOfArray(a).LowerTriangle();
    }

    /// <summary>Orthogonal least squares: each step tries every column with those so far, and takes the one that leaves least.</summary>
    public static (List<int> Terms, Vector Weights) Pursue(Matrix columns, Vector load, int steps)
    {
        List<int> terms = [];
        Matrix Of(IEnumerable<int> chosen) => Matrix.Build.DenseOfColumnVectors(chosen.Select(columns.Column));
        double Left(Matrix chosen) => (load - (chosen * chosen.QR().Solve(load))).L2Norm();
        while (terms.Count < steps)
            terms.Add(Enumerable.Range(0, columns.ColumnCount).Except(terms).MinBy(next => Left(Of([.. terms, next]))));
        return (terms, Of(terms).QR().Solve(load));
    }
}
