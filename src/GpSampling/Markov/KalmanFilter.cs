using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// The covariance P of a state, and its mean under each of some columns of values. Nothing here allocates.
/// A batch of readings has S = HPHᵀ + R = LLᵀ and G = PHᵀL⁻ᵀ. Then m ← m + GL⁻¹(y − Hm) and P ← P − GGᵀ.
/// </summary>
/// <remarks>P is held as its lower triangle in tiles of 16, row after row. A row runs on to the end of its own site's entries.</remarks>
internal sealed class KalmanFilter : IDisposable
{
    private const int Strip = StateKernels.Strip;

    // Below this many products a pass is done before another thread has taken it up.
    private const long LittleWork = 1 << 19;

    private readonly StateSpace _space;
    private readonly WorkerTeam _team;
    private readonly StateKernels _kernels = StateKernels.For(1);
    private readonly NativeBlock _memory;
    private readonly Region<double> _covariance;
    private readonly Region<double> _means;
    private readonly Region<double> _strips;
    private readonly long[] _starts;
    private readonly double[] _square;
    private readonly double[] _factor;
    private readonly int _columns;
    private int _padded;
    private int _batch;

    public KalmanFilter(StateSpace space, int columns, int capacity, WorkerTeam team)
    {
        _space = space;
        _team = team;
        _columns = columns;
        int padded = Padded(space.MostSize);
        long triangle = Triangle(space.MostSize, space.Time.MostSize);
        _starts = new long[padded + 1];
        _square = new double[Padded(capacity) * capacity];
        _factor = new double[capacity * capacity];
        _memory = NativeBlock.Allocate((triangle + ((long)padded * (columns + capacity))) * sizeof(double));
        Region<double> rest = _memory.As<double>();
        _covariance = Region<double>.Take(ref rest, triangle);
        _means = Region<double>.Take(ref rest, (long)padded * columns);
        _strips = rest;
    }

    private enum Pass
    {
        Advance,
        Gather,
        Solve,
        Downdate,
    }

    /// <summary>P and then the means, as they lie in memory. For a state of its largest size.</summary>
    public Region<double> State => _memory.As<double>().Slice(0, _covariance.Length + _means.Length);

    private int Strips => _padded / Strip;

    /// <summary>The length of <see cref="State"/>, for a state of n numbers of which each site has d.</summary>
    public static long StateLength(int size, int each, int columns) => Triangle(size, each) + ((long)Padded(size) * columns);

    /// <summary>About the memory that it takes. The size may be far beyond any limit.</summary>
    public static double Bytes(double size, int each, int columns, double capacity) =>
        sizeof(double) * (((size + Strip) * ((size / 2) + each + (2 * Strip) + columns + capacity)) + (2 * capacity * capacity));

    /// <summary>Takes the state's present size, and sets all to zero. An infinite step then gives the prior.</summary>
    public void Clear()
    {
        _padded = Padded(_space.Size);
        for (int row = 0; row < _padded; row++)
        {
            _starts[row + 1] = _starts[row] + RowLength(row, _padded, _space.Time.Size);
            _covariance[_starts[row], (int)(_starts[row + 1] - _starts[row])].Clear();
        }

        for (int column = 0; column < _columns; column++)
            _means[(long)column * _padded, _padded].Clear();
    }

    public Span<double> Mean(int column) => _means[(long)column * _padded, _space.Size];

    /// <summary>An entry of P.</summary>
    public double Covariance(int first, int second) => _covariance[_starts[Math.Max(first, second)] + Math.Min(first, second)];

    /// <summary>Writes the whole of P, row after row.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void CopyTo(Span<double> matrix)
    {
        int n = _space.Size;
        for (int row = 0; row < n; row++)
        {
            Span<double> own = _covariance[_starts[row], row + 1];
            for (int column = 0; column < own.Length; column++)
                matrix[(row * n) + column] = matrix[(column * n) + row] = own[column];
        }
    }

    /// <summary>m ← Am and P ← APAᵀ + Q ⊗ K.</summary>
    public void Advance(TimeStep step)
    {
        if (step.IsIdle)
            return;
        for (int column = 0; column < _columns; column++)
            step.Move(Mean(column));
        Run(new Job(this, Pass.Advance) { Step = step }, WorkerTeam.Chunks(_space.Count, Strip), depth: 4);
    }

