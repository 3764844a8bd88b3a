using System.Numerics.Tensors;

namespace GpSampling.Reference;

/// <summary>Ordinary kriging with an unknown constant mean, by the textbook's Cholesky factorisation of a Matérn covariance of variance 1.</summary>
public sealed class DenseKriging
{
    private readonly Sites _sites;
    private readonly double _nu;
    private readonly double _length;
    private readonly double[][] _lower;
    private readonly double[] _ones;

    public DenseKriging(Sites sites, double nu, double length, double nugget)
    {
        _sites = sites;
        _nu = nu;
        _length = length;
        _lower = [.. Enumerable.Range(0, sites.Count).AsParallel().AsOrdered().Select(i => Covariances(sites[i], i + 1))];
        for (int first = 0; first < sites.Count; first += 64)
        {
            int end = Math.Min(sites.Count, first + 64);
            int done = first;
            Parallel.For(0, 4, part =>
            {
                for (int j = 0; j < done; j++)
                {
                    for (int i = done + part; i < end; i += 4)
                        Eliminate(_lower[i], j);
                }
            });
            for (int i = first; i < end; i++)
            {
                for (int j = first; j < i; j++)
                    Eliminate(_lower[i], j);
                _lower[i][i] = Math.Sqrt(1 + nugget - TensorPrimitives.SumOfSquares<double>(_lower[i].AsSpan(0, i)));
            }
        }

        _ones = Whiten([.. Enumerable.Repeat(1.0, sites.Count)]);
    }

    /// <summary>Observations drawn from the model, around a mean of 3.</summary>
    public double[] Draw(int seed)
    {
        double[] z = Problems.Gaussian(_sites.Count, seed);
        return Array.ConvertAll(_lower, row => 3 + TensorPrimitives.Dot<double>(row, z.AsSpan(0, row.Length)));
    }

    public double LogLikelihood(double[] values)
    {
        double[] residual = Residual(values, out _);
        return -_lower.Sum(row => Math.Log(row[^1]))
            - (0.5 * (TensorPrimitives.SumOfSquares<double>(residual) + (residual.Length * Math.Log(2 * Math.PI))));
    }

    /// <summary>The posterior means, and the covariance between any two targets.</summary>
    public (double[] Means, Func<int, int, double> Covariance) Predict(double[] values, Sites targets)
    {
        double[] residual = Residual(values, out double mean);
        double[][] v =
        [
            .. Enumerable
                .Range(0, targets.Count)
                .AsParallel()
                .AsOrdered()
                .Select(t => Whiten(Covariances(targets[t], _sites.Count))),
        ];
        double[] trend = Array.ConvertAll(v, column =>
            (1 - TensorPrimitives.Dot<double>(column, _ones)) / TensorPrimitives.Norm<double>(_ones)
        );
        return (Array.ConvertAll(v, column => mean + TensorPrimitives.Dot<double>(column, residual)), (a, b) =>
            Correlation(targets[a], targets[b]) - TensorPrimitives.Dot<double>(v[a], v[b]) + (trend[a] * trend[b])
        );
    }

    private double[] Residual(double[] values, out double mean)
    {
        double[] z = Whiten([.. values]);
        mean = TensorPrimitives.Dot<double>(z, _ones) / TensorPrimitives.SumOfSquares<double>(_ones);
        TensorPrimitives.MultiplyAdd<double>(_ones, -mean, z, z);
        return z;
    }

    private double Correlation(ReadOnlySpan<double> a, ReadOnlySpan<double> b) =>
        DenseOperator.MaternCorrelation(_nu, TensorPrimitives.Distance(a, b) / _length);

    private double[] Covariances(ReadOnlySpan<double> point, int count)
    {
        double[] row = new double[count];
        for (int j = 0; j < count; j++)
            row[j] = Correlation(point, _sites[j]);
        return row;
    }

    private void Eliminate(double[] x, int j) =>
        x[j] = (x[j] - TensorPrimitives.Dot<double>(_lower[j].AsSpan(0, j), x.AsSpan(0, j))) / _lower[j][j];

    private double[] Whiten(double[] x)
    {
        for (int j = 0; j < x.Length; j++)
            Eliminate(x, j);
        return x;
    }
}
