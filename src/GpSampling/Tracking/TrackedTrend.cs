namespace GpSampling;

/// <summary>
/// A tracker's trend Xβ. The filter carries a mean for each column of X as it does for the values y. Their whitened innovations
/// are rotated into the triangle R of a least-squares problem, which gives β and its precision as a fit to all readings would.
/// </summary>
internal sealed class TrackedTrend
{
    // A column with less than this share of its size to itself is determined by those before it, up to rounding.
    private const double Dependent = 1e-9;

    private readonly double[] _centers;

    /// <summary>With known coefficients, in the data's units, nothing is learned.</summary>
    public TrackedTrend(Trend kind, int covariates, Sites sites, double[] known)
    {
        Kind = kind;
        Covariates = covariates;
        Known = known;
        Width = (kind == Trend.None ? 0 : 1) + (kind == Trend.Linear ? sites.Dimension + 1 : 0) + covariates;
        Unknowns = known.Length > 0 ? 0 : Width;
        _centers = Array.ConvertAll(sites.Ranges(), range => Unknowns > 0 ? (range.Least + range.Most) / 2 : 0);
        State = new double[1 + (Unknowns * (Unknowns + 2))];
    }

    public Trend Kind { get; }

    public int Covariates { get; }

    public double[] Known { get; }

    /// <summary>The columns of X.</summary>
    public int Width { get; }

    /// <summary>The coefficients that are learned.</summary>
    public int Unknowns { get; }

    /// <summary>The time that a slope starts from. Then for each unknown its row of R, that row's value, and its column's sum of squares.</summary>
    public double[] State { get; }

    /// <summary>A slope in time starts at the first reading, so that the clock's epoch costs no digits.</summary>
    public void Start(double time) => State[0] = Unknowns > 0 ? time : 0;

    /// <summary>Writes a row of X, and returns what the known coefficients make of it.</summary>
    public double Row(ReadOnlySpan<double> point, double time, ReadOnlySpan<double> covariates, Span<double> row)
    {
        if (Kind != Trend.None)
            row[0] = 1;
        for (int axis = 0; axis <= point.Length && Kind == Trend.Linear; axis++)
            row[1 + axis] = axis < point.Length ? point[axis] - _centers[axis] : time - State[0];
        covariates.CopyTo(row[(Width - Covariates)..]);
        double sum = 0;
        for (int a = 0; a < Known.Length; a++)
            sum += Known[a] * row[a];
        return sum;
    }

    /// <summary>Rotates in one reading's whitened innovations, of X and then of y. Returns what no β explains of it.</summary>
    public double Add(Span<double> row)
    {
        for (int a = 0; a < Unknowns; a++)
            Own(a)[^1] += row[a] * row[a];
        for (int a = 0; a < Unknowns; a++)
        {
            Span<double> own = Own(a);
            if (own[a] == 0 && Math.Abs(row[a]) <= Dependent * Math.Sqrt(own[^1]))
                continue;
            double length = double.Hypot(own[a], row[a]);
            (double cosine, double sine) = (own[a] / length, row[a] / length);
            for (int b = a; b <= Unknowns; b++)
                (own[b], row[b]) = ((cosine * own[b]) + (sine * row[b]), (cosine * row[b]) - (sine * own[b]));
        }

        return row[Unknowns];
    }

    /// <summary>uᵀβ and its variance for u = x − carried, where the filter's means carry the rest of x. The variance is infinite if the readings leave it open.</summary>
    public (double Mean, double Variance) Correction(Span<double> x, ReadOnlySpan<double> carried)
    {
        // x becomes R⁻ᵀu.
        (double mean, double variance) = (0, 0);
        for (int a = 0; a < Unknowns; a++)
        {
            (double left, double size) = (x[a] - carried[a], Math.Abs(x[a]) + Math.Abs(carried[a]));
            for (int b = 0; b < a; b++)
                (left, size) = (left - (Own(b)[a] * x[b]), size + Math.Abs(Own(b)[a] * x[b]));
            bool isOpen = Own(a)[a] == 0;
            x[a] = isOpen ? 0 : left / Own(a)[a];
            mean += x[a] * Own(a)[Unknowns];
            variance += isOpen && Math.Abs(left) > 100 * Dependent * size ? double.PositiveInfinity : x[a] * x[a];
        }

        return (mean, variance);
    }

    private Span<double> Own(int unknown) => State.AsSpan(1 + (unknown * (Unknowns + 2)), Unknowns + 2);
}
