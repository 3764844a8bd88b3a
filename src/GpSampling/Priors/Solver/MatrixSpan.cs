using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The matrices that a family of solvers has had so far. Most families are sums of a few fixed matrices, as (κ² − Δ)² is of three.
/// Then a new one is A = Σ cₖAₖ, and one pair gives the few cₖ from the N equations f = Σ cₖAₖu, with all the others as a check.
/// </summary>
internal sealed class MatrixSpan : IDisposable
{
    private readonly int _most;
    private readonly SparseMatrix _matrix;
    private readonly NativeBlock _memory;
    private readonly Region<double> _values;
    private readonly Region<double> _products;
    private readonly double[] _triangle;
    private int _added;

    /// <summary>Starts with the values that a matrix has now, and makes room for so many. That is touched only when it is used.</summary>
    public MatrixSpan(SparseMatrix matrix, int most)
    {
        _most = most;
        _triangle = new double[(most + 1) * (most + 1)];
        _matrix = matrix;
        _memory = NativeBlock.Allocate(
            (((long)_most * matrix.Values.Length) + ((_most + 1L) * matrix.RowCount) + 8) * sizeof(double)
        );
        _products = _memory.As<double>();
        _values = Region<double>.Take(ref _products, (long)_most * matrix.Values.Length);
        Add();
    }

    private int Count => Math.Min(_added, _most);

    /// <summary>Keeps the matrix's present values, if need be in place of the oldest.</summary>
    public void Add() => _matrix.Values.CopyTo(Values(_added++ % _most));

    /// <summary>Gives the matrix the sum that best explains a pair. Returns the share of the load that this leaves.</summary>
    public double Fit(ReadOnlySpan<double> load, ReadOnlySpan<double> response)
    {
        // Modified Gram-Schmidt on the products Aₖu and then the load, which leaves a unit triangle R with Rc in its last column.
        int order = Count + 1;
        for (int k = 0; k < Count; k++)
        {
            Values(k).CopyTo(_matrix.Values);
            _matrix.Apply(response, Product(k), 1);
        }

        load.CopyTo(Product(Count));
        for (int k = 0; k < Count; k++)
        {
            double square = TensorPrimitives.SumOfSquares<double>(Product(k));
            for (int later = k + 1; later < order; later++)
            {
                double multiple = square > 0 ? TensorPrimitives.Dot<double>(Product(k), Product(later)) / square : 0;
                TensorPrimitives.MultiplyAdd<double>(Product(k), -multiple, Product(later), Product(later));
                _triangle[(k * order) + later] = multiple;
            }
        }

        Span<double> weights = stackalloc double[Count];
        _matrix.Values.Clear();
        for (int k = Count - 1; k >= 0; k--)
        {
            weights[k] = _triangle[(k * order) + Count];
            for (int later = k + 1; later < Count; later++)
                weights[k] -= _triangle[(k * order) + later] * weights[later];
            TensorPrimitives.MultiplyAdd<double>(Values(k), weights[k], _matrix.Values, _matrix.Values);
        }

        // The sum itself is judged, since large weights of both signs lose digits.
        _matrix.Apply(response, Product(0), 1);
        return TensorPrimitives.Distance(load, Product(0)) / TensorPrimitives.Norm(load);
    }

    public void Dispose() => _memory.Dispose();

    private Span<double> Values(int k) => _values[(long)k * _matrix.Values.Length, _matrix.Values.Length];

    private Span<double> Product(int k) => _products[(long)k * _matrix.RowCount, _matrix.RowCount];
}
