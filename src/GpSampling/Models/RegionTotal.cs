namespace GpSampling;

/// <summary>The posterior of a weighted sum of the expected response over a region. It counts the correlations between the targets.</summary>
public sealed record RegionTotal
{
    internal RegionTotal(string name) => Name = name;

    /// <summary>The region, or "total" if none were given.</summary>
    public string Name { get; }

    /// <summary>The mean.</summary>
    public double Mean { get; internal init; }

    /// <summary>The standard deviation.</summary>
    public double Sd { get; internal init; }

    /// <summary>The lower end of the central 95% interval.</summary>
    public double Low { get; internal init; }

    /// <summary>Its upper end.</summary>
    public double High { get; internal init; }

    /// <summary>The sum of the region's weights.</summary>
    public double Weight { get; internal init; }

    /// <summary>The samples behind <see cref="Sd"/>, or 0 if it was computed. For a normal total, n of them leave a relative error of 1/√(2n).</summary>
    public int Draws { get; internal init; }

    /// <summary>What the user should know of the targets of all regions, such as a covariate far outside the data's, or null.</summary>
    public string? Warning { get; internal init; }

    /// <summary>The weighted average over the region: all of this, divided by <see cref="Weight"/>.</summary>
    /// <exception cref="InvalidOperationException">The weights do not have a positive sum.</exception>
    public RegionTotal Average() =>
        Weight > 0
            ? this with
            {
                Mean = Mean / Weight,
                Sd = Sd / Weight,
                Low = Low / Weight,
                High = High / Weight,
                Weight = 1,
            }
            : throw new InvalidOperationException($"The weights of '{Name}' have no positive sum, so it has no average.");
}
