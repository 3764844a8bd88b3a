using System.Numerics.Tensors;

namespace GpSampling.Fem;

/// <summary>
/// The Matérn SPDE covariance on a mesh: c·(K⁻¹C)^(α−1) K⁻¹ with K = C + G/κ², the lumped mass C and the stiffness G.
/// Its smoothness is ν = α − d/2, and its parameters are variance and length, as in <see cref="Kernel.Matern"/>.
/// </summary>
public sealed class MeshSpde : IOperatorFamily, IKnownPrecision
{
    // Scratch memory is shared, so threads take turns.
    private readonly Lock _gate = new();
    private readonly SparseMatrix _matrix;
    private readonly double[] _stiffness;
    private readonly double[] _mass;
    private readonly double[] _edge;
    private readonly double[] _between;
    private readonly int _order;
    private readonly int _dimension;
    private DirectSolver? _solver;
    private double _scale;

    /// <summary>Assembles the operator. Where the boundary is not fixed it is Neumann, which doubles the variance there.</summary>
    /// <param name="space">The mesh and its Dirichlet groups.</param>
    /// <param name="length">√(2ν)/κ.</param>
    /// <param name="variance">The variance of the continuous field far from any boundary.</param>
    /// <param name="order">α, from 2 to 4.</param>
    /// <param name="conductivity">A factor on the squared length at each place. Null for 1.</param>
    public MeshSpde(FemSpace space, double length, double variance = 1, int order = 2, Coefficient? conductivity = null)
        : this(space, length, variance, order, conductivity, robin: false) { }

    private MeshSpde(FemSpace space, double length, double variance, int order, Coefficient? conductivity, bool robin)
    {
        ArgumentNullException.ThrowIfNull(space);
        _order = Require.Between(order, 2, 4);
        _dimension = space.Mesh.NodesPerCell - 1;
        _matrix = space.Stiffness(conductivity);
        SparseMatrix mass = space.Mass(lumped: true);
        _stiffness = _matrix.Values.ToArray();
        _mass = [.. Enumerable.Range(0, Size).Select(i => mass[i, i])];
        _edge = robin ? space.BoundaryMass(x => RobinFactor * Math.Sqrt(conductivity?.Invoke(x) ?? 1)) : new double[Size];
        _between = new double[Size];
        SetParameters([variance, length]);
    }

    /// <inheritdoc/>
    public int Size => _matrix.RowCount;

    /// <summary>The β for which the variance strays least from that inside, along straight edges and in right-angled corners.</summary>
    private double RobinFactor =>
        (_dimension, _order) switch
        {
            (2, 2) => 0.675,
            (2, 3) => 0.45,
            (2, _) => 0.35,
            (_, 2) => 1.25,
            (_, 3) => 0.55,
            _ => 0.4,
        };

    /// <summary>
    /// The operator with ∂u/∂n + βκu = 0 where the boundary is not fixed, which keeps the variance along the edge within 20% of that
    /// inside. K gains βB/κ, with the boundary's lumped mass B, and so follows the length.
    /// </summary>
    /// <inheritdoc cref="MeshSpde(FemSpace, double, double, int, Coefficient)"/>
    public static MeshSpde WithRobinBoundary(
        FemSpace space,
        double length,
        double variance = 1,
        int order = 2,
        Coefficient? conductivity = null
    ) => new(space, length, variance, order, conductivity, robin: true);

    /// <summary>Sets variance and length, in that order. The next product factors the matrix again, which allocates.</summary>
    public void SetParameters(ReadOnlySpan<double> values)
    {
        using Lock.Scope alone = _gate.EnterScope();
        Require.Length(values.Length, 2, nameof(values));
        double variance = Require.Positive(values[0], "variance");
        double length = Require.Positive(values[1], "length");
        double nu = _order - (_dimension / 2.0);
        TensorPrimitives.Multiply(_stiffness, length * length / (2 * nu), _matrix.Values);
        for (int i = 0; i < Size; i++)
            _matrix.Values[_matrix.Find(i, i)] += _mass[i] + (_edge[i] * length / Math.Sqrt(2 * nu));
        _solver = null;
        _scale = variance * MaternSpde.NoiseIntensity(_dimension, nu, length);
    }

    /// <summary>The inverse of the covariance at the present parameters, K(C⁻¹K)^(α−1)/c, for <c>Prior.FromPrecision</c>.</summary>
    public SparseMatrix Precision()
    {
        using Lock.Scope alone = _gate.EnterScope();
        SparseMatrix product = _matrix;
        for (int factor = 1; factor < _order; factor++)
            product = product.Times(_matrix, divisors: _mass);
        TensorPrimitives.Divide(product.Values, _scale, product.Values);
        return product;
    }

    /// <inheritdoc/>
    public void Apply(ReadOnlySpan<double> input, Span<double> output, int count)
    {
        Operators.RequireBlock(input, output, count, Size);
        using Lock.Scope alone = _gate.EnterScope();
        _solver ??= new DirectSolver(_matrix);
        for (int start = 0; start < input.Length; start += Size)
        {
            TensorPrimitives.Multiply(input.Slice(start, Size), _scale, _between);
            for (int solve = 0; solve < _order; solve++)
            {
                _solver.Apply(_between, output.Slice(start, Size), 1);
                TensorPrimitives.Multiply<double>(output.Slice(start, Size), _mass, _between);
            }
        }
    }

    bool IKnownPrecision.IsSparseFor(IReadOnlyList<Parameter> parameters) => true;

    SparseMatrix IKnownPrecision.PrecisionAt(ReadOnlySpan<double> values)
    {
        SetParameters(values);
        return Precision();
    }
}
