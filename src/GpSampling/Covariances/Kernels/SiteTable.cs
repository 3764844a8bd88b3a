using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>What a kernel needs to know of each site, as columns: its coordinates, and then its features.</summary>
internal sealed class SiteTable
{
    private readonly Func<ReadOnlySpan<double>, double>[] _features;

    /// <summary>Tabulates the sites, or those that an order lists.</summary>
    public SiteTable(Kernel kernel, Sites sites, int[]? order = null)
    {
        Dimension = sites.Dimension;
        Count = order?.Length ?? sites.Count;
        _features = [.. kernel.Components.SelectMany(component => component.Features(sites.Dimension))];
        Columns = [.. Enumerable.Range(0, Dimension + _features.Length).Select(_ => new double[Count])];
        Fill(sites, order);
    }

    /// <summary>A table for the same kernel, each of whose rows must be given by <see cref="Set"/>.</summary>
    public SiteTable(SiteTable like, int count)
    {
        Dimension = like.Dimension;
        Count = count;
        _features = like._features;
        Columns = Array.ConvertAll(like.Columns, _ => GC.AllocateUninitializedArray<double>(count));
    }

    public int Dimension { get; }

    public int Count { get; }

    public double[][] Columns { get; }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Set(int row, ReadOnlySpan<double> site)
    {
        for (int axis = 0; axis < Dimension; axis++)
            Columns[axis][row] = site[axis];
        for (int i = 0; i < _features.Length; i++)
            Columns[Dimension + i][row] = _features[i](site);
    }

    /// <summary>The kernel between a row and itself.</summary>
    public double Variance(KernelEvaluator kernel, int row)
    {
        const int Fewest = TileKernels.BundleWidth;
        var pairs = new Pairs(stackalloc double[kernel.Columns * Fewest], Fewest, Fewest);
        Span<double> values = stackalloc double[Fewest];
        Pair(row, 1, this, row, pairs);
        kernel.Evaluate(pairs, values);
        return values[0];
    }

    /// <summary>Pairs consecutive rows of this table with one row of another. The chunk's remaining pairs are harmless leftovers.</summary>
    public void Pair(int start, int length, SiteTable other, int row, in Pairs pairs)
    {
        for (int axis = 0; axis < Dimension; axis++)
        {
            TensorPrimitives.Subtract(Columns[axis].AsSpan(start, length), other.Columns[axis][row], pairs.Difference(axis));
            pairs.Difference(axis)[length..].Clear();
        }

        for (int column = Dimension; column < Columns.Length; column++)
        {
            for (int i = 0; i < pairs.Count; i++)
                pairs.SetFeature(column, Dimension, i, i < length ? Columns[column][start + i] : 1, other.Columns[column][row]);
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Fill(Sites sites, int[]? order)
    {
        for (int row = 0; row < Count; row++)
            Set(row, sites[order?[row] ?? row]);
    }
}
