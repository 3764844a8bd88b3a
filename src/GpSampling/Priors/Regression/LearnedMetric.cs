using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Learns from responses how far apart sites really are. Across a direction in which the medium conducts poorly,
/// responses change quickly, so each axis is stretched by the root mean square of their slopes along it.
/// </summary>
internal static class LearnedMetric
{
    private const int MostSites = 4096;
    private const int Neighbors = 12;

    // Slopes of an isotropic medium differ by this much through the shape of its domain and boundary conditions alone.
    private const double WorthStretching = 1.6;

    // A squared slope this much above the one on the site's other side is a jump, across a slit or to a separate part.
    private const double Jump = 16;

    /// <summary>A factor for each axis, or null if the sites are better left as they are.</summary>
    public static double[]? Find(Sites sites, KdTree tree, int unknownsPerSite, ReadOnlySpan<double> responses)
    {
        int dimension = sites.Dimension;
        if (dimension == 1 || sites.Count <= Neighbors)
            return null;
        var slopes = new AxisSlopes(sites, unknownsPerSite, responses);
        Span<int> nearest = stackalloc int[Neighbors];
        Span<double> squared = stackalloc double[Neighbors];
        double[] sums = new double[dimension];
        double[] pairs = new double[dimension];
        int sampled = Math.Min(sites.Count, MostSites);
        for (int sample = 0; sample < sampled; sample++)
        {
            int site = EvenSample.InPart(sample, sampled, sites.Count);
            tree.Nearest(sites.PointAt(site), int.MaxValue, nearest, squared);
            for (int axis = 0; axis < dimension; axis++)
            {
                double? ahead = slopes.Along(axis, 1, site, nearest, squared);
                double? behind = slopes.Along(axis, -1, site, nearest, squared);
                if (ahead is not double one || behind is not double other)
                    continue;
                double least = Math.Min(one, other);
                sums[axis] += Math.Max(one, other) > Jump * least ? least : (one + other) / 2;
                pairs[axis]++;
            }
        }

        double[] factors = [.. sums.Zip(pairs, (sum, count) => Math.Sqrt(sum / count))];
        bool seenAllOver = pairs.Min() > sampled / 8.0 && factors.All(double.IsNormal);
        return seenAllOver && factors.Max() > WorthStretching * factors.Min()
            ? Array.ConvertAll(factors, factor => factor / factors.Max())
            : null;
    }

    private readonly ref struct AxisSlopes(Sites sites, int unknownsPerSite, ReadOnlySpan<double> responses)
    {
        private readonly ReadOnlySpan<double> _responses = responses;
        private readonly double _scale = 1 / TensorPrimitives.MaxMagnitude(responses);

        /// <summary>The summed squared slopes towards the nearest neighbour within about 18° of one direction of an axis.</summary>
        public double? Along(int axis, int sign, int site, ReadOnlySpan<int> nearest, ReadOnlySpan<double> squared)
        {
            for (int i = 0; i < nearest.Length; i++)
            {
                double step = sign * (sites[nearest[i]][axis] - sites[site][axis]);
                if (step > 0 && step * step > 0.9 * squared[i] && step * step < 1.01 * squared[i])
                    return SquaredDifference(site, nearest[i]) / squared[i];
            }

            return null;
        }

        private double SquaredDifference(int site, int other)
        {
            double sum = 0;
            for (int at = 0; at < _responses.Length; at += sites.Count * unknownsPerSite)
            {
                ReadOnlySpan<double> own = _responses.Slice(at + (site * unknownsPerSite), unknownsPerSite);
                ReadOnlySpan<double> beside = _responses.Slice(at + (other * unknownsPerSite), unknownsPerSite);
                for (int unknown = 0; unknown < unknownsPerSite; unknown++)
                    sum += Math.Pow(_scale * (own[unknown] - beside[unknown]), 2);
            }

            return sum;
        }
    }
}
