using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>One thread's search for the entries of a row, by orthogonal least squares. Likely entries go first, and then the nearest.</summary>
internal sealed class RowPursuit(PairTable pairs, Neighborhoods neighborhoods) : IDisposable
{
    /// <summary>The degrees of freedom that a fit leaves, by which it can be told from chance.</summary>
    public const int Spare = 3;

    public const int MostCandidates = 1024;

    // What a single row may leave, however exact the others are. A pivoted solve leaves this much beside a boundary.
    private const double Negligible = 5e-4;

    private readonly RowFit _fit = new(pairs, MostCandidates);
    private readonly int[] _candidates = new int[MostCandidates];
    private readonly double[] _preferences = new double[MostCandidates];
    private readonly int[] _places = new int[MostCandidates];
    private readonly double[] _squared = new double[MostCandidates];
    private readonly int[] _found = new int[pairs.Count];
    private readonly double[] _weights = new double[pairs.Count];
    private readonly double[] _variances = new double[pairs.Count];

    // By kind: the last row that was fitted, and the residual within which another repeats it.
    private readonly (int Offset, double Weight)[] _stencils = new (int, double)[FitKernels.Width * pairs.Count];
    private readonly (int Terms, double Floor)[] _remembered = new (int, double)[FitKernels.Width];
    private int _count;
    private int _likely;
    private int _row;

    public RowFit Fit => _fit;

    /// <summary>The candidates so far.</summary>
    public int Candidates => _count;

    /// <summary>Starts a row, with itself as the only candidate.</summary>
    public void Begin(int row)
    {
        _row = row;
        _count = 0;
        Suggest(row);
    }

    /// <summary>Adds a likely entry. They are taken in turn, so they must all come before any other candidate.</summary>
    public void Suggest(int unknown)
    {
        if (_count < pairs.Count - Spare)
            Offer(unknown, rank: 0);
        _likely = _count;
    }

    /// <summary>Adds a candidate whose gain is divided by 1 + rank/8.</summary>
    public void Offer(int unknown, int rank)
    {
        if ((uint)unknown >= pairs.Size || _count == MostCandidates - 1 || _candidates.AsSpan(0, _count).Contains(unknown))
            return;
        _candidates[_count] = unknown;
        _preferences[_count] = 1 / (1 + (rank / 8.0));
        _count++;
    }

    /// <summary>Adds the unknowns at the nearest so many places, or those of them that pass a test.</summary>
    public void OfferNearest(int places, Predicate<int>? passes = null)
    {
        int found = neighborhoods.Nearest(_row, _places.AsSpan(0, Math.Min(places, MostCandidates)), _squared);
        for (int rank = 0; rank < found; rank++)
        {
            foreach (int unknown in neighborhoods.Layout.At(_places[rank]))
            {
                if (passes?.Invoke(unknown) != false)
                    Offer(unknown, rank);
            }
        }
    }

    /// <summary>
    /// Adds terms until the residual is at the noise. Without a noise it adds all that it can, and then keeps those up to the
    /// last sudden drop. Returns the number of terms, or 0 if they do not explain the row.
    /// </summary>
    /// <param name="noise">The solver's noise, if it is known.</param>
    /// <param name="besides">A made-up response, which is the last candidate, and has the row's own number.</param>
    /// <param name="takesBesides">Whether that is a term for certain.</param>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Run(SolverNoise? noise, ReadOnlySpan<double> besides = default, bool takesBesides = false)
    {
        int count = _count + (besides.IsEmpty ? 0 : 1);
        _candidates[_count] = _row;
        _preferences[_count] = 1;
        _fit.Start(_row, _candidates.AsSpan(0, count), besides);
        if (!(_fit.LoadSquare > 0) || !_fit.Take(0))
            return 0;
        for (int next = 1; next < _likely; next++)
            _fit.Take(next);
        if (takesBesides)
            _fit.Take(count - 1);
        int likely = _fit.Count;
        while (!IsExplained(noise, _fit.Count, likely, isLenient: false))
        {
            int best = _fit.Count < pairs.Count - Spare ? _fit.Best(_preferences.AsSpan(0, count)) : -1;
            if (best < 0)
                return count > _likely ? UpToLastDrop(noise, likely, count) : 0;
            _fit.Take(best);
        }

        return _fit.Count;
    }

