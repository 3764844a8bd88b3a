using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>What a kernel needs to know of each site, as columns: its coordinates, and then its local scales.</summary>
internal sealed class SiteTable
{
    /// <summary>Tabulates the sites, in the given order if there is one.</summary>
    public SiteTable(Kernel kernel, Sites sites, int[]? order = null)
    {
        Dimension = sites.Dimension;
        Count = sites.Count;
        Func<ReadOnlySpan<double>, double>[] scales =
        [
            .. kernel.Components.Select(component => component.LocalScale).OfType<Func<ReadOnlySpan<double>, double>>(),
        ];
        Columns = [.. Enumerable.Range(0, Dimension + scales.Length).Select(_ => new double[Count])];
        for (int row = 0; row < Count; row++)
        {
            ReadOnlySpan<double> site = sites[order?[row] ?? row];
            for (int column = 0; column < Columns.Length; column++)
                Columns[column][row] =
                    column < Dimension ? site[column] : Require.Positive(scales[column - Dimension](site), "the local scale");
        }
    }

    private SiteTable(SiteTable like)
    {
        Dimension = like.Dimension;
        Columns = Array.ConvertAll(like.Columns, _ => Array.Empty<double>());
    }

    public int Dimension { get; }

    public int Count { get; }

    public double[][] Columns { get; }

    public static SiteTable Empty(SiteTable like) => new(like);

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
                pairs.SetScales(column, Dimension, i, i < length ? Columns[column][start + i] : 1, other.Columns[column][row]);
        }
    }
}
