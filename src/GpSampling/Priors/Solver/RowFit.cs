using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// Least squares for one row of a solver's matrix, fᵢ = Σₚ aᵢₚ uₚ over all pairs, built up a term at a time by modified
/// Gram-Schmidt. Column 0 is the load, and the others are the responses of some candidates. Nothing here allocates.
/// </summary>
internal sealed class RowFit : IDisposable
{
    private const int Width = PairTable.Block;

    // A column with less than this share of its square left lies in the span of the terms, up to rounding.
    private const double Dependent = 1e-31;

    private readonly PairTable _pairs;
    private readonly NativeBlock _memory;
    private readonly int _loads;
    private readonly Region<double> _slabs;

    // By column: its square at the start and now, and its product with the residual.
    private readonly Region<double> _sizes;
    private readonly Region<double> _squares;
    private readonly Region<double> _crosses;

    // By term: the multiple of it that each column held, which is a row of a unit triangle R.
    private readonly Region<double> _multiples;
    private readonly int[] _unknowns;
    private readonly int[] _terms;
    private readonly double[] _pivots;
    private readonly double[] _residuals;
    private readonly double[] _gains;
    private readonly double[] _inverse;
    private int _columns;
    private int _stride;

    public RowFit(PairTable pairs, int mostCandidates)
    {
        _pairs = pairs;
        _loads = pairs.Blocks * Width;
        int columns = (int)Region<double>.Padded(mostCandidates + 1);
        _memory = NativeBlock.Allocate(((2L * _loads) + 4) * columns * sizeof(double));
        Region<double> rest = _memory.As<double>();
        _slabs = Region<double>.Take(ref rest, (long)_loads * columns);
        _multiples = Region<double>.Take(ref rest, (_loads + 1L) * columns);
        _sizes = Region<double>.Take(ref rest, columns);
        _squares = Region<double>.Take(ref rest, columns);
        _crosses = Region<double>.Take(ref rest, columns);
        _unknowns = new int[columns];
        _terms = new int[_loads];
        _pivots = new double[_loads];
        _residuals = new double[_loads + 1];
        _gains = new double[_loads + 1];
        _inverse = new double[_loads];
    }

    public PursuitKernels Kernels { get; set; } = PursuitKernels.For(SimdWidth.Widest);

    /// <summary>The terms so far.</summary>
    public int Count { get; private set; }

    /// <summary>The mean square of the load.</summary>
    public double LoadSquare => _residuals[0] / _pairs.Count;

    /// <summary>The unknown of a term.</summary>
    public int this[int term] => _unknowns[_terms[term]];

    /// <summary>The candidate of a term, by its place in the list.</summary>
    public int CandidateOf(int term) => _terms[term] - 1;

    /// <summary>What the first so many terms leave of the load, for each degree of freedom, as a share of the load.</summary>
    public double Noise(int terms) => Math.Sqrt(_residuals[terms] / _residuals[0] * _pairs.Count / (_pairs.Count - terms));

    /// <summary>The factor by which a term lowered the residual.</summary>
    public double Drop(int term) => Math.Sqrt(_residuals[term + 1] / _residuals[term]);

    /// <summary>About the largest ‖aᵢₚuₚ‖/‖fᵢ‖ of the first so many terms, by which a relative error of the responses shows in the residual.</summary>
    public double Amplification(int terms) => Math.Sqrt(_gains[terms]);

    /// <summary>Starts a row with no terms. A response that is given besides takes the place of the last candidate's.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Start(int row, ReadOnlySpan<int> candidates, ReadOnlySpan<double> besides = default)
    {
        _columns = candidates.Length + 1;
        _stride = (int)Region<double>.Padded(_columns);
        _unknowns[0] = row;
        candidates.CopyTo(_unknowns.AsSpan(1));
        _unknowns.AsSpan(_columns.._stride).Fill(row);
        for (int block = 0; block < _pairs.Blocks; block++)
        {
            Region<double> responses = _pairs.Responses(block);
            for (int first = 0; first < _stride; first += Width)
                Interleaving.Columns(responses, Width, _unknowns.AsSpan(first, Width), Square(first, block));
            Place(_pairs.Loads(block)[(long)row * Width, Width], column: 0, block);
            if (!besides.IsEmpty)
                Place(besides.Slice(block * Width, Width), _columns - 1, block);
        }

        Count = 0;
        Project(column: 0, scale: 0);
        _squares[0, _stride].CopyTo(_sizes[0, _stride]);
        _residuals[0] = _squares[0];
        _gains[0] = 1;
    }

