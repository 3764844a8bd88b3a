using System.Numerics.Tensors;
using GpSampling;

/// <summary>
/// The exact log-likelihood of noisy cells of a periodic grid with an unknown mean, by a plain dense Cholesky factorisation.
/// Its arguments are the logarithms of variance, length and nugget.
/// </summary>
internal sealed class ExactLikelihood(Sites grid, int[] cells, double[] values)
{
    /// <summary>The lower Cholesky factor of the observations' covariance, row by row.</summary>
    public static double[][] Factor(Sites grid, int[] cells, double[] logs)
    {
        // On a periodic grid one column holds the covariance at every lag.
        int side = grid.Shape[0];
        double[] unit = new double[grid.Count];
        double[] column = new double[grid.Count];
        unit[0] = 1;
        new MaternSpde(grid, nu: 1, Math.Exp(logs[1]), Math.Exp(logs[0])).Apply(unit, column, 1);
        double Covariance(int a, int b) => column[(Math.Abs((a / side) - (b / side)) * side) + Math.Abs((a % side) - (b % side))];

        double[][] lower = new double[cells.Length][];
        for (int i = 0; i < cells.Length; i++)
        {
            double[] row = Solve(lower, [.. cells.Take(i).Select(cell => Covariance(cells[i], cell))]);
            lower[i] = [.. row, Math.Sqrt(column[0] + Math.Exp(logs[2]) - TensorPrimitives.SumOfSquares<double>(row))];
        }

        return lower;
    }

    public double At(double[] logs)
    {
        double[][] lower = Factor(grid, cells, logs);
        double[] z = Solve(lower, [.. values]);
        double[] ones = Solve(lower, [.. Enumerable.Repeat(1.0, cells.Length)]);
        double explained = Math.Pow(TensorPrimitives.Dot<double>(z, ones), 2) / TensorPrimitives.SumOfSquares<double>(ones);
        double misfit = TensorPrimitives.SumOfSquares<double>(z) - explained;
        return -lower.Sum(row => Math.Log(row[^1])) - (0.5 * (misfit + (cells.Length * Math.Log(2 * Math.PI))));
    }

    /// <summary>How far the maximum lies above a point near it: gᵀH⁻¹g/2, with the gradient g and curvature H from differences.</summary>
    public double Loss(double[] logs, double value)
    {
        const double Step = 0.01;
        double Moved(double by, params int[] axes) => At([.. logs.Select((x, i) => axes.Contains(i) ? x + by : x)]);
        double[] up = [.. logs.Select((_, i) => Moved(Step, i))];
        double[] down = [.. logs.Select((_, i) => Moved(-Step, i))];

        // Both are in units of the step, which cancels.
        double[][] lower = new double[logs.Length][];
        for (int i = 0; i < logs.Length; i++)
        {
            double[] row = Solve(lower, [.. Enumerable.Range(0, i).Select(j => up[i] + up[j] - value - Moved(Step, i, j))]);
            lower[i] = [.. row, Math.Sqrt((2 * value) - up[i] - down[i] - row.Sum(x => x * x))];
        }

        return Solve(lower, [.. up.Zip(down, (a, b) => (a - b) / 2)]).Sum(x => x * x) / 2;
    }

    /// <summary>x ← L⁻¹x.</summary>
    private static double[] Solve(double[][] lower, double[] x)
    {
        for (int i = 0; i < x.Length; i++)
            x[i] = (x[i] - TensorPrimitives.Dot<double>(lower[i].AsSpan(0, i), x.AsSpan(0, i))) / lower[i][i];
        return x;
    }
}
