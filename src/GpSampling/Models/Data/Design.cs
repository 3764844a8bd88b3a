using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The mean of the field. Covariates are added to it.</summary>
public enum Trend
{
    /// <summary>An unknown constant.</summary>
    Constant = 0,

    /// <summary>An unknown constant and a slope along each axis.</summary>
    Linear = 1,

    /// <summary>Zero.</summary>
    None = 2,
}

/// <summary>
/// The trend's columns and the data, in the form that keeps rounding small: columns are centred and made orthonormal,
/// so that UTM-sized coordinates do no harm, and the least-squares fit is taken out of the values.
/// Each output has columns of its own, which are zero for the others.
/// </summary>
internal sealed class Design
{
    private readonly Trend _trend;
    private readonly int _width;
    private readonly double[] _centers;

    // Each kept column as a combination of the centred raw ones.
    private readonly List<double[]> _mixes = [];

    public Design(Observations data, Trend trend)
    {
        _trend = trend;
        Levels = new LevelColumns(data);
        _width = (trend == Trend.None ? 0 : 1) + (trend == Trend.Linear ? data.Sites.Dimension : 0) + data.CovariateCount;
        double[][] raw = Raw(data);
        _centers = new double[raw.Length];
        List<double[]> basis = [];
        for (int j = 0; j < raw.Length; j++)
        {
            if (j % _width > 0 && trend != Trend.None)
                _centers[j] = Mean(raw[j], data, output: j / _width);
            double[] column = Centered(raw[j], _centers[j], data, output: j / _width);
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
                int covariate = (j % _width) - _width + data.CovariateCount;
                if (covariate < 0)
                    continue;
                throw Require.Invalid(
                    "covariates",
                    $"{data.CovariateName(covariate)} is constant or collinear with the trend and the covariates before it{(data.Outputs is null ? "" : $", in the rows that have output {j / _width} (from 0)")}. Leave it out."
                );
            }

            TensorPrimitives.Divide<double>(column, length, column);
            basis.Add(column);
            _mixes.Add(Array.ConvertAll(mix, value => value / length));
            OutputOfColumn.Add(j / _width);
            LogScale += Math.Log(length);
        }

