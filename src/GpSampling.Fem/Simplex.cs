using System.Numerics.Tensors;

namespace GpSampling.Fem;

/// <summary>
/// An edge, triangle or tetrahedron in any space. With the Gram matrix G of its edges from the first corner, its
/// volume is √det G / k!, and G⁻¹ holds the inner products of the other corners' barycentric gradients.
/// </summary>
internal sealed class Simplex
{
    private readonly double[] _factor;
    private readonly int _order;
    private readonly double[][] _edges;

    public Simplex(Sites nodes, int[] corners)
    {
        Corners = corners;
        _order = corners.Length - 1;
        Center = new double[nodes.Dimension];
        double[][] edges = [.. corners.Skip(1).Select(_ => new double[nodes.Dimension])];
        _edges = edges;
        for (int i = 0; i < corners.Length; i++)
            TensorPrimitives.MultiplyAdd(nodes[corners[i]], 1.0 / corners.Length, Center, Center);
        for (int i = 0; i < _order; i++)
            TensorPrimitives.Subtract(nodes[corners[i + 1]], nodes[corners[0]], edges[i]);
        _factor = [.. edges.SelectMany(a => edges.Select(b => TensorPrimitives.Dot<double>(a, b)))];
        if (SmallMatrix.Cholesky(_factor, _order) >= 0)
            throw Require.Invalid(
                "mesh",
                $"The element with nodes {string.Join(", ", corners)} (from 0) is flat. Mend the mesh."
            );
        Volume = Enumerable.Range(0, _order).Aggregate(1.0, (volume, i) => volume * _factor[i * (_order + 1)] / (i + 1));
    }

    public int[] Corners { get; }

    public double[] Center { get; }

    public double Volume { get; }

    /// <summary>Each φᵢ at a point's projection onto this simplex's space, and the point's distance from there in units of an edge.</summary>
    public (double[] Weights, double Distance) Locate(ReadOnlySpan<double> point)
    {
        double[] offset = new double[point.Length];
        TensorPrimitives.Subtract(point, Center, offset);
        double[] along = Array.ConvertAll(_edges, edge => TensorPrimitives.Dot<double>(edge, offset));
        SmallMatrix.Solve(_factor, _order, along);
        SmallMatrix.SolveTransposed(_factor, _order, along);
        for (int i = 0; i < _order; i++)
            TensorPrimitives.MultiplyAdd<double>(_edges[i], -along[i], offset, offset);

        double atCenter = 1.0 / Corners.Length;
        return (
            [atCenter - along.Sum(), .. along.Select(share => atCenter + share)],
            TensorPrimitives.Norm<double>(offset) / _factor[0]
        );
    }

    /// <summary>∫ ∇φᵢ·∇φⱼ, row after row.</summary>
    public double[] Stiffness()
    {
        // The first corner's function is 1 less all the others.
        double[][] gradients =
        [
            [.. Enumerable.Repeat(-1.0, _order)],
            .. _edges.Select(_ => new double[_order]),
        ];
        for (int corner = 1; corner <= _order; corner++)
            gradients[corner][corner - 1] = 1;
        foreach (double[] gradient in gradients)
            SmallMatrix.Solve(_factor, _order, gradient);
        return [.. gradients.SelectMany(a => gradients.Select(b => Volume * TensorPrimitives.Dot<double>(a, b)))];
    }

    /// <summary>∫ φᵢφⱼ, row after row, or its row sums on the diagonal.</summary>
    public double[] Mass(bool lumped)
    {
        int n = Corners.Length;
        double diagonal = lumped ? 1 : 2.0 / (n + 1);
        double beside = lumped ? 0 : 1.0 / (n + 1);
        return [.. Enumerable.Range(0, n * n).Select(i => Volume / n * (i / n == i % n ? diagonal : beside))];
    }
}
