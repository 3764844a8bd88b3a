using System.Numerics.Tensors;

namespace GpSampling.Cli;

/// <summary>Says whether any of some points is near a place. It is a k-d tree in which each range's middle point splits the rest.</summary>
internal sealed class Vicinity
{
    private readonly double[][] _points;
    private readonly int _dimension;

    /// <summary>Uses the first <paramref name="dimension"/> coordinates of the sites.</summary>
    public Vicinity(Sites sites, int dimension)
    {
        _dimension = dimension;
        _points = [.. Enumerable.Range(0, sites.Count).Select(site => sites[site][..dimension].ToArray())];
        Split(_points, axis: 0);
    }

    public bool Reaches(ReadOnlySpan<double> place, double distance) => Search(_points, axis: 0, place[.._dimension], distance);

    private void Split(Span<double[]> points, int axis)
    {
        if (points.Length < 2)
            return;
        points.Sort((a, b) => a[axis].CompareTo(b[axis]));
        Split(points[..(points.Length / 2)], (axis + 1) % _dimension);
        Split(points[((points.Length / 2) + 1)..], (axis + 1) % _dimension);
    }

    private bool Search(ReadOnlySpan<double[]> points, int axis, ReadOnlySpan<double> place, double distance)
    {
        if (points.IsEmpty)
            return false;
        int middle = points.Length / 2;
        int next = (axis + 1) % _dimension;
        double offset = place[axis] - points[middle][axis];
        ReadOnlySpan<double[]> near = offset < 0 ? points[..middle] : points[(middle + 1)..];
        ReadOnlySpan<double[]> far = offset < 0 ? points[(middle + 1)..] : points[..middle];
        return TensorPrimitives.Distance(place, points[middle]) <= distance
            || Search(near, next, place, distance)
            || (Math.Abs(offset) <= distance && Search(far, next, place, distance));
    }
}
