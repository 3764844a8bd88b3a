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

    /// <summary>A factor for each axis, or null if the sites are better left as they are.</summary>
    public static double[]? Find(Sites sites, KdTree tree, int unknownsPerSite, ReadOnlySpan<double> responses)
    {
        int dimension = sites.Dimension;
        if (dimension == 1 || sites.Count <= Neighbors)
            return null;
        int size = sites.Count * unknownsPerSite;
        double scale = 1 / System.Numerics.Tensors.TensorPrimitives.MaxMagnitude(responses);
        Span<int> nearest = stackalloc int[Neighbors];
        Span<double> squared = stackalloc double[Neighbors];
        double[] slopes = new double[dimension];
        double[] pairs = new double[dimension];
        int sampled = Math.Min(sites.Count, MostSites);
        for (int sample = 0; sample < sampled; sample++)
        {
            int site = EvenSample.InPart(sample, sampled, sites.Count);
            tree.Nearest(sites.PointAt(site), int.MaxValue, nearest, squared);
            for (int axis = 0; axis < dimension; axis++)
            {
                if (AlongAxis(sites, site, nearest, squared, axis) is not (int other, double distance))
                    continue;
                pairs[axis]++;
                for (int at = 0; at < responses.Length; at += size)
                {
                    for (int unknown = 0; unknown < unknownsPerSite; unknown++)
                    {
                        double step =
                            responses[at + (site * unknownsPerSite) + unknown]
                            - responses[at + (other * unknownsPerSite) + unknown];
                        slopes[axis] += Math.Pow(scale * step / distance, 2);
                    }
                }
            }
        }

        double[] factors = [.. slopes.Zip(pairs, (sum, count) => Math.Sqrt(sum / count))];
        bool seenAllOver = pairs.Min() > sampled / 4.0 && factors.All(double.IsNormal);
        return seenAllOver && factors.Max() > WorthStretching * factors.Min()
            ? Array.ConvertAll(factors, factor => factor / factors.Max())
            : null;
    }

    /// <summary>The nearest neighbour that lies within about 18° of an axis, and its distance.</summary>
    private static (int Site, double Distance)? AlongAxis(
        Sites sites,
        int site,
        ReadOnlySpan<int> nearest,
        ReadOnlySpan<double> squared,
        int axis
    )
    {
        for (int i = 0; i < nearest.Length; i++)
        {
            double along = Math.Pow(sites[site][axis] - sites[nearest[i]][axis], 2);
            if (squared[i] > 0 && along > 0.9 * squared[i] && along < 1.01 * squared[i])
                return (nearest[i], Math.Sqrt(squared[i]));
        }

        return null;
    }
}