    /// <summary>The unknowns of the first so many terms, in ascending order, without those whose weight is noise.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public ReadOnlySpan<int> Entries(int terms, SolverNoise noise)
    {
        _fit.Solve(_weights.AsSpan(0, terms), _variances);
        double level = Math.Max(noise.Floor(_fit.Amplification(terms)), _fit.Noise(terms));
        double least = 2 * level * level * _fit.LoadSquare;
        int kept = 0;
        for (int term = 0; term < terms; term++)
        {
            if (term == 0 || _weights[term] * _weights[term] > least * _variances[term])
                _found[kept++] = _fit[term];
        }

        _found.AsSpan(0, kept).Sort();
        return _found.AsSpan(0, kept);
    }

    /// <summary>After <see cref="Entries"/>, keeps the row's terms for <see cref="Repeats"/>.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Remember(int terms, SolverNoise noise)
    {
        Span<(int Offset, double Weight)> stencil = _stencils.AsSpan(neighborhoods.Layout.Kinds[_row] * pairs.Count, terms);
        for (int term = 0; term < terms; term++)
            stencil[term] = (_fit[term] - _row, _weights[term]);
        _remembered[neighborhoods.Layout.Kinds[_row]] = (terms, Math.Min(Negligible, noise.Floor(_fit.Amplification(terms))));
    }

    /// <summary>
    /// Whether the last row of its kind, moved along, explains a row as it stands. That is so wherever a grid's coefficients are
    /// constant. Nothing is fitted, so one block of pairs tells.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool Repeats(int row)
    {
        (int terms, double floor) = _remembered[neighborhoods.Layout.Kinds[row]];
        ReadOnlySpan<Vector512<double>> responses = pairs.Responses(0).Cast<Vector512<double>>().Span;
        Vector512<double> load = pairs.Loads(0).Cast<Vector512<double>>()[row];
        Vector512<double> left = load;
        foreach ((int offset, double weight) in _stencils.AsSpan(neighborhoods.Layout.Kinds[row] * pairs.Count, terms))
        {
            if ((uint)(row + offset) >= (uint)responses.Length)
                return false;
            left -= responses[row + offset] * weight;
        }

        return Vector512.Sum(left * left) < floor * floor * Vector512.Sum(load * load);
    }

    /// <summary>The weight of one entry in a row whose entries are known.</summary>
    public double WeightOf(int row, ReadOnlySpan<int> entries, int column)
    {
        _fit.Start(row, entries);
        _fit.TakeAll();
        _fit.Solve(_weights.AsSpan(0, _fit.Count), _variances);
        return Enumerable.Range(0, _fit.Count).Sum(term => _fit[term] == column ? _weights[term] : 0);
    }

    public void Dispose() => _fit.Dispose();

    /// <summary>
    /// Whether some terms leave only noise, and so little that chance cannot have done it. Any neighbours explain about 70% of
    /// a load, and each free choice of one buys a factor of about e³ in the product of the spare residuals.
    /// </summary>
    private bool IsExplained(SolverNoise? noise, int terms, int likely, bool isLenient)
    {
        double left = _fit.Noise(terms);
        double floor = noise?.Floor(_fit.Amplification(terms)) ?? 0;
        double lenient = noise is null ? SolverNoise.Most : Math.Clamp(30 * floor, Negligible, SolverNoise.Most);
        return left <= (isLenient ? lenient : floor)
            && (left < 1e-9 || (pairs.Count - terms) * Math.Log(0.3 / left) >= 9 + (3 * Math.Max(0, terms - likely)));
    }

    /// <summary>
    /// The best of c random directions lowers a residual of d dimensions by a factor ρ with probability about c·ρᵈ.
    /// A row that is noisier than the others still ends with a drop that is far less likely.
    /// </summary>
    private int UpToLastDrop(SolverNoise? noise, int likely, int candidates)
    {
        const double Unlikely = 1e-4;
        int terms = _fit.Count;
        for (; terms > 0; terms--)
        {
            // Rounding errors have few digits, so a drop among them means nothing.
            bool wasRounding = _fit.Noise(terms - 1) < 16 * SmallMatrix.Epsilon * _fit.Amplification(terms - 1);
            if (!wasRounding && candidates * Math.Pow(_fit.Drop(terms - 1), pairs.Count - terms) < Unlikely)
                break;
        }

        return terms > 0 && IsExplained(noise, terms, likely, isLenient: true) ? terms : 0;
    }
}
