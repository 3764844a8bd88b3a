namespace GpSampling;

/// <summary>How much nearer to each other sites lie than their box suggests, as where one has strayed or plots lie far apart.</summary>
internal static class Crowding
{
    private const int Sample = 256;

    /// <summary>The median distance to the nearest in a sample, in units of the box's sides, as a share of that among evenly spread sites. At most 1.</summary>
    public static double Of(Sites sites)
    {
        double[] sides = sites.Sides();
        int count = Math.Min(Sample, sites.Count);
        Sites sample = sites.Subset([.. Enumerable.Range(0, count).Select(part => EvenSample.InPart(part, count, sites.Count))]);
        double[] nearest = [.. Enumerable.Range(0, count).Select(site => Nearest(sample, site, sides)).Order()];
        double even = 0.5 * Math.Pow(count, -1.0 / Math.Max(1, sides.Count(side => side > 0)));
        return Math.Min(1, Math.Sqrt(nearest[count / 2]) / even);
    }

    /// <summary>The squared distance to the nearest other place, or infinity.</summary>
    private static double Nearest(Sites sites, int site, double[] sides)
    {
        ReadOnlySpan<double> own = sites[site];
        ReadOnlySpan<double> all = sites.Coordinates;
        double least = double.PositiveInfinity;
        for (int other = 0; other < all.Length; other += sides.Length)
        {
            double squared = 0;
            for (int axis = 0; axis < sides.Length; axis++)
            {
                double gap = sides[axis] > 0 ? (all[other + axis] - own[axis]) / sides[axis] : 0;
                squared += gap * gap;
            }

            least = squared > 0 && squared < least ? squared : least;
        }

        return least;
    }
}
