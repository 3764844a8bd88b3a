using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// The continuous Green's function G(x, y) behind a factor. The operator must map loads to values: its input is the
/// integral of the right-hand side over each site's cell, as with finite elements, so that Θᵢⱼ ≈ G(xᵢ, xⱼ).
/// </summary>
public sealed class GreensFunction
{
    private const int MostCoefficients = 16384;
    private readonly Func<Point, Point, double> _evaluate;
    private readonly Sites _sites;

    private GreensFunction(Sites sites, Func<Point, Point, double> evaluate)
    {
        _sites = sites;
        _evaluate = evaluate;
    }

    /// <summary>G as a constant on the points nearest to each site. It converges in operator norm. It needs the factor to stay alive.</summary>
    public static GreensFunction PiecewiseConstant(Factor factor)
    {
        ArgumentNullException.ThrowIfNull(factor);
        Require.Between(factor.UnknownsPerSite, 1, 1);
        var tree = KdTree.Over(factor.Sites, WorkerTeam.Shared);
        return new GreensFunction(factor.Sites, (x, y) => factor.Entry(tree.Nearest(x).Id, tree.Nearest(y).Id));
    }

    /// <summary>The L² projection of the piecewise constant G on polynomials over coarser boxes. It converges in Hilbert-Schmidt norm too.</summary>
    /// <param name="factor">A factor on a full grid.</param>
    /// <param name="boxes">The number of equal boxes along each axis. Up to 16,384 polynomials are allowed in all.</param>
    /// <param name="degree">The degree in each coordinate, from 0 to 7.</param>
    public static GreensFunction Projected(Factor factor, int boxes, int degree)
    {
        ArgumentNullException.ThrowIfNull(factor);
        Require.Between(factor.UnknownsPerSite, 1, 1);
        Sites grid = Sites.RequireGrid(factor.Sites);
        double wanted = Math.Pow(
            (double)Require.Between(boxes, 1, MostCoefficients) * (Require.Between(degree, 0, 7) + 1),
            grid.Dimension
        );
        if (wanted > MostCoefficients)
            throw Require.OutOfRange(
                nameof(boxes),
                $"The projection would have {wanted:N0} polynomials, over the limit of {MostCoefficients:N0}."
            );

        // C = PΘPᵀ, where P holds the integral of each polynomial over each cell.
        var basis = new PiecewiseLegendre(grid, boxes, degree);
        SparseMatrix moments = basis.Moments();
        int count = moments.RowCount;
        int size = grid.Count;
        int step = TileKernels.PanelWidth;
        double[] coefficients = new double[count * count];
        double[] loads = new double[step * size];
        double[] values = new double[step * size];
        for (int first = 0; first < count; first += step)
        {
            int block = Math.Min(step, count - first);
            Array.Clear(loads);
            for (int v = 0; v < block; v++)
                moments.AddRow(first + v, 1, loads.AsSpan(v * size, size));
            factor.Apply(FactorOperation.Covariance, loads.AsSpan(0, block * size), values.AsSpan(0, block * size));
            moments.Apply(values.AsSpan(0, block * size), coefficients.AsSpan(first * count, block * count), block);
        }

        return new GreensFunction(grid, (x, y) =>
        {
            Span<double> left = stackalloc double[basis.PerBox];
            Span<double> right = stackalloc double[basis.PerBox];
            int top = basis.Evaluate(x, left);
            int start = basis.Evaluate(y, right);
            double sum = 0;
            for (int i = 0; i < left.Length; i++)
                sum +=
                    left[i] * TensorPrimitives.Dot<double>(coefficients.AsSpan(((top + i) * count) + start, right.Length), right);
            return sum;
        });
    }

    /// <summary>G(x, y).</summary>
    public double Evaluate(ReadOnlySpan<double> x, ReadOnlySpan<double> y) => _evaluate(Locate(x), Locate(y));

    private Point Locate(ReadOnlySpan<double> point)
    {
        Require.Length(point.Length, _sites.Dimension, nameof(point));
        Require.Finite(point);
        return _sites.Metric.Wrap(Point.From(point));
    }
}
