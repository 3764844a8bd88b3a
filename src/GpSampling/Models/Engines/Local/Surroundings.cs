using System.Numerics.Tensors;
using static GpSampling.OutputIndex;

namespace GpSampling;

/// <summary>
/// Chooses the sites behind a prediction. Inside a gap, or between tracks, the nearest ones all lie on one side. So there
/// are also the nearest in ever coarser maximin subsets, which surround the target, and in a gap its rim, found along rays.
/// </summary>
internal static class Surroundings
{
    // Each subset has a quarter of the sites of the one before, and the coarsest at least this many.
    private const int FewestInSubset = 16;

    // Among evenly spread sites the twelfth nearest is over three times as far as the nearest. In a gap they are about as far.
    private const int GapWitness = 12;
    private const double GapRatio = 2.2;

    // By chance that ratio is this small for one in 600 targets among random sites. It always is from four spacings outside them.
    private const double FarRatio = 1.5;

    // The shares of the room for the nearest sites and for a gap's rim. The subsets get the rest. Of the splits measured on
    // clouds, holes and tracks, this one left the smallest worst error.
    private const double NearShare = 0.2;
    private const double RayShare = 0.3;

    // Just off a rim, and in the chance gaps of random sites, the nearest tell most. This share cuts the worst errors there severalfold.
    private const double NearShareOffRim = 0.42;

    // Three steps bring a ray near the rim, and two sites there give the field's value and its slope.
    private const int RaySteps = 3;
    private const int SitesPerRay = 2;

    /// <summary>Writes ranks of the index, and returns their number.</summary>
    public static int Choose(SiteIndex index, ReadOnlySpan<double> point, Span<int> chosen, bool mindsRims = false)
    {
        if (index is OutputIndex mixed)
            return mixed.Complete(
                point,
                mixed.Count,
                chosen,
                Choose(mixed.Common, point, chosen[..((chosen.Length + 1) / 2)], mindsRims)
            );
        Span<int> nearest = stackalloc int[chosen.Length];
        Span<int> ranks = stackalloc int[chosen.Length];
        Span<double> squared = stackalloc double[chosen.Length];
        int found = index.Nearest(point, index.Count, nearest, squared);
        bool inGap = found > GapWitness && point.Length <= 3 && squared[GapWitness] < GapRatio * GapRatio * squared[0];
        double distance = Math.Sqrt(squared[0]);
        bool isOffRim = mindsRims && inGap && squared[GapWitness - 1] >= FarRatio * FarRatio * squared[0];

        int count = 0;
        Add(
            nearest[..found],
            chosen[
                ..Math.Min(chosen.Length, Math.Max(GapWitness, (int)((isOffRim ? NearShareOffRim : NearShare) * chosen.Length)))
            ],
            ref count
        );
        if (inGap && found < index.Count)
            AddRim(index, point, distance, chosen[..Math.Min(chosen.Length, count + (int)(RayShare * chosen.Length))], ref count);

        // Away from gaps the nearest sites tell most, and the subsets get only half the room.
        // The coarsest has a double share, since it alone reaches all round.
        int subsets = int.Log2(Math.Max(1, index.Count / FewestInSubset)) / 2;
        int room = Math.Min(chosen.Length - count, inGap ? chosen.Length : chosen.Length / 2);
        for (int subset = subsets, start = count; subset > 0; subset--)
        {
            int end = start + (room * (subsets - subset + 2) / (subsets + 1));
            int asked = Math.Min(chosen.Length, 3 * (end - count));
            Add(
                ranks[..index.Nearest(point, index.EvenPrefix(index.Count >> (2 * subset)), ranks[..asked], squared)],
                chosen[..end],
                ref count
            );
        }

        Add(nearest[..found], chosen, ref count);

        return count;
    }

    /// <summary>Whether a point is so deep in a gap, or so far outside the sites, that it may need more of them than others do.</summary>
    public static bool IsFar(SiteIndex index, ReadOnlySpan<double> point)
    {
        Span<int> ranks = stackalloc int[GapWitness];
        Span<double> squared = stackalloc double[GapWitness];
        return point.Length <= 3
            && index.Nearest(point, index.Count, ranks, squared) == GapWitness
            && squared[^1] < FarRatio * FarRatio * squared[0];
    }

    /// <summary>
    /// Moves a point to the centre of its cell, in a lattice that is fine compared with the distance to the sites around it.
    /// Targets of one cell share their surroundings and the work on them, and the cell depends on nothing but the point.
    /// </summary>
    public static void Snap(SiteIndex index, Span<double> point)
    {
        Span<int> ranks = stackalloc int[GapWitness];
        Span<double> squared = stackalloc double[GapWitness];
        int found = point.Length <= 3 ? index.Nearest(point, index.Count, ranks, squared) : 0;
        if (found == 0 || !double.IsNormal(squared[found - 1]))
            return;

        // The centre is then at most half that distance away, so a site on the point is among the twelve nearest to the centre.
        double side = Math.ScaleB(1, Math.ILogB(Math.Sqrt(squared[found - 1] / point.Length)));
        foreach (ref double coordinate in point)
            coordinate = (Math.Floor(coordinate / side) + 0.5) * side;
    }

    /// <summary>Walks along each ray by the distance to the nearest site, which cannot overshoot the rim.</summary>
    private static void AddRim(SiteIndex index, ReadOnlySpan<double> point, double distance, Span<int> chosen, ref int count)
    {
        Span<double> direction = stackalloc double[point.Length];
        Span<double> at = stackalloc double[point.Length];
        Span<int> ranks = stackalloc int[3 * SitesPerRay];
        Span<double> squared = stackalloc double[ranks.Length];
        int rays = (chosen.Length - count) / SitesPerRay;
        for (int ray = 0; ray < rays; ray++)
        {
            Direction(ray, rays, direction);
            TensorPrimitives.MultiplyAdd(direction, distance, point, at);
            for (int step = 1; step < RaySteps; step++)
            {
                index.Nearest(at, index.Count, ranks[..1], squared);
                TensorPrimitives.MultiplyAdd(direction, Math.Sqrt(squared[0]), at, at);
            }

            Add(ranks[..index.Nearest(at, index.Count, ranks, squared)], chosen[..(count + SitesPerRay)], ref count);
        }
    }

    /// <summary>Even directions: around a circle, or along Fibonacci's spiral on a sphere.</summary>
    private static void Direction(int ray, int rays, Span<double> direction)
    {
        double height = direction.Length == 3 ? 1 - ((2 * ray + 1.0) / rays) : 0;
        (double sine, double cosine) = double.SinCosPi(direction.Length == 3 ? 0.7639320225 * ray : 2.0 * ray / rays);
        double radius = Math.Sqrt(1 - (height * height));
        ReadOnlySpan<double> all = [radius * cosine, radius * sine, height];
        all[..direction.Length].CopyTo(direction);
    }
}
