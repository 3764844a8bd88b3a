using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// What each sensor of a step sees of the state. One at a site sees that site. Any other sees the kriging from its nearest sites,
/// and a rest that the sites do not resolve. Nothing here allocates.
/// </summary>
internal sealed class SensorRows
{
    // A neighbour that the nearer ones determine to this share of its variance would add only rounding.
    private const double Redundant = 1e-10;

    // A rest of this share of a reading's noise moves the map by a hundredth of a standard deviation at most.
    private const double Negligible = 1e-4;

    private readonly int _usual;
    private readonly StateSpace _space;
    private readonly StateKernels _kernels = StateKernels.For(1);
    private readonly SiteTable[] _sensor;
    private readonly double[] _point;
    private readonly double[] _variances;
    private readonly double[] _covariances;
    private readonly double[] _closeness;
    private readonly int[] _nearest;
    private readonly double[] _factor;
    private readonly double[] _weights;

    public SensorRows(StateSpace space, int capacity, bool isSmooth)
    {
        int dimension = space.Kernels[0].Table.Dimension;
        int neighbors = Math.Min(space.Count, Neighbors(dimension - 1, isSmooth));
        _usual = Neighbors(dimension - 1, isSmooth: false);
        _space = space;
        _sensor = Array.ConvertAll(space.Kernels, kernel => new SiteTable(kernel.Table, 1));
        _point = new double[dimension];
        _variances = new double[space.Count];
        for (int site = 0; site < space.Count; site++)
            _variances[site] = space.Covariance(site, site);
        (_covariances, _closeness) = (new double[space.Count], new double[space.Count]);
        (_nearest, _factor, _weights) = (new int[neighbors], new double[neighbors * neighbors], new double[neighbors]);
        Rows = new StateRows(capacity, checked(capacity * neighbors * space.Time.MostBlocks));
    }

    public StateRows Rows { get; }

    /// <summary>
    /// The most sites behind a sensor: two rings of them in the plane, and about one and a half in space. These screen the others,
    /// unless the field is very smooth. Then a precise sensor takes more, for as long as its rest matters.
    /// </summary>
    public static int Neighbors(int dimension, bool isSmooth) => (dimension <= 2 ? 16 : 32) * (isSmooth ? 6 : 1);

    /// <summary>Adds the row of a sensor with some noise variance. Returns its nearest site, and the variance of its unresolved rest.</summary>
    public (int Site, double Unresolved) Add(ReadOnlySpan<double> point, double noise)
    {
        double variance = Evaluate(point);
        int site = TensorPrimitives.IndexOfMax<double>(_closeness);
        bool isAtSite = variance - _closeness[site] <= 8 * SmallMatrix.Epsilon * variance;
        (_nearest[0], _weights[0]) = (site, 1);
        (int count, double explained) = isAtSite ? (1, variance) : Krige(enough: variance - (Negligible * noise));
        for (int i = 0; i < count; i++)
        {
            foreach (int entry in _space.Time.Seen)
                Rows.Add((_nearest[i] * _space.Time.Size) + entry, _weights[i]);
        }

        Rows.EndRow();
        return (site, isAtSite ? 0 : RoundedVariance.Of(variance, explained, squaredWeights: 1, out _));
    }

    /// <summary>Finds the covariances with all sites, and returns the variance. That less a site's closeness is the variance of their difference.</summary>
    private double Evaluate(ReadOnlySpan<double> point)
    {
        point.CopyTo(_point);
        Array.Clear(_covariances);
        double variance = 0;
        for (int k = 0; k < _sensor.Length; k++)
        {
            _sensor[k].Set(0, _point);
            _space.Kernels[k].Evaluate(_sensor[k], 0, _closeness);
            _kernels.Blend(1, _covariances, _space.Time.Weights[k], _closeness);
            variance += _space.Time.Weights[k] * _space.Kernels[k].Variance(_sensor[k], 0);
        }

        _variances.CopyTo(_closeness, 0);
        _kernels.Blend(-1, _closeness, 2, _covariances);
        return variance;
    }

    /// <summary>Factors the nearest sites one by one. Returns how many it kept, and the variance that they explain.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (int Count, double Explained) Krige(double enough)
    {
        FindNearest();
        int order = _nearest.Length;
        (int count, double explained) = (0, 0);
        for (int tried = 0; tried < order && (tried < _usual || explained < enough); tried++)
        {
            int site = _nearest[tried];
            Span<double> row = _factor.AsSpan(count * order, count);
            for (int i = 0; i < count; i++)
                row[i] = _space.Covariance(site, _nearest[i]);
            SmallMatrix.Solve(_factor, order, row);
            double pivot = _variances[site] - TensorPrimitives.SumOfSquares<double>(row);
            if (!(pivot > Redundant * _variances[site]))
                continue;
            double root = _factor[count * (order + 1)] = Math.Sqrt(pivot);
            double weight = (_covariances[site] - TensorPrimitives.Dot<double>(row, _weights.AsSpan(0, count))) / root;
            (_nearest[count], _weights[count]) = (site, weight);
            explained += weight * weight;
            count++;
        }

        SmallMatrix.SolveTransposed(_factor, order, _weights.AsSpan(0, count));
        return (count, explained);
    }

    /// <summary>The closest sites, in order, by insertion. The search spreads from the closest, since near sites often have near numbers.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void FindNearest()
    {
        (double[] closeness, int[] nearest) = (_closeness, _nearest);
        (int first, int found, double bar) = (nearest[0], 1, double.NegativeInfinity);
        for (int direction = -1; direction <= 1; direction += 2)
        {
            for (int site = first + direction; (uint)site < (uint)closeness.Length; site += direction)
            {
                if (!(closeness[site] > bar))
                    continue;
                int place = Math.Min(found++, nearest.Length - 1);
                for (; closeness[nearest[place - 1]] < closeness[site]; place--)
                    nearest[place] = nearest[place - 1];
                nearest[place] = site;
                bar = found < nearest.Length ? bar : closeness[nearest[^1]];
            }
        }
    }
}
