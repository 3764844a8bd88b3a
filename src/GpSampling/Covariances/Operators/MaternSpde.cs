namespace GpSampling;

/// <summary>
/// The Matérn SPDE covariance c·(κ² − Δ)^−(ν + d/2) of any order on a grid of any size, by FFT. Δ is the finite-difference
/// Laplacian, with reflecting ends on axes that are not periodic. Its parameters are variance, length and ν, as in <see cref="Kernel.Matern"/>.
/// </summary>
public sealed class MaternSpde : IOperatorFamily, IKnownPrecision
{
    // The matrices of higher orders are too ill-conditioned to be of use.
    private const int MostOrder = 3;

    // Scratch memory is shared, so threads take turns.
    private readonly Lock _gate = new();
    private readonly Sites _grid;
    private readonly Circulant _circulant;
    private readonly double[] _laplacian;
    private SparseSum? _powers;

    /// <summary>Sets up the operator.</summary>
    /// <param name="grid">A full grid.</param>
    /// <param name="nu">The smoothness ν.</param>
    /// <param name="length">√(2ν)/κ.</param>
    /// <param name="variance">The variance that the continuous field has far from any boundary.</param>
    /// <param name="team">Null for all cores.</param>
    public MaternSpde(Sites grid, double nu, double length, double variance = 1, WorkerTeam? team = null)
    {
        _grid = Sites.RequireGrid(grid);
        int[] box = [.. Enumerable.Range(0, grid.Dimension).Select(axis => grid.Shape[axis] * (grid.Periods[axis] > 0 ? 1 : 2))];
        int periodic = Enumerable.Range(0, grid.Dimension).Sum(axis => grid.Periods[axis] > 0 ? 1 << axis : 0);
        _laplacian = new double[Circulant.Volume(box)];
        int[][] images =
        [
            .. Enumerable
                .Range(0, 1 << grid.Dimension)
                .Where(mirror => (mirror & periodic) == 0)
                .Select(mirror =>
                    Enumerable.Range(0, grid.Count).Select(cell => Circulant.Embed(cell, grid.Shape, box, mirror)).ToArray()
                ),
        ];
        _circulant = new Circulant(box, images, team ?? WorkerTeam.Shared);
        for (int i = 0; i < _laplacian.Length; i++)
        {
            for (int axis = box.Length - 1, rest = i; axis >= 0; rest /= box[axis--])
                _laplacian[i] += Math.Pow(2 * double.SinPi((double)(rest % box[axis]) / box[axis]) / grid.Spacing(axis), 2);
        }

        SetParameters([variance, length, nu]);
    }

    /// <inheritdoc/>
    public int Size => _grid.Count;

    /// <summary>Sets variance, length and ν, in that order.</summary>
    public void SetParameters(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = _gate.EnterScope();
        Require.Length(values.Length, 3, nameof(values));
        double variance = Require.Positive(values[0], "variance");
        double length = Require.Positive(values[1], "length");
        double nu = Require.Positive(values[2], "nu");
        double peak = variance * NoiseIntensity(_grid.Dimension, nu, length) / _grid.CellVolume;
        double reach = length * length / (2 * nu);
        for (int i = 0; i < _laplacian.Length; i++)
            _circulant.Spectrum[i] = peak * Math.Pow(1 + (reach * _laplacian[i]), -nu - (_grid.Dimension / 2.0));
    }

    /// <inheritdoc/>
    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Operators.RequireBlock(input, output, count, Size);
        using Lock.Scope alone = _gate.EnterScope();
        _circulant.Apply(input, output);
    }

    bool IKnownPrecision.IsSparseFor(IReadOnlyList<Parameter> parameters) =>
        parameters is [_, _, { IsFixed: true, Value: double nu }, _]
        && nu + (_grid.Dimension / 2.0) is double order
        && double.IsInteger(order)
        && order <= MostOrder;

    /// <summary>(I − rΔ)^α over the peak, as Σ (α choose k) rᵏ (−Δ)ᵏ.</summary>
    SparseMatrix IKnownPrecision.PrecisionAt(ReadOnlySpan<double> values)
    {
        (double variance, double length, double nu) = (values[0], values[1], values[2]);
        int order = (int)(nu + (_grid.Dimension / 2.0));
        Span<double> weights = stackalloc double[order + 1];
        weights[0] = _grid.CellVolume / (variance * NoiseIntensity(_grid.Dimension, nu, length));
        for (int k = 1; k <= order; k++)
            weights[k] = weights[k - 1] * (length * length / (2 * nu)) * (order - k + 1) / k;
        if (_powers?.Count != weights.Length)
            _powers = Powers(order);
        return _powers.At(weights);
    }

    /// <summary>The intensity of the white noise for which (1 − Δ/κ²)^((ν + d/2)/2) u = noise has unit variance.</summary>
    internal static double NoiseIntensity(int dimension, double nu, double length) =>
        Math.Exp(Gamma.Log(nu + (dimension / 2.0)) - Gamma.Log(nu))
        * Math.Pow(2 * Math.PI * length * length / nu, dimension / 2.0);

    /// <summary>(−Δ)ᵏ from k = 0 on. A reflecting end has no difference across it.</summary>
    private SparseSum Powers(int order)
    {
        SparseMatrix laplacian = SparseMatrix.FromRows(Size, Size, (cell, sums) =>
        {
            for (int axis = _grid.Dimension - 1, stride = 1; axis >= 0; stride *= _grid.Shape[axis--])
            {
                int side = _grid.Shape[axis];
                int own = cell / stride % side;
                foreach (int next in (ReadOnlySpan<int>)[own - 1, own + 1])
                {
                    int other = _grid.Periods[axis] > 0 ? (next + side) % side : Math.Clamp(next, 0, side - 1);
                    double weight = other == own ? 0 : Math.Pow(_grid.Spacing(axis), -2);
                    sums.Add(cell, weight);
                    sums.Add(cell + ((other - own) * stride), -weight);
                }
            }
        });
        List<SparseMatrix> powers = [SparseMatrix.Picking([.. Enumerable.Range(0, Size)], Size), laplacian];
        while (powers.Count <= order)
            powers.Add(powers[^1].Times(laplacian));
        return new(powers);
    }
}
