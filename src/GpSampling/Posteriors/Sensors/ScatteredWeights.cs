using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>Interpolates between scattered sites by moving least squares, without allocating.</summary>
/// <remarks>
/// A plane is fitted to the nearest sites with the weights wᵢ = (1/dᵢ − 1/R)², where R is the distance of the first site left out.
/// They are infinite at a site and vanish at R, so the plane's value passes through the sites. If the nearest lie along a line or
/// in a cluster, the sites are thinned, by keeping the start of their maximin order, until those around the point are found.
/// </remarks>
internal sealed class ScatteredWeights
{
    public const int MostSites = 32;

    // A point this close to a site, as a share of the whole region, is that site up to the rounding of a file.
    private const double Same = 1e-7;

    // Σ|weights| is 1 for an average, and grows with the distance outside the sites. The first much is good, and the
    // second, which reaches about three spacings outside, is allowed.
    private const double GoodGrowth = 1.6;
    private const double MostGrowth = 4;

    // A point is outside, or in a hole, if no site is within this many times radius / N^(1/d), which is about five mean spacings,
    // nor within this many times the width of the nearest site's neighbourhood, which may be wider on a graded mesh.
    private const double MostGap = 8;
    private const double MostLocalGap = 2;

    // Sites with less than this share of their width in some direction lie on a line or a plane, and a point may be as far off it.
    private const double Flat = 1e-5;

    private readonly Sites _sites;
    private readonly MaximinOrder _order;
    private readonly double _gap;

    public ScatteredWeights(Sites sites)
    {
        _sites = sites;
        _order = new MaximinOrder(sites, WorkerTeam.Shared);
        int repeats = Enumerable
            .Range(1, sites.Count - 1)
            .Count(rank => sites.AreOnePlace(_order.Sites[rank], _order.Sites[_order.Parents[rank]]));
        _gap = MostGap * Radius / Math.Pow(sites.Count - repeats, 1.0 / sites.Dimension);
    }

    private double Radius => _order.Tree.Boxes[1].Radius;

    private int Few => 2 << _sites.Dimension;

    /// <summary>Writes the sites and their weights, and returns how many there are. The number names the point in an error.</summary>
    public int Find(ReadOnlySpan<double> point, int number, Span<int> corners, Span<double> weights)
    {
        Point place = _sites.Metric.Wrap(Point.From(point));
        (int nearest, double squared) = _order.Tree.Nearest(place);
        double distance = Math.Sqrt(squared);
        corners[0] = _order.Sites[nearest];
        weights[0] = 1;
        if (distance <= Same * Radius)
            return 1;

        bool isNear = distance <= _gap || distance <= MostLocalGap * Neighborhood(corners[0]);
        for (int kept = _sites.Count; isNear && (kept == _sites.Count || kept >= Few); kept /= 2)
        {
            int count = Fit(place, Few, kept, corners, weights, out double growth);
            if (growth > GoodGrowth)
                count = Fit(place, 2 * Few, kept, corners, weights, out growth);
            if (growth <= MostGrowth)
                return count;
        }

        throw Require.Invalid(
            "sites",
            $"Site {number} lies outside the sites of the unknowns, {distance:G3} from the nearest. Check its coordinates, or give functionals."
        );
    }

    /// <summary>The distance within which a site has a few others.</summary>
    private double Neighborhood(int site)
    {
        Span<double> squared = stackalloc double[Few];
        int found = _order.Tree.Nearest(_sites.PointAt(site), int.MaxValue, stackalloc int[Few], squared);
        return Math.Sqrt(squared[found - 1]);
    }

    /// <summary>The weights from the nearest of the first sites, and the sum of their sizes, which is infinite if no plane reaches the point.</summary>
    private int Fit(in Point place, int wanted, int kept, Span<int> corners, Span<double> weights, out double growth)
    {
        Span<int> nearest = stackalloc int[wanted + 1];
        Span<double> squared = stackalloc double[wanted + 1];
        int count = _order.Tree.Nearest(place, kept, nearest, squared);
        double reach = Math.Sqrt(squared[count - 1]) * (count > wanted ? 1 : 2);
        while (count > 0 && squared[count - 1] >= reach * reach * (1 - 1e-9))
            count--;
        growth = double.PositiveInfinity;
        if (count == 0)
            return 0;
        weights = weights[..count];

        // With √w on the rows, the columns 1, x, y, z about the point are made orthonormal, and each adds its share of the weights.
        Span<double> roots = stackalloc double[count];
        Span<double> columns = stackalloc double[(_sites.Dimension + 1) * count];
        Span<double> atPlace = stackalloc double[_sites.Dimension + 1];
        for (int i = 0; i < count; i++)
        {
            corners[i] = _order.Sites[nearest[i]];
            columns[i] = roots[i] = (reach / Math.Sqrt(squared[i])) - 1;
            for (int axis = 0; axis < _sites.Dimension; axis++)
                columns[((axis + 1) * count) + i] = roots[i] * Offset(_sites.PointAt(corners[i]), place, axis) / reach;
        }

        atPlace[0] = 1;
        if (!Combine(columns, atPlace, weights))
            return count;
        TensorPrimitives.Multiply<double>(weights, roots, weights);
        growth = TensorPrimitives.SumOfMagnitudes<double>(weights);
        return count;
    }

    /// <summary>The shortest vector that has given products with some columns. False if those that depend on the others contradict it.</summary>
    private static bool Combine(Span<double> columns, Span<double> products, Span<double> result)
    {
        int count = result.Length;
        double least = Flat * TensorPrimitives.Norm<double>(columns[count..]);
        result.Clear();
        for (int c = 0; c < products.Length; c++)
        {
            Span<double> column = columns.Slice(c * count, count);

            // Twice, since once leaves rounding in a column that nearly depends on the others.
            for (int step = 0; step < 2 * c; step++)
            {
                Span<double> earlier = columns.Slice(step % c * count, count);
                double along = TensorPrimitives.Dot<double>(earlier, column);
                TensorPrimitives.MultiplyAdd<double>(earlier, -along, column, column);
                products[c] -= along * products[step % c];
            }

            double length = TensorPrimitives.Norm<double>(column);
            bool depends = c > 0 && length <= least;
            if (depends && Math.Abs(products[c]) > Flat)
                return false;
            double scale = depends ? 0 : 1 / length;
            TensorPrimitives.Multiply(column, scale, column);
            products[c] *= scale;
            TensorPrimitives.MultiplyAdd<double>(column, products[c], result, result);
        }

        return true;
    }

    /// <summary>From a place to a site along an axis, the short way round if that is periodic.</summary>
    private double Offset(in Point site, in Point place, int axis) =>
        _sites.Periods[axis] > 0 ? Math.IEEERemainder(site[axis] - place[axis], _sites.Periods[axis]) : site[axis] - place[axis];
}
