namespace GpSampling;

/// <summary>
/// Coordinates in which near means strongly correlated. If all components are radial in all inputs, they are those in which the
/// shortest is isotropic. Otherwise each input that any component reads is divided by its shortest length.
/// </summary>
internal sealed class NeighborSpace
{
    private readonly ComponentEvaluator[] _components;
    private readonly int[][] _inputs;
    private readonly int[] _axes;
    private readonly bool _isPlain;

    public NeighborSpace(Kernel kernel, ComponentEvaluator[] components, int dimension)
    {
        _components = components;
        _inputs = Array.ConvertAll(kernel.Components, component => component.Inputs(dimension));
        _axes = [.. _inputs.SelectMany(inputs => inputs).Distinct().Order()];
        _isPlain = kernel.Components.All(component => component.IsRadial && component.Groups is null);
    }

    public int Dimension => _axes.Length;

    /// <summary>Whether these are the sites' own coordinates.</summary>
    public bool IsIdentity => _isPlain && Shortest().IsIsotropic;

    public Sites Map(Sites sites)
    {
        if (IsIdentity && sites.Shape.IsEmpty)
            return sites;
        double[] moved = new double[sites.Count * Dimension];
        for (int site = 0; site < sites.Count; site++)
            Map(sites[site], moved.AsSpan(site * Dimension, Dimension));

        // Periodic axes are never turned, so their periods scale as they do.
        double[] periods = new double[Dimension];
        Map(sites.Periods, periods);
        return Sites.FromPoints(moved, Dimension, periods);
    }

    public void Map(ReadOnlySpan<double> site, Span<double> moved)
    {
        if (!_isPlain)
        {
            for (int i = 0; i < _axes.Length; i++)
                moved[i] = site[_axes[i]] / ShortestLength(_axes[i]);
            return;
        }

        RadialEvaluator shortest = Shortest();
        if (shortest.IsIsotropic)
            site.CopyTo(moved);
        else
            shortest.Scaling.Apply(site, moved);
    }

    /// <summary>Infinity for an input that no component reads.</summary>
    public double ShortestLength(int axis)
    {
        double length = double.PositiveInfinity;
        for (int i = 0; i < _components.Length; i++)
            length = _inputs[i].AsSpan().Contains(axis) ? Math.Min(length, _components[i].LengthAlong(axis)) : length;
        return length;
    }

    private RadialEvaluator Shortest()
    {
        var shortest = (RadialEvaluator)_components[0];
        foreach (ComponentEvaluator component in _components)
            shortest = component is RadialEvaluator other && other.MeanLength < shortest.MeanLength ? other : shortest;
        return shortest;
    }
}
