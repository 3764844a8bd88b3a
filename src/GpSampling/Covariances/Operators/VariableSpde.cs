using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The covariance of u − ∇·(ℓ(x)²/2ν)∇u = noise on a grid: a Matérn field with ν = 2 − d/2 whose length varies from cell to cell.
/// Its parameters are variance and length, and ℓ(x) is the length times the cell's relative length.
/// </summary>
public sealed class VariableSpde : IOperatorFamily
{
    // Scratch memory is shared, so threads take turns.
    private readonly Lock _gate = new();
    private readonly Sites _grid;
    private readonly SparseMatrix _matrix;
    private readonly IOperator _solver;
    private readonly double[] _relative;
    private readonly double[] _diffusion;
    private readonly double[] _noise;
    private readonly double[] _between;

    /// <summary>Sets up the operator. Axes that are not periodic have reflecting ends.</summary>
    /// <param name="grid">A full grid.</param>
    /// <param name="relativeLengths">A positive factor on the length for each cell.</param>
    /// <param name="length">The length where that factor is 1.</param>
    /// <param name="variance">The variance where the length changes slowly, far from any boundary.</param>
    /// <param name="team">Null for all cores.</param>
    public VariableSpde(
        Sites grid,
        ReadOnlySpan<double> relativeLengths,
        double length,
        double variance = 1,
        WorkerTeam? team = null
    )
    {
        _grid = Sites.RequireGrid(grid);
        Require.Length(relativeLengths.Length, Size, nameof(relativeLengths));
        _relative = Array.ConvertAll(relativeLengths.ToArray(), factor => Require.Positive(factor, nameof(relativeLengths)));
        List<(int, int, double)> entries = [.. Enumerable.Range(0, Size).Select(cell => (cell, cell, 0.0))];
        for (int axis = grid.Dimension - 1, stride = 1; axis >= 0; stride *= grid.Shape[axis--])
        {
            for (int cell = 0, last = grid.Shape[axis] - 1; cell < Size; cell++)
            {
                bool edge = cell / stride % grid.Shape[axis] == last;
                if (edge && grid.Periods[axis] == 0)
                    continue;

                // The harmonic mean is the conductivity of two cells in series.
                int other = edge ? cell - (last * stride) : cell + stride;
                double weight =
                    2 / (Math.Pow(_relative[cell], -2) + Math.Pow(_relative[other], -2)) / Math.Pow(grid.Spacing(axis), 2);
                entries.AddRange((cell, cell, weight), (other, other, weight), (cell, other, -weight), (other, cell, -weight));
            }
        }

        _matrix = SparseMatrix.FromEntries(Size, Size, [.. entries]);
        _diffusion = _matrix.Values.ToArray();
        _noise = new double[Size];
        _between = new double[TileKernels.PanelWidth * Size];
        SetParameters([variance, length]);
        _solver = Operators.FromPrecision(_matrix, 1e-13, team);
    }

    /// <inheritdoc/>
    public int Size => _grid.Count;

    /// <summary>A field whose correlation goes around barriers, such as coasts, and not through them.</summary>
    /// <param name="grid">A full grid.</param>
    /// <param name="barrier">Whether each cell is part of a barrier.</param>
    /// <param name="length">The length outside the barriers.</param>
    /// <param name="variance">The variance far from any barrier.</param>
    /// <param name="permeability">The length inside the barriers, as a share of that outside.</param>
    /// <param name="team">Null for all cores.</param>
    public static VariableSpde WithBarriers(
        Sites grid,
        ReadOnlySpan<bool> barrier,
        double length,
        double variance = 1,
        double permeability = 0.1,
        WorkerTeam? team = null
    ) => new(grid, Array.ConvertAll(barrier.ToArray(), inside => inside ? permeability : 1), length, variance, team);

    /// <summary>Sets variance and length, in that order.</summary>
    public void SetParameters(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = _gate.EnterScope();
        Require.Length(values.Length, 2, nameof(values));
        double variance = Require.Positive(values[0], "variance");
        double length = Require.Positive(values[1], "length");
        double nu = 2 - (_grid.Dimension / 2.0);
        double noise = variance * MaternSpde.NoiseIntensity(_grid.Dimension, nu, length) / _grid.CellVolume;
        TensorPrimitives.Multiply(_diffusion, length * length / (2 * nu), _matrix.Values);
        for (int cell = 0; cell < Size; cell++)
        {
            _matrix.Values[_matrix.Find(cell, cell)] += 1;
            _noise[cell] = noise * Math.Pow(_relative[cell], _grid.Dimension);
        }
    }

    /// <inheritdoc/>
    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Operators.RequireBlock(input, output, count, Size);
        using Lock.Scope alone = _gate.EnterScope();
        for (int start = 0; start < input.Length; start += _between.Length)
        {
            Span<double> between = _between.AsSpan(0, Math.Min(_between.Length, input.Length - start));
            _solver.Apply(input.Slice(start, between.Length), between, between.Length / Size);
            for (int at = 0; at < between.Length; at += Size)
                TensorPrimitives.Multiply<double>(between.Slice(at, Size), _noise, between.Slice(at, Size));
            _solver.Apply(between, output.Slice(start, between.Length), between.Length / Size);
        }
    }
}
