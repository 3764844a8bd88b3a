using System.Numerics.Tensors;

namespace GpSampling.Cli;

/// <summary>Sites as a picture shows them: their first two coordinates, or on a sphere longitude and latitude. Sites on a line have no Y.</summary>
internal sealed record Chart(double[] X, double[]? Y, string XLabel, string YLabel, bool IsLonLat)
{
    /// <summary>The third coordinate. The picture shows the site that is highest in it.</summary>
    public double[]? Height { get; init; }

    public bool XIsDate { get; init; }

    public bool YIsDate { get; init; }

    /// <summary>Sites as the user gave them.</summary>
    public static Chart Of(Inputs inputs, double[] places)
    {
        int count = inputs.Names.Length;
        double[]? Axis(int axis) => axis < count ? [.. places.Where((_, i) => i % count == axis)] : null;
        return new(
            inputs.LonLat ? Unwrap(Axis(0)!) : Axis(0)!,
            Axis(1),
            inputs.Names[0],
            inputs.Names.ElementAtOrDefault(1) ?? "",
            inputs.LonLat
        )
        {
            Height = Axis(2),
            XIsDate = inputs.Dates.Contains(0),
            YIsDate = inputs.Dates.Contains(1),
        };
    }

    /// <summary>Sites from a file. Without word of their inputs, they lie on a globe if they are all equally far from the origin.</summary>
    public static Chart Of(Sites sites, Inputs? inputs = null)
    {
        double Radius(int site) => TensorPrimitives.Norm(sites[site][..3]);
        bool onSphere = inputs?.LonLat
            ?? (
                sites is { Dimension: >= 3, Shape.IsEmpty: true }
                && Enumerable.Range(0, sites.Count).All(site => Math.Abs(Radius(site) - Radius(0)) < 1e-9 * Radius(0))
            );
        inputs ??= onSphere ? Inputs.Unnamed(2, lonLat: true) : Inputs.Unnamed(sites.Dimension);
        return Of(inputs, inputs.ToPlaces(sites));
    }

    /// <summary>A region across the date line is shown in one piece, from 0° to 360°.</summary>
    public static double[] Unwrap(double[] longitudes)
    {
        double[] turned = Array.ConvertAll(longitudes, longitude => longitude < 0 ? longitude + 360 : longitude);
        return turned.Max() - turned.Min() < 0.8 * (longitudes.Max() - longitudes.Min()) ? turned : longitudes;
    }
}
