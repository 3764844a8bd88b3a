using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>A part of some sites, on which a method is tried in little time.</summary>
internal static class Window
{
    /// <summary>Of an even sample of <paramref name="pool"/> sites, the <paramref name="count"/> that a kernel finds nearest to one of them.</summary>
    public static Sites Of(Sites sites, Kernel kernel, int pool, int count)
    {
        if (sites.Count <= count)
            return sites;
        if (!sites.Shape.IsEmpty)
            return OfGrid(sites, (double)count / pool, count);
        NeighborSpace space = KernelEvaluator.At(kernel, sites).Space;
        double[] centre = new double[space.Dimension];
        double[] point = new double[space.Dimension];
        int SiteOf(int member) => EvenSample.InPart(member, pool, sites.Count);
        space.Map(sites[SiteOf(pool / 2)], centre);
        var farthestFirst = new PriorityQueue<int, double>(count);
        for (int member = 0; member < pool; member++)
        {
            space.Map(sites[SiteOf(member)], point);
            double priority = -TensorPrimitives.Distance<double>(point, centre);
            if (member < count)
                farthestFirst.Enqueue(SiteOf(member), priority);
            else
                farthestFirst.EnqueueDequeue(SiteOf(member), priority);
        }

        return sites.Subset([.. farthestFirst.UnorderedItems.Select(item => item.Element).Order()]);
    }

    /// <summary>About <paramref name="count"/> cells from a corner that holds a share of a grid. The other cells are never visited.</summary>
    private static Sites OfGrid(Sites grid, double share, int count)
    {
        int dimension = grid.Dimension;
        int[] shape = grid.Shape.ToArray();
        int[] block = new int[dimension];
        double cells = share * grid.Count;
        foreach ((int done, int axis) in Enumerable.Range(0, dimension).OrderBy(axis => shape[axis]).Index())
        {
            block[axis] = (int)Math.Clamp(Math.Round(Math.Pow(cells, 1.0 / (dimension - done))), 1, shape[axis]);
            cells /= block[axis];
        }

        int size = block.Aggregate((a, b) => a * b);
        count = Math.Min(count, size);
        double[] coordinates = new double[count * dimension];
        for (int i = 0; i < count; i++)
        {
            for (int axis = dimension - 1, rest = EvenSample.InPart(i, count, size); axis >= 0; rest /= block[axis--])
                coordinates[(i * dimension) + axis] = ((rest % block[axis]) + 0.5) * grid.Spacing(axis);
        }

        return Sites.FromPoints(coordinates, dimension, grid.Periods);
    }
}
