namespace GpSampling;

/// <summary>The field at a filter's sites some time ahead, without moving the filter. Each is uᵀx + noise, where u = Aᵀh is the same at every site.</summary>
internal sealed class SitesAhead(StateSpace space, KalmanFilter filter)
{
    private readonly TimeStep _step = new(space.Time);
    private readonly double[] _earlier = new double[space.Time.Size];
    private readonly double[] _spread = new double[space.Time.Size];

    /// <summary>The correlation of the field over that time.</summary>
    public double Correlation
    {
        get
        {
            (double kept, double all) = (0, 0);
            foreach (int entry in space.Time.Seen)
                (kept, all) = (kept + (space.Time.Variances[entry] * _earlier[entry]), all + space.Time.Variances[entry]);
            return kept / all;
        }
    }

    public SitesAhead By(double lag)
    {
        Array.Clear(_earlier);
        foreach (int entry in space.Time.Seen)
            _earlier[entry] = 1;
        _earlier.CopyTo(_spread, 0);
        _step.Over(lag).MoveBack(_earlier);
        _step.Spread(_spread);
        return this;
    }

    public double Mean(int column, int site)
    {
        ReadOnlySpan<double> state = filter.Mean(column).Slice(site * _earlier.Length, _earlier.Length);
        double sum = 0;
        for (int a = 0; a < state.Length; a++)
            sum += _earlier[a] * state[a];
        return sum;
    }

    public double Covariance(int first, int second)
    {
        int d = _earlier.Length;
        double sum = 0;
        foreach (int entry in space.Time.Seen)
            sum += _spread[entry] * space.Entry(space.Time.SpaceOf[entry], first, second);
        for (int a = 0; a < d; a++)
        {
            for (int b = 0; b < d && _earlier[a] != 0; b++)
                sum += _earlier[a] * _earlier[b] * filter.Covariance((first * d) + a, (second * d) + b);
        }

        return sum;
    }

    /// <summary>That of two readings, each of which weighs whole sites.</summary>
    public double Covariance(StateRows rows, int first, int second)
    {
        (int d, int each) = (_earlier.Length, space.Time.Seen.Length);
        double sum = 0;
        for (int i = 0; i < rows.Places(first).Length; i += each)
        {
            for (int j = 0; j < rows.Places(second).Length; j += each)
                sum +=
                    rows.Weights(first)[i]
                    * rows.Weights(second)[j]
                    * Covariance(rows.Places(first)[i] / d, rows.Places(second)[j] / d);
        }

        return sum;
    }

    /// <summary>A site's variance. One that rounding decides is the bound of that.</summary>
    public double Variance(int site)
    {
        double prior = space.Covariance(site, site);
        return RoundedVariance.Of(prior, prior - Covariance(site, site), squaredWeights: 1, out _);
    }
}
