namespace GpSampling;

/// <summary>Expresses a point by the sites around it, without allocating.</summary>
internal sealed class Locator(Sites sites)
{
    public const int MostCorners = ScatteredWeights.MostSites;

    // A point this close to a site, as a share of a cell, is that site up to the rounding of a file.
    private const double Same = 1e-7;

    private readonly ScatteredWeights? _scattered = sites.Shape.IsEmpty ? new(sites) : null;

    public int Dimension => sites.Dimension;

    /// <summary>Writes the sites and their weights, and returns how many there are. The number names the point in an error.</summary>
    public int Locate(ReadOnlySpan<double> point, int number, Span<int> corners, Span<double> weights)
    {
        if (_scattered is not null)
            return _scattered.Find(point, number, corners, weights);

        corners[0] = 0;
        weights[0] = 1;
        int count = 1;
        for (int axis = 0; axis < sites.Dimension; axis++)
        {
            (int low, int high, double share) = Bracket(point[axis], axis, number);
            for (int i = 0; i < count; i++)
            {
                if (share > 0)
                {
                    corners[count + i] = (corners[i] * sites.Shape[axis]) + high;
                    weights[count + i] = weights[i] * share;
                }

                corners[i] = (corners[i] * sites.Shape[axis]) + low;
                weights[i] *= 1 - share;
            }

            count *= share > 0 ? 2 : 1;
        }

        return count;
    }

    /// <summary>The cells whose centres lie on either side of a coordinate, and the share of the upper one.</summary>
    private (int Low, int High, double Share) Bracket(double coordinate, int axis, int number)
    {
        int cells = sites.Shape[axis];
        double place = (coordinate / sites.Spacing(axis)) - 0.5;
        if (sites.Periods[axis] > 0)
            place -= cells * Math.Floor(place / cells);
        else if (place >= -0.5 - Same && place <= cells - 0.5 + Same)
            place = Math.Clamp(place, 0, cells - 1);
        else
            throw Require.Invalid("sites", $"Site {number} has the coordinate {coordinate}, which lies outside the grid.");
        int low = (int)(place + Same);
        return (low % cells, (low + 1) % cells, place - low > Same ? place - low : 0);
    }
}
