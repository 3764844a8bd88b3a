using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>The values of a symmetric matrix with a known pattern, from pairs. Once it is made, nothing here allocates.</summary>
/// <remarks>
/// Each row is fitted alone, and a long one with what its short neighbours have found. The two estimates of an entry are then averaged by their precisions. Responses are smooth, so
/// a row's sum is known far better than its entries, and the diagonal takes up what the averages changed of it.
/// </remarks>
internal sealed class MatrixFit : IDisposable
{
    private const int RowsPerItem = 1024;

    // The variance of an entry that is left to its mirror image.
    private const double Undetermined = 1e150;

    private readonly SparseMatrix _matrix;
    private readonly PairTable _pairs;
    private readonly byte[] _kinds;
    private readonly RowFit[] _fits;
    private readonly NativeBlock _memory;
    private readonly Region<double> _weights;
    private readonly Region<double> _variances;

    // By item: the sums of its rows' squared noise and squared amplification.
    private readonly (double Noise, double Amplification)[] _squares;
    private int _claimed;

    public MatrixFit(SparseMatrix matrix, PairTable pairs, byte[] kinds, int threads)
    {
        _matrix = matrix;
        _pairs = pairs;
        _kinds = kinds;
        _fits = [.. Enumerable.Range(0, threads).Select(_ => new RowFit(pairs, pairs.Count))];
        _memory = NativeBlock.Allocate(2L * matrix.Values.Length * sizeof(double));
        _weights = _memory.As<double>().Slice(0, matrix.Values.Length);
        _variances = _memory.As<double>().Slice(matrix.Values.Length, matrix.Values.Length);
        _squares = new (double, double)[WorkerTeam.Chunks(matrix.RowCount, RowsPerItem)];
    }

    /// <summary>Whether so many terms would leave some pairs fewer than two, which show whether a pattern still holds.</summary>
    public static bool IsLong(int terms, int pairs) => terms + 2 > pairs;

    /// <summary>Whether so many pairs determine every row. A long one has a term for each long neighbour, and one for all others.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static bool Determines(SparseMatrix pattern, int pairs)
    {
        for (int row = 0; row < pattern.RowCount; row++)
        {
            if (!IsLong(pattern.ColumnsOf(row).Length, pairs))
                continue;
            int terms = 1;
            foreach (int other in pattern.ColumnsOf(row))
                terms += IsLong(pattern.ColumnsOf(other).Length, pairs) ? 1 : 0;
            if (IsLong(terms, pairs))
                return false;
        }

        return true;
    }

    /// <summary>Writes the matrix's values. Returns the root mean square of what the rows leave of their loads, and of what rounding alone would.</summary>
    public (double Noise, double Rounding) Run(WorkerTeam team, SimdWidth simd)
    {
        Array.Clear(_squares);
        team.Touch(_memory.As<double>());
        for (int pass = 0; pass < 2; pass++)
        {
            _claimed = 0;
            team.Run(_fits.Length, new FitJob(this, PursuitKernels.For(simd), ofLongRows: pass == 1));
        }

        team.Run(_squares.Length, new SymmetryJob(this));
        double noise = 0;
        double amplification = 0;
        foreach ((double Noise, double Amplification) squares in _squares)
        {
            noise += squares.Noise;
            amplification += squares.Amplification;
        }

        return (Math.Sqrt(noise / _matrix.RowCount), SmallMatrix.Epsilon * Math.Sqrt(amplification / _matrix.RowCount));
    }

    public void Dispose()
    {
        Array.ForEach(_fits, fit => fit.Dispose());
        _memory.Dispose();
    }

    private bool IsLong(int row) => IsLong(_matrix.ColumnsOf(row).Length, _pairs.Count);

    private int PlaceOf(int row, int column) => _matrix.RowStarts[row] + _matrix.ColumnsOf(row).IndexOf(column);

