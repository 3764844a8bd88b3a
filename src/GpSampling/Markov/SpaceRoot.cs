using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// K = LLᵀ among some sites, by Cholesky's method with pivots, which ends where only rounding is left. A field is then L times
/// independent numbers. A new place loads on those too, with weights that stay bounded however near singular K is.
/// </summary>
internal sealed class SpaceRoot
{
    private readonly int _count;
    private readonly double[] _rows;
    private readonly int[] _lengths;
    private readonly List<int> _pivots = [];

    public SpaceRoot(SpaceKernel kernel)
    {
        _count = kernel.Table.Count;
        _rows = new double[_count * _count];
        _lengths = new int[_count];
        double[] left = [.. Enumerable.Range(0, _count).Select(site => kernel.Variance(kernel.Table, site))];
        double[] column = new double[_count];
        double rounding = TileKernels.LeastPivot * left.Max();
        while (TensorPrimitives.IndexOfMax<double>(left) is int pivot && left[pivot] > rounding)
        {
            Interruption.Check();
            int rank = _pivots.Count;
            double root = Math.Sqrt(left[pivot]);
            ReadOnlySpan<double> own = this[pivot];
            kernel.Evaluate(kernel.Table, pivot, column);
            for (int site = 0; site < _count; site++)
            {
                if (double.IsNegativeInfinity(left[site]))
                    continue;
                double loading = site == pivot ? root : (column[site] - TensorPrimitives.Dot(this[site], own)) / root;
                _rows[(site * _count) + rank] = loading;
                _lengths[site]++;
                left[site] = site == pivot ? double.NegativeInfinity : left[site] - (loading * loading);
            }

            _pivots.Add(pivot);
        }
    }

    public int Rank => _pivots.Count;

    /// <summary>A site's row of L, without the zeros at its end.</summary>
    public ReadOnlySpan<double> this[int site] => _rows.AsSpan(site * _count, _lengths[site]);

    /// <summary>Writes the <see cref="Rank"/> loadings of a place, from its covariances with the sites.</summary>
    public void Load(ReadOnlySpan<double> covariances, Span<double> loadings)
    {
        for (int j = 0; j < Rank; j++)
        {
            ReadOnlySpan<double> row = this[_pivots[j]];
            loadings[j] = (covariances[_pivots[j]] - TensorPrimitives.Dot<double>(row[..j], loadings[..j])) / row[j];
        }
    }
}