    /// <summary>Takes in some readings. Returns the first whose variance given those before it is at most <paramref name="least"/>, and then changes nothing; else −1.</summary>
    /// <param name="rows">What readings can see.</param>
    /// <param name="which">The row of each reading.</param>
    /// <param name="noise">Its noise variance.</param>
    /// <param name="values">The readings of each column in turn. They become L⁻¹(y − Hm), for as many columns as they hold.</param>
    /// <param name="least">The variance that is lost in rounding.</param>
    public int Observe(StateRows rows, ReadOnlySpan<int> which, ReadOnlySpan<double> noise, Span<double> values, double least)
    {
        int count = _batch = which.Length;
        Run(new Job(this, Pass.Gather) { Rows = rows, Which = which }, Strips, depth: count / 4);
        Project(rows, which, noise);
        if (Factor(least) is int lost and >= 0)
            return lost;
        for (int column = 0; column * count < values.Length; column++)
            Innovate(rows, which, Mean(column), values.Slice(column * count, count));
        Run(new Job(this, Pass.Solve) { Values = values }, Strips, depth: count / 4);
        Run(new Job(this, Pass.Downdate), Strips, depth: count);
        return -1;
    }

    /// <summary>√s for a reading of the last batch, where s is its variance given all before it.</summary>
    public double Deviation(int reading) => _factor[reading * (_batch + 1)];

    /// <summary>Writes k = Ph/s for a reading of the last batch, with P as those before it left it.</summary>
    public void Gain(int reading, Span<double> gain)
    {
        for (int first = 0; first < gain.Length; first += Strip)
            StripOf(first / Strip).Slice(reading * Strip, Math.Min(Strip, gain.Length - first)).CopyTo(gain[first..]);
        TensorPrimitives.Multiply(gain, 1 / Deviation(reading), gain);
    }

    public void Dispose() => _memory.Dispose();

    private static int Padded(int size) => WorkerTeam.Chunks(size, Strip) * Strip;

    private static int RowLength(int row, int padded, int each) => Math.Min(padded, Padded(row + 1) + Padded(each - 1));

    private static long Triangle(int size, int each)
    {
        long length = 0;
        for (int row = 0; row < Padded(size); row += Strip)
            length += (long)Strip * RowLength(row, Padded(size), each);
        return length;
    }

    private void Run(Job job, int count, int depth) =>
        _team.Run(count, job, parallel: (long)_padded * _padded * depth > 2 * LittleWork);

    private Span<double> StripOf(int strip) => _strips[(long)strip * Strip * _batch, Strip * _batch];

    private Span<double> SquareStrip(int strip) => _square.AsSpan(strip * Strip * _batch, Strip * _batch);

    /// <summary>Copies the lower triangle of a square on the diagonal to its upper one.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Mirror(int first, int count)
    {
        ref double corner = ref _covariance[first];
        ReadOnlySpan<long> starts = _starts.AsSpan(first, count);
        for (int row = 0; row < starts.Length; row++)
        {
            ref double own = ref Unsafe.Add(ref corner, (nint)starts[row]);
            for (int column = row + 1; column < starts.Length; column++)
                Unsafe.Add(ref own, column) = Unsafe.Add(ref corner, (nint)starts[column] + row);
        }
    }

    /// <summary>The rows of one site.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Advance(int site, TimeStep step)
    {
        TimeModel time = _space.Time;
        if (time.Size == 1 && !_space.IsWhitened)
        {
            double move = step.Moves(0)[0];
            _kernels.Blend(move * move, _covariance[_starts[site], site + 1], step.Spreads(0)[0], _space.RowOf(0, site));
            return;
        }

        for (int term = 0; term < time.Terms.Length; term++)
        {
            for (int block = 0; block < time.Terms[term].Blocks; block++)
                Advance(site, term, block, step);
        }
    }

    /// <summary>The rows of one block, up to the end of its square on the diagonal.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Advance(int site, int index, int block, TimeStep step)
    {
        TimeTerm term = _space.Time.Terms[index];
        (int d, int size) = (_space.Time.Size, term.Size);
        int first = (site * d) + term.Offset + (block * size);
        Mirror(first, size);
        for (int row = first; row < first + size; row++)
            step.Move(_covariance[_starts[row], first + size]);
        ReadOnlySpan<double> moves = step.Moves(index).Slice(block * size * size, size * size);
        term.Kernels.Mix(moves, ref _covariance[0], _starts.AsSpan(first, size), (int)Region<double>.Padded(first + size));

        // The same block of each site so far shares the noise.
        ReadOnlySpan<double> spreads = step.Spreads(index).Slice(block * size * size, size * size);
        ReadOnlySpan<double> covariances = _space.IsWhitened ? [1] : _space.RowOf(term.Space, site);
        int reach = (covariances.Length - 1) * d;
        for (int r = 0; r < size; r++)
        {
            Span<double> target = _covariance[_starts[first + r] + first - reach, reach + size];
            for (int c = 0; c < size; c++)
            {
                double spread = spreads[(r * size) + c];
                for (int other = 0; other < covariances.Length; other++)
                    target[(other * d) + c] += spread * covariances[other];
            }
        }
    }

