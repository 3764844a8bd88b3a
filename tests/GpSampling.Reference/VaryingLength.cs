namespace GpSampling.Reference;

/// <summary>
/// The precision (κ² − Δ)κ⁻²(κ² − Δ)/4πσ² = (κ² − 2Δ + Δκ⁻²Δ)/4πσ² on a square grid with reflecting ends, in units of its cells.
/// Its parameters are σ², and the coefficients of cosines in the logarithm of the length 1/κ, of which the first is constant.
/// </summary>
public sealed class VaryingLength
{
    private readonly SparseMatrix _laplacian;
    private readonly SparseMatrix _matrix;
    private readonly (int X, int Y)[] _waves;
    private readonly double[][] _cosines;
    private readonly double[] _sums;
    private readonly double[] _squares;
    private readonly int _side;

    public VaryingLength(int side, int coefficients)
    {
        _side = side;
        Sites = Sites.Grid(side, side);
        _laplacian = Laplacian(side, 0, 1, (_, _) => true);
        _matrix = SparseMatrix.FromEntries(
            Sites.Count,
            Sites.Count,
            [.. from row in Enumerable.Range(0, Sites.Count) from near in Near(row) from far in Near(near) select (row, far, 0.0)]
        );
        _waves =
        [
            .. (from x in Enumerable.Range(0, 8) from y in Enumerable.Range(0, 8) orderby (x * x) + (y * y) select (x, y)).Take(
                coefficients
            ),
        ];
        _cosines =
        [
            .. Enumerable
                .Range(0, 8)
                .Select(k => Enumerable.Range(0, side).Select(i => double.CosPi(k * (i + 0.5) / side)).ToArray()),
        ];
        _sums = new double[Sites.Count];
        _squares = new double[Sites.Count];
    }

    public Sites Sites { get; }

    /// <summary>The graph Laplacian of the grid's edges along some axes that start at chosen cells.</summary>
    public static SparseMatrix Laplacian(int side, int firstAxis, int lastAxis, Func<int, int, bool> isChosen) =>
        SparseMatrix.FromEntries(
            side * side,
            side * side,
            [
                .. from axis in Enumerable.Range(firstAxis, 1 + lastAxis - firstAxis)
                from a in Enumerable.Range(0, side * side)
                where (axis == 0 ? a / side : a % side) < side - 1 && isChosen(a / side, a % side)
                let b = a + (axis == 0 ? side : 1)
                from entry in new[] { (a, a, 1.0), (b, b, 1), (a, b, -1), (b, a, -1) }
                select entry,
            ]
        );

    /// <summary>The family from a constant length, given as a share of the side.</summary>
    public PrecisionFamily Family(double length) =>
        new(
            At,
            [
                new("variance", 1),
                .. _waves.Select((_, k) => new Parameter($"c{k}", k == 0 ? Math.Log(length) : 0) { IsPositive = false }),
            ],
            Sites
        );

    /// <summary>The matrix, which the next call overwrites.</summary>
    public SparseMatrix At(ReadOnlySpan<double> values)
    {
        Array.Clear(_squares);
        foreach ((int k, (int x, int y)) in _waves.Index())
        {
            for (int i = 0; i < _side; i++)
            {
                double weight = values[1 + k] * _cosines[x][i];
                for (int j = 0; j < _side; j++)
                    _squares[(i * _side) + j] += weight * _cosines[y][j];
            }
        }

        foreach (ref double square in _squares.AsSpan())
            square = _side * _side * Math.Exp(2 * square);
        ReadOnlySpan<int> starts = _laplacian.RowStarts;
        ReadOnlySpan<int> columns = _laplacian.Columns;
        ReadOnlySpan<double> weights = _laplacian.Values;
        for (int row = 0; row < _sums.Length; row++)
        {
            _sums[row] = 1 / _squares[row];
            for (int e = starts[row]; e < starts[row + 1]; e++)
            {
                int near = columns[e];
                _sums[near] += 2 * weights[e];
                for (int f = starts[near]; f < starts[near + 1]; f++)
                    _sums[columns[f]] += weights[e] * _squares[near] * weights[f];
            }

            for (int e = _matrix.RowStarts[row]; e < _matrix.RowStarts[row + 1]; e++)
            {
                _matrix.Values[e] = _sums[_matrix.Columns[e]] / (4 * Math.PI * values[0]);
                _sums[_matrix.Columns[e]] = 0;
            }
        }

        return _matrix;
    }

    private int[] Near(int cell) => _laplacian.Columns[_laplacian.RowStarts[cell].._laplacian.RowStarts[cell + 1]].ToArray();
}
