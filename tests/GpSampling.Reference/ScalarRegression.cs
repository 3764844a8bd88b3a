using MathNet.Numerics.LinearAlgebra;

namespace GpSampling.Reference;

/// <summary>Recovery by regression, one row at a time with a library's least squares. It borrows a factor's order, neighbours and basis.</summary>
public static class ScalarRegression
{
    /// <summary>The rows of D^(−1/2) (I − B), from loads and responses that have one row for each unknown.</summary>
    public static double[] Values(Factor like, Matrix<double> loads, Matrix<double> responses)
    {
        var factor = (RaggedFactor)like;
        var r = new Vector<double>[factor.Count];
        var u = new Vector<double>[factor.Count];
        for (int unknown = 0; unknown < factor.Count; unknown++)
        {
            r[factor.RowOfSite[unknown]] = loads.Row(unknown);
            u[factor.RowOfSite[unknown]] = responses.Row(unknown);
        }

        double[][] rows = new double[factor.Count][];
        for (int i = factor.Count - 1; i >= 0; i--)
        {
            if (factor.Averages is { } averages && Array.IndexOf(averages.LevelEnds, i + 1) is int level and > 0)
            {
                Rotate(averages, level, r);
                Rotate(averages, level, u);
            }

            int[] neighbors = factor.Pattern[i][..^1].ToArray();
            Vector<double> fit = Matrix<double>
                .Build.DenseOfColumnVectors([.. neighbors.Select(p => u[p]), r[i]])
                .QR()
                .Solve(u[i]);
            for (int j = 0; j < neighbors.Length; j++)
                r[neighbors[j]] += fit[j] * r[i];
            rows[i] = [.. fit.SkipLast(1).Append(-1).Select(weight => -weight / Math.Sqrt(fit[^1]))];
        }

        return [.. rows.SelectMany(row => row)];
    }

    private static void Rotate(Averages averages, int level, Vector<double>[] x)
    {
        for (int i = averages.LevelEnds[level] - 1; i >= averages.LevelEnds[level - 1]; i--)
        {
            int q = averages.Partners[i];
            (double s, double c) = Math.SinCos(Math.Acos(averages.Cosines[i]));
            (x[q], x[i]) = ((c * x[q]) + (s * x[i]), (s * x[q]) - (c * x[i]));
        }
    }
}