    /// <summary>The short neighbours' entries make one term, whose weight comes out as 1 up to noise.</summary>
    private void FitLongRow(RowFit fit, int row, Span<double> weights, Span<double> variances)
    {
        Span<double> sum = stackalloc double[_pairs.Blocks * PairTable.Block];
        Span<int> candidates = stackalloc int[_pairs.Count];
        int count = 0;
        foreach (int other in _matrix.ColumnsOf(row))
        {
            if (IsLong(other))
                candidates[count++] = other;
            else
                _pairs.AddResponses(other, _weights[PlaceOf(other, row)], sum);
        }

        candidates[count] = row;
        fit.Start(row, candidates[..(count + 1)], sum);
        fit.TakeAll();
        fit.Solve(weights[..fit.Count], variances);
        double multiple = fit.Count > 0 && fit.CandidateOf(fit.Count - 1) == count ? weights[fit.Count - 1] : 0;
        foreach (int other in _matrix.ColumnsOf(row))
        {
            _weights[PlaceOf(row, other)] = IsLong(other) ? 0 : multiple * _weights[PlaceOf(other, row)];
            _variances[PlaceOf(row, other)] = Undetermined;
        }

        for (int term = 0; term < fit.Count && fit.CandidateOf(term) < count; term++)
        {
            _weights[PlaceOf(row, fit[term])] = weights[term];
            _variances[PlaceOf(row, fit[term])] = variances[term];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void FitRow(RowFit fit, int row, Span<double> weights, Span<double> variances)
    {
        ReadOnlySpan<int> columns = _matrix.ColumnsOf(row);
        fit.Start(row, columns);
        fit.TakeAll();
        fit.Solve(weights[..fit.Count], variances);
        int start = _matrix.RowStarts[row];
        _weights[start, columns.Length].Clear();
        _variances[start, columns.Length].Fill(Undetermined);
        for (int term = 0; term < fit.Count; term++)
        {
            _weights[start + fit.CandidateOf(term)] = weights[term];
            _variances[start + fit.CandidateOf(term)] = variances[term];
        }
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Symmetrize(int row)
    {
        ReadOnlySpan<Vector512<double>> responses = _pairs.Responses(0).Cast<Vector512<double>>().Span;
        ReadOnlySpan<int> columns = _matrix.ColumnsOf(row);
        int start = _matrix.RowStarts[row];
        Span<double> values = _matrix.Values.Slice(start, columns.Length);
        double size = Vector512.Dot(responses[row], responses[row]);
        double change = 0;
        int diagonal = 0;
        for (int e = 0; e < columns.Length; e++)
        {
            int other = columns[e];
            if (other == row)
            {
                diagonal = e;
                continue;
            }

            // Both rows must get the same bits, so the sum starts from the same one.
            int here = start + e;
            int there = PlaceOf(other, row);
            int first = Math.Min(here, there);
            int second = Math.Max(here, there);
            double share = _variances[first] / (_variances[first] + _variances[second]);
            double mean = _weights[first] + (share * (_weights[second] - _weights[first]));
            values[e] = mean * _pairs.Scale;

            // The other response is about this multiple of the row's own: 1 in a smooth field, and far less at a stiff spring.
            double multiple = Vector512.Dot(responses[other], responses[row]) / size;
            bool isSmooth = _kinds[other] == _kinds[row] && Math.Abs(multiple - 1) < 0.5;
            change += (_weights[here] - mean) * (isSmooth ? 1 : multiple);
        }

        values[diagonal] = (_weights[start + diagonal] + change) * _pairs.Scale;
    }

    private int EndOf(int item) => Math.Min(_matrix.RowCount, (item + 1) * RowsPerItem);

    /// <summary>One item for each fit, which takes rows until none are left. So any team can run it.</summary>
    private readonly struct FitJob(MatrixFit owner, PursuitKernels kernels, bool ofLongRows) : IJob
    {
        public void Run(int item, int worker)
        {
            Span<double> weights = stackalloc double[owner._pairs.Count];
            Span<double> variances = stackalloc double[owner._pairs.Count];
            RowFit fit = owner._fits[item];
            fit.Kernels = kernels;
            for (int part = Claim(); part < owner._squares.Length; part = Claim())
            {
                Interruption.Check();
                (double noise, double amplification) = owner._squares[part];
                for (int row = part * RowsPerItem; row < owner.EndOf(part); row++)
                {
                    if (owner.IsLong(row) != ofLongRows)
                        continue;
                    if (ofLongRows)
                        owner.FitLongRow(fit, row, weights, variances);
                    else
                        owner.FitRow(fit, row, weights, variances);
                    noise += fit.Noise(fit.Count) * fit.Noise(fit.Count);
                    amplification += fit.Amplification(fit.Count) * fit.Amplification(fit.Count);
                }

                owner._squares[part] = (noise, amplification);
            }
        }

        private int Claim() => Interlocked.Increment(ref owner._claimed) - 1;
    }

    private readonly struct SymmetryJob(MatrixFit owner) : IJob
    {
        public void Run(int item, int worker)
        {
            for (int row = item * RowsPerItem; row < owner.EndOf(item); row++)
                owner.Symmetrize(row);
        }
    }
}