    /// <summary>One strip of PHᵀ.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Gather(int strip, StateRows rows, ReadOnlySpan<int> which)
    {
        Span<double> target = StripOf(strip);
        Mirror(strip * Strip, Math.Min(Strip, _space.Size - (strip * Strip)));
        for (int k = 0; k < which.Length; k++)
            _kernels.Gather(
                ref _covariance[0],
                _starts,
                strip * Strip,
                rows.Places(which[k]),
                rows.Weights(which[k]),
                target[(k * Strip)..]
            );
    }

    /// <summary>The upper triangle of S, in strips like those of PHᵀ.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Project(StateRows rows, ReadOnlySpan<int> which, ReadOnlySpan<double> noise)
    {
        Array.Clear(_square, 0, Padded(_batch) * _batch);
        for (int k = 0; k < _batch; k++)
        {
            Span<double> column = SquareStrip(k / Strip).Slice(k % Strip, (k * Strip) + 1);
            ReadOnlySpan<int> places = rows.Places(which[k]);
            for (int e = 0; e < places.Length; e++)
            {
                ReadOnlySpan<double> entries = StripOf(places[e] / Strip).Slice(places[e] % Strip, column.Length);
                double weight = rows.Weights(which[k])[e];
                for (int at = 0; at < column.Length; at += Strip)
                    column[at] += weight * entries[at];
            }

            column[^1] += noise[k];
        }
    }

    /// <summary>Finds L row by row, as S turns into Lᵀ = L⁻¹S. Returns the first row whose squared pivot is at most the least, or −1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int Factor(double least)
    {
        for (int k = 0; k < _batch; k++)
        {
            ReadOnlySpan<double> column = SquareStrip(k / Strip)[(k % Strip)..];
            Span<double> row = _factor.AsSpan(k * _batch, k + 1);
            double pivot = column[k * Strip];
            for (int i = 0; i < k; i++)
            {
                row[i] = column[i * Strip];
                pivot -= row[i] * row[i];
            }

            if (!(pivot > least))
                return k;
            row[k] = Math.Sqrt(pivot);
            for (int strip = (k + 1) / Strip; strip * Strip < _batch; strip++)
                SolveRow(k, SquareStrip(strip));
        }

        return -1;
    }

    /// <summary>y ← L⁻¹(y − Hm).</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Innovate(StateRows rows, ReadOnlySpan<int> which, ReadOnlySpan<double> mean, Span<double> values)
    {
        for (int k = 0; k < values.Length; k++)
        {
            ReadOnlySpan<double> row = _factor.AsSpan(k * _batch, k);
            double left = values[k] - rows.Dot(which[k], mean);
            for (int i = 0; i < row.Length; i++)
                left -= row[i] * values[i];
            values[k] = left / Deviation(k);
        }
    }

    /// <summary>One row of L⁻¹ times a strip, whose rows above are done.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void SolveRow(int k, Span<double> strip) =>
        _kernels.Combine(_factor.AsSpan(k * _batch, k), strip, strip[(k * Strip)..], -1, 1 / Deviation(k));

    /// <summary>One strip of G, and of the means.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Solve(int strip, ReadOnlySpan<double> values)
    {
        Span<double> own = StripOf(strip);
        for (int k = 0; k < _batch; k++)
            SolveRow(k, own);
        for (int column = 0; column * _batch < values.Length; column++)
            _kernels.Combine(
                values.Slice(column * _batch, _batch),
                own,
                _means[((long)column * _padded) + (strip * Strip), Strip],
                1,
                1
            );
    }

    /// <summary>One row of tiles of P.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Downdate(int strip)
    {
        long start = _starts[strip * Strip];
        nint stride = (nint)(_starts[(strip * Strip) + 1] - start);
        for (int other = 0; other <= strip; other++)
            _kernels.Downdate(StripOf(strip), StripOf(other), ref _covariance[start + (other * Strip)], stride);
    }

    private readonly ref struct Job(KalmanFilter filter, Pass pass) : IJob
    {
        public TimeStep? Step { get; init; }

        public StateRows? Rows { get; init; }

        public ReadOnlySpan<int> Which { get; init; }

        public ReadOnlySpan<double> Values { get; init; }

        public void Run(int item, int worker)
        {
            switch (pass)
            {
                case Pass.Advance:
                    for (int site = item * Strip; site < Math.Min(filter._space.Count, (item + 1) * Strip); site++)
                        filter.Advance(site, Step!);
                    break;
                case Pass.Gather:
                    filter.Gather(item, Rows!, Which);
                    break;
                case Pass.Solve:
                    filter.Solve(item, Values);
                    break;
                default:
                    // The longest rows go first, so that threads end together.
                    filter.Downdate(filter.Strips - 1 - item);
                    break;
            }
        }
    }
}
