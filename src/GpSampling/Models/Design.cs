using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The trend's columns and the data, in the form that keeps rounding small: columns are centred and made orthonormal,
/// so that UTM-sized coordinates do no harm, and the least-squares fit is taken out of the values.
/// </summary>
internal sealed class Design
{
    private readonly Trend _trend;
    private readonly int _covariates;
    private readonly double[] _centers;

    // Each kept column as a combination of the centred raw ones.
    private readonly List<double[]> _mixes = [];

    public Design(Observations data, Trend trend)
    {
        _trend = trend;
        _covariates = data.CovariateCount;
        double[][] raw = Raw(data.Sites, data.Covariates);
        _centers = [.. raw.Select((column, j) => j == 0 || trend == Trend.None ? 0 : column.Average())];
        List<double[]> basis = [];
        for (int j = 0; j < raw.Length; j++)
        {
            double[] column = Array.ConvertAll(raw[j], value => value - _centers[j]);
            double[] mix = new double[raw.Length];
            double spread = TensorPrimitives.Norm<double>(column);
            mix[j] = 1;
            double[] parts = RemoveParts(column, basis);
            for (int k = 0; k < parts.Length; k++)
                TensorPrimitives.MultiplyAdd<double>(_mixes[k], -parts[k], mix, mix);
            double length = TensorPrimitives.Norm<double>(column);
            if (length <= (1e-7 * spread) + (1e-14 * TensorPrimitives.Norm<double>(raw[j])))
            {
                // Sites on a line or plane say nothing of the slope across it, which stays zero.
                if (j < raw.Length - _covariates)
                    continue;
                throw Require.Invalid(
                    "covariates",
                    $"{data.CovariateName(j - raw.Length + _covariates)} is constant or collinear with the trend and the covariates before it. Leave it out."
                );
            }

            basis.Add(Array.ConvertAll(column, value => value / length));
            _mixes.Add(Array.ConvertAll(mix, value => value / length));
            LogScale += Math.Log(length);
        }

        double[][] fields = [.. data.Values.Chunk(data.Count)];
        double[] mean = [.. Enumerable.Range(0, data.Count).Select(i => fields.Sum(field => field[i]) / fields.Length)];
        double[][] deviations =
            fields.Length == 1 ? [] : [.. fields.Select(field => field.Zip(mean, (value, center) => value - center).ToArray())];
        LeastSquares = RemoveParts(mean, basis);
        Columns = [.. basis, mean, .. deviations];
        double squares =
            (fields.Length * TensorPrimitives.SumOfSquares<double>(mean))
            + deviations.Sum(column => TensorPrimitives.SumOfSquares<double>(column));
        Freedom = data.Values.Length - basis.Count;
        Variance = squares > 1e-28 * TensorPrimitives.SumOfSquares<double>(data.Values) && Freedom > 0 ? squares / Freedom : 0;
    }

    /// <summary>The number of trend columns, p.</summary>
    public int Count => _mixes.Count;

    /// <summary>The p trend columns, the mean residual, and with replicates each one's deviation from the mean.</summary>
    public double[][] Columns { get; }

    /// <summary>The coefficients that were taken out of the values.</summary>
    public double[] LeastSquares { get; }

    /// <summary>½ log det XᵀX for the columns in their own units.</summary>
    public double LogScale { get; }

    /// <summary>The number of values beyond what the trend uses up.</summary>
    public int Freedom { get; }

    /// <summary>The variance of the least-squares residuals, or 0 if they are only rounding.</summary>
    public double Variance { get; }

    /// <summary>Writes the trend columns at one site, without allocating.</summary>
    public void At(ReadOnlySpan<double> site, ReadOnlySpan<double> covariates, Span<double> columns)
    {
        Span<double> raw = stackalloc double[_centers.Length];
        raw.Fill(1);
        if (_trend == Trend.Linear)
            site.CopyTo(raw[1..]);
        covariates.CopyTo(raw[^covariates.Length..]);
        TensorPrimitives.Subtract(raw, _centers, raw);
        for (int k = 0; k < Count; k++)
            columns[k] = TensorPrimitives.Dot<double>(_mixes[k], raw);
    }

    /// <summary>The coefficients in the data's units, from their correction to <see cref="LeastSquares"/>.</summary>
    public double[] InOwnUnits(double[] correction)
    {
        double[] coefficients = new double[_centers.Length];
        for (int k = 0; k < Count; k++)
            TensorPrimitives.MultiplyAdd<double>(_mixes[k], LeastSquares[k] + correction[k], coefficients, coefficients);
        if (_trend != Trend.None)
            coefficients[0] -= TensorPrimitives.Dot<double>(coefficients, _centers);
        return coefficients;
    }

    /// <summary>The standard errors of the coefficients in the data's units, from the Cholesky factor of the correction's precision.</summary>
    public double[] StandardErrors(double[] precisionFactor)
    {
        double Error(int j)
        {
            bool isIntercept = j == 0 && _trend != Trend.None;
            double[] loadings =
            [
                .. _mixes.Select(mix => isIntercept ? mix[0] - TensorPrimitives.Dot<double>(mix, _centers) : mix[j]),
            ];
            SmallMatrix.Solve(precisionFactor, Count, loadings);
            return TensorPrimitives.Norm<double>(loadings);
        }

        return [.. Enumerable.Range(0, _centers.Length).Select(Error)];
    }

    /// <summary>Gram-Schmidt, twice, since once leaves too much behind when little remains.</summary>
    private static double[] RemoveParts(double[] column, List<double[]> basis)
    {
        double[] parts = new double[basis.Count];
        for (int step = 0; step < 2 * basis.Count; step++)
        {
            double part = TensorPrimitives.Dot<double>(basis[step % basis.Count], column);
            TensorPrimitives.MultiplyAdd<double>(basis[step % basis.Count], -part, column, column);
            parts[step % basis.Count] += part;
        }

        return parts;
    }

    /// <summary>The trend's columns in their own units.</summary>
    public double[][] Raw(Sites sites, double[] covariates)
    {
        double[] Column(Func<int, double> value) => [.. Enumerable.Range(0, sites.Count).Select(value)];
        return
        [
            .. Enumerable.Range(0, _trend == Trend.None ? 0 : 1).Select(_ => Column(_ => 1)),
            .. Enumerable.Range(0, _trend == Trend.Linear ? sites.Dimension : 0).Select(axis => Column(i => sites[i][axis])),
            .. Enumerable.Range(0, _covariates).Select(j => Column(i => covariates[(i * _covariates) + j])),
        ];
    }
}
