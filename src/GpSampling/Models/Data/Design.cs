using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The mean of the field, which a functional weighs as it does the field. Covariates are added to their rows.</summary>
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
    private readonly Sites? _unknowns;
    private readonly double[] _centers;

    // Each kept column as a combination of the centred raw ones.
    private readonly List<double[]> _mixes = [];

    /// <summary>With the sites of the unknowns, functionals weigh the trend there.</summary>
    public Design(Observations data, Trend trend, Sites? unknowns = null)
    {
        Require.Length(
            data.Functionals?.ColumnCount ?? 0,
            data.Functionals is null ? 0 : unknowns?.Count ?? data.Functionals.ColumnCount,
            "each functional"
        );
        if (trend == Trend.Linear && unknowns is not null)
            Require.Length(data.Sites.Dimension, unknowns.Dimension, "each site");
        _unknowns = unknowns;
        _trend = trend;
        Levels = new LevelColumns(data);
        _width = (trend == Trend.None ? 0 : 1) + (trend == Trend.Linear ? data.Sites.Dimension : 0) + data.CovariateCount;
        double[][] raw = Raw(data);
        _centers = new double[raw.Length];
        List<double[]> basis = [];
        for (int j = 0; j < raw.Length; j++)
        {
            double[] constant = raw[j - (j % _width)];
            if (j % _width > 0 && trend != Trend.None)
                _centers[j] = Mean(raw[j], constant);
            double[] column = new double[data.Count];
            TensorPrimitives.MultiplyAdd<double>(constant, -_centers[j], raw[j], column);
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
                MissesConstant |= j == 0 && covariate < 0;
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

    /// <summary>Whether the weights of every functional add up to zero, so that the field's constant is taken as zero.</summary>
    public bool MissesConstant { get; }

    /// <summary>The variance of the least-squares residuals, or 0 if they are only rounding.</summary>
    public double Variance { get; }

    /// <summary>Writes the trend columns of one target, which is its site or else a row of some functionals, without allocating.</summary>
    public void At(
        ReadOnlySpan<double> site,
        SparseMatrix? functionals,
        int row,
        ReadOnlySpan<double> covariates,
        int output,
        Span<double> columns
    )
    {
        Span<double> raw = stackalloc double[_width];
        OfField(site, functionals, row, raw[..^covariates.Length]);
        covariates.CopyTo(raw[^covariates.Length..]);
        TensorPrimitives.MultiplyAdd(Part(_centers, output), _trend == Trend.None ? 0 : -raw[0], raw, raw);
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
        double[][] columns = [.. Enumerable.Range(0, data.OutputCount * _width).Select(_ => new double[data.Count])];
        Span<double> raw = stackalloc double[_width];
        for (int row = 0; row < data.Count; row++)
        {
            OfField(data.Sites[row], data.Functionals, row, raw[..first]);
            data.Covariates.AsSpan(row * data.CovariateCount, data.CovariateCount).CopyTo(raw[first..]);
            for (int j = 0; j < _width; j++)
                columns[(data.OutputOf(row) * _width) + j][row] = raw[j];
        }

        return columns;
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

    /// <summary>The multiple of the constant's column that is nearest to another.</summary>
    private static double Mean(double[] column, double[] constant)
    {
        double sum = 0;
        for (int row = 0; row < column.Length; row++)
            sum += constant[row] * column[row];
        return sum == 0 ? 0 : sum / TensorPrimitives.SumOfSquares<double>(constant);
    }

    /// <summary>What a row sees of the constant 1, and of each coordinate if there is room for those.</summary>
    private void OfField(ReadOnlySpan<double> site, SparseMatrix? functionals, int row, Span<double> seen)
    {
        for (int j = 0; j < seen.Length; j++)
            seen[j] =
                functionals is not null && _unknowns is not null ? Weighed(functionals, row, axis: j - 1)
                : j > 0 ? site[j - 1]
                : 1;
    }

    /// <summary>Σ hᵢxᵢ along an axis, or Σ hᵢ for the axis −1. What is left of a sum that cancels is rounding, and no signal.</summary>
    private double Weighed(SparseMatrix functionals, int row, int axis)
    {
        ReadOnlySpan<int> columns = functionals.ColumnsOf(row);
        (double sum, double size) = (0, 0);
        for (int i = 0; i < columns.Length; i++)
        {
            double part = functionals.ValuesOf(row)[i] * (axis < 0 ? 1 : _unknowns![columns[i]][axis]);
            (sum, size) = (sum + part, size + Math.Abs(part));
        }

        return Math.Abs(sum) > 1e-13 * size ? sum : 0;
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
/// factor of that correction's precision. Where the levels are probed, the factor is the trend's alone.
/// </summary>
internal sealed record TrendEstimate(double[] Correction, double[] PrecisionFactor)
{
    /// <summary>The last p coefficients. The last block of a Cholesky factor is that of their precision, with the others unknown.</summary>
    public TrendEstimate Last(int p)
    {
        int all = (int)Math.Sqrt(PrecisionFactor.Length);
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

    /// <summary>Whether it is a finite estimate of so many coefficients, after any probed levels.</summary>
    public bool IsValid(int p, int probed = 0) =>
        Correction.Length == probed + p
        && PrecisionFactor.Length == p * p
        && Require.IndexOfNonFinite([.. Correction, .. PrecisionFactor]) < 0
        && Enumerable.Range(0, p).All(a => PrecisionFactor[a * (p + 1)] > 0);
}