    /// <summary>Makes a candidate a term. Returns false, and does nothing, if it depends on those that are.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public bool Take(int candidate)
    {
        int column = candidate + 1;
        double square = _squares[column];
        if (!(square > Dependent * _sizes[column]))
            return false;
        _terms[Count] = column;
        _pivots[Count] = square;
        Project(column, 1 / square);
        double weight = _multiples[Count * _stride];
        _gains[Count + 1] = Math.Max(_gains[Count], weight * weight * _sizes[column] / _residuals[0]);
        _sizes[column] = double.PositiveInfinity;
        Count++;
        _residuals[Count] = _squares[0];
        return true;
    }

    /// <summary>Takes every candidate in turn.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void TakeAll()
    {
        for (int candidate = 0; candidate < _columns - 1; candidate++)
            Take(candidate);
    }

    /// <summary>Among the first so many candidates, the one that lowers the residual most, times its preference. Or −1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int Best(ReadOnlySpan<double> preferences)
    {
        ReadOnlySpan<double> squares = _squares[1, preferences.Length];
        ReadOnlySpan<double> crosses = _crosses[1, preferences.Length];
        ReadOnlySpan<double> sizes = _sizes[1, preferences.Length];
        int best = -1;
        double most = 0;
        for (int candidate = 0; candidate < preferences.Length; candidate++)
        {
            double product = crosses[candidate] * crosses[candidate] * preferences[candidate];
            if (product > most * squares[candidate] && squares[candidate] > Dependent * sizes[candidate])
            {
                best = candidate;
                most = product / squares[candidate];
            }
        }

        return best;
    }

    /// <summary>
    /// The weights a = R⁻¹μ of the first so many terms, and their variances for unit noise, diag(R⁻¹D⁻¹R⁻ᵀ).
    /// Leaving a term out would add a²/variance to the squared residual.
    /// </summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Solve(Span<double> weights, Span<double> variances)
    {
        int count = weights.Length;
        ReadOnlySpan<double> multiples = _multiples[0, count * _stride];
        Span<double> row = _inverse.AsSpan(0, count);
        for (int term = 0; term < count; term++)
        {
            // Row `term` of R⁻¹, by substitution from the left.
            row.Clear();
            row[term] = 1;
            double variance = 0;
            for (int step = term; step < count; step++)
            {
                ReadOnlySpan<double> ofStep = multiples.Slice(step * _stride, _stride);
                variance += row[step] * row[step] / _pivots[step];
                for (int later = step + 1; later < count; later++)
                    row[later] -= row[step] * ofStep[_terms[later]];
            }

            variances[term] = variance;
        }

        // The terms of a row nearly cancel, which only substitution keeps.
        for (int term = count - 1; term >= 0; term--)
        {
            ReadOnlySpan<double> ofTerm = multiples.Slice(term * _stride, _stride);
            double weight = ofTerm[0];
            for (int later = term + 1; later < count; later++)
                weight -= ofTerm[_terms[later]] * weights[later];
            weights[term] = weight;
        }
    }

    public void Dispose() => _memory.Dispose();

    private Span<double> Square(int firstColumn, int block) =>
        _slabs[(firstColumn * _loads) + (block * Width * Width), Width * Width];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Place(ReadOnlySpan<double> values, int column, int block)
    {
        Span<double> square = Square(column / Width * Width, block);
        for (int load = 0; load < Width; load++)
            square[(load * Width) + (column % Width)] = values[load];
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Project(int column, double scale) =>
        Kernels.Project(
            _slabs[0, _stride * _loads],
            _loads,
            column,
            scale,
            ref _multiples[Count * _stride],
            ref _squares[0],
            ref _crosses[0]
        );
}