        double[][] fields = data.Replicates == 1 ? [data.Values] : [.. data.Values.Chunk(data.Count)];
        double[] mean = new double[data.Count];
        foreach (double[] field in fields)
            TensorPrimitives.Add<double>(mean, field, mean);
        TensorPrimitives.Divide<double>(mean, fields.Length, mean);
        double[][] deviations =
            fields.Length == 1 ? [] : [.. fields.Select(field => field.Zip(mean, (value, center) => value - center).ToArray())];
        LeastSquares = RemoveParts(mean, basis);
        Columns = [.. basis, mean, .. deviations];
        double squares =
            (fields.Length * TensorPrimitives.SumOfSquares<double>(mean))
            + deviations.Sum(column => TensorPrimitives.SumOfSquares<double>(column));
        Freedom = data.Values.Length - basis.Count;
        UsesUpAnOutput = data.Outputs is { } outputs
            ? outputs.CountBy(output => output).Any(output => output.Value <= OutputOfColumn.Count(own => own == output.Key))
            : Freedom <= 0;
        Variance = squares > 1e-28 * TensorPrimitives.SumOfSquares<double>(data.Values) && Freedom > 0 ? squares / Freedom : 0;
    }

    /// <summary>The number of trend columns, p.</summary>
    public int Count => _mixes.Count;

    public LevelColumns Levels { get; }

    /// <summary>The number of all coefficients: those of the levels, and then the trend's.</summary>
    public int Width => Levels.Count + Count;

    public List<int> OutputOfColumn { get; } = [];

    /// <summary>The p trend columns, the mean residual, and with replicates each one's deviation from the mean.</summary>
    public double[][] Columns { get; }

    /// <summary>The coefficients that were taken out of the values.</summary>
    public double[] LeastSquares { get; }

    /// <summary>½ log det XᵀX for the columns in their own units.</summary>
    public double LogScale { get; }

    /// <summary>The number of values beyond what the trend uses up.</summary>
    public int Freedom { get; }

    /// <summary>Whether the trend fits all values of some output exactly, so that they say nothing of its variance.</summary>
    public bool UsesUpAnOutput { get; }

    /// <summary>The variance of the least-squares residuals, or 0 if they are only rounding.</summary>
    public double Variance { get; }

    /// <summary>Writes the trend columns at one site, without allocating.</summary>
    public void At(ReadOnlySpan<double> site, ReadOnlySpan<double> covariates, int output, Span<double> columns)
    {
        Span<double> raw = stackalloc double[_width];
        raw.Fill(1);
        if (_trend == Trend.Linear)
            site.CopyTo(raw[1..]);
        covariates.CopyTo(raw[^covariates.Length..]);
        TensorPrimitives.Subtract(raw, Part(_centers, output), raw);
        for (int k = 0; k < Count; k++)
            columns[k] = TensorPrimitives.Dot(Part(_mixes[k], output), raw);
    }

    /// <summary>The coefficients in the data's units, from their correction to <see cref="LeastSquares"/>.</summary>
    public double[] InOwnUnits(double[] correction)
    {
        double[] whole = [.. LeastSquares.Zip(correction, (taken, rest) => taken + rest)];
        return [.. _centers.Select((_, j) => TensorPrimitives.Dot<double>(Loadings(j), whole))];
    }

    /// <summary>The coefficients of the orthonormal columns, from those in the data's units.</summary>
    public double[] InColumns(Observations data, double[] coefficients)
    {
        double[][] raw = Raw(data);
        return
        [
            .. Columns
                .Take(Count)
                .Select(column => raw.Zip(coefficients, (x, value) => value * TensorPrimitives.Dot<double>(x, column)).Sum()),
        ];
    }

    /// <summary>The standard errors of the coefficients in the data's units, from the Cholesky factor of the correction's precision.</summary>
    public double[] StandardErrors(double[] precisionFactor)
    {
        double Error(int j)
        {
            double[] loadings = Loadings(j);
            SmallMatrix.Solve(precisionFactor, Count, loadings);
            return TensorPrimitives.Norm<double>(loadings);
        }

        return [.. Enumerable.Range(0, _centers.Length).Select(Error)];
    }

    /// <summary>The trend's columns in their own units.</summary>
    public double[][] Raw(Observations data)
    {
        int first = _width - data.CovariateCount;
        double[] Column(int output, int j)
        {
            double[] column = new double[data.Count];
            for (int row = 0; row < column.Length; row++)
                column[row] =
                    data.OutputOf(row) != output ? 0
                    : j >= first ? data.Covariates[(row * data.CovariateCount) + j - first]
                    : j > 0 ? data.Sites[row][j - 1]
                    : 1;
            return column;
        }

        return [.. Enumerable.Range(0, data.OutputCount * _width).Select(j => Column(j / _width, j % _width))];
    }

    /// <summary>Gram-Schmidt, twice, since once leaves too much behind when little remains.</summary>
    public static double[] RemoveParts(double[] column, List<double[]> basis)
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

    private static double[] Centered(double[] raw, double center, Observations data, int output)
    {
        double[] column = new double[raw.Length];
        for (int row = 0; row < column.Length; row++)
            column[row] = data.OutputOf(row) == output ? raw[row] - center : 0;
        return column;
    }

    private static double Mean(double[] column, Observations data, int output)
    {
        (double sum, int count) = (0, 0);
        for (int row = 0; row < column.Length; row++)
            (sum, count) = data.OutputOf(row) == output ? (sum + column[row], count + 1) : (sum, count);
        return sum / count;
    }

    /// <summary>How each orthonormal column adds to a coefficient. An intercept also undoes the centring.</summary>
    private double[] Loadings(int j) =>
        j % _width == 0 && _trend != Trend.None
            ? [.. _mixes.Select(mix => mix[j] - TensorPrimitives.Dot(Part(mix, j / _width), Part(_centers, j / _width)))]
            : [.. _mixes.Select(mix => mix[j])];

    private ReadOnlySpan<double> Part(double[] all, int output) => all.AsSpan(output * _width, _width);
}

/// <summary>
/// The effects of the levels and then the trend in the design's columns: their correction to least squares, and the Cholesky
/// factor of that correction's precision.
/// </summary>
internal sealed record TrendEstimate(double[] Correction, double[] PrecisionFactor)
{
    /// <summary>The last p coefficients. The last block of a Cholesky factor is that of their precision, with the others unknown.</summary>
    public TrendEstimate Last(int p)
    {
        int all = Correction.Length;
        return new(
            Correction[^p..],
            [.. Enumerable.Range(all - p, p).SelectMany(row => PrecisionFactor[(((row + 1) * all) - p)..((row + 1) * all)])]
        );
    }

    /// <summary>The last coefficients at other values, and the first at their best for those: u − L₁₁⁻ᵀL₂₁ᵀ(β′ − β).</summary>
    public TrendEstimate Given(double[] last)
    {
        int all = Correction.Length;
        double[] shift = new double[all - last.Length];
        for (int a = shift.Length; a < all; a++)
            TensorPrimitives.MultiplyAdd<double>(
                PrecisionFactor.AsSpan(a * all, shift.Length),
                last[a - shift.Length] - Correction[a],
                shift,
                shift
            );
        SmallMatrix.SolveTransposed(PrecisionFactor, all, shift);
        return this with { Correction = [.. Correction.Zip(shift, (effect, move) => effect - move), .. last] };
    }

    /// <summary>Whether it is a finite estimate of so many coefficients.</summary>
    public bool IsValid(int p) =>
        Correction.Length == p
        && PrecisionFactor.Length == p * p
        && Require.IndexOfNonFinite([.. Correction, .. PrecisionFactor]) < 0
        && Enumerable.Range(0, p).All(a => PrecisionFactor[a * (p + 1)] > 0);
}
