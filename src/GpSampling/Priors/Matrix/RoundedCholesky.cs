using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// A ≈ LLᵀ by elimination from fine to coarse, in which small entries are rounded at random and without bias.
/// <see cref="PanelWorker"/> has the arithmetic, and this the schedule.
/// </summary>
/// <remarks>
/// A patch is ready once no finer one can still reach it. Ready patches form a <i>wave</i>, and each reads only what earlier
/// waves left. What they pass on is merged in the wave's order. So the waves, and all bits, depend on the matrix alone.
/// </remarks>
internal sealed class RoundedCholesky : IDisposable
{
    // Each worker has two maps of all rows, and more than this many only queue for memory.
    private const int MostWorkers = 16;
    private const int MostPerWave = 64;

    // From this many entries in a column, most lanes of a wide supernode are in use.
    private const int LongColumns = 100;

    private readonly NativeBlock _memory;
    private readonly PanelWorker[] _workers;
    private readonly PatchOutput[] _results = new PatchOutput[MostPerWave];
    private readonly int[] _firstWaits;
    private readonly int[] _waits;
    private readonly int[] _ready;
    private int _readyCount;
    private int _claimed;
    private int _widestWave;

    /// <summary>Makes room to eliminate a matrix, and with <paramref name="keepsGains"/> to do so again for other values.</summary>
    public RoundedCholesky(OrderedMatrix matrix, bool keepsGains, WorkerTeam team)
    {
        Matrix = matrix;
        KeepsGains = keepsGains;
        _memory = NativeBlock.Allocate((32L * matrix.Count) + 128);
        Region<double> rest = _memory.As<double>();
        Columns = Region<double>.Take(ref rest, 2L * matrix.Count).Cast<Column>();
        Diagonal = Region<double>.Take(ref rest, matrix.Count);
        Pivots = Region<double>.Take(ref rest, matrix.Count);
        Schedule = new SweepSchedule(Order.PatchStarts);
        Arrivals = new int[Order.Patches];
        _waits = new int[Order.Patches];
        _ready = new int[Order.Patches];
        _firstWaits = CountWaits(team);
        _workers = [.. Enumerable.Range(0, Math.Min(team.Threads, MostWorkers)).Select(_ => new PanelWorker(this))];
    }

    public OrderedMatrix Matrix { get; }

    public EliminationOrder Order => Matrix.Order;

    public bool KeepsGains { get; }

    /// <summary>For sweeps over the factor of the last run.</summary>
    public SweepSchedule Schedule { get; }

    public Region<Column> Columns { get; }

    /// <summary>The diagonal of L, or 0 where a column is not finished.</summary>
    public Region<double> Pivots { get; }

    /// <summary>The diagonal of the Schur complement before this wave.</summary>
    public Region<double> Diagonal { get; }

    /// <summary>For each patch, the list of finished columns whose next entry is in it.</summary>
    public int[] Arrivals { get; }

    /// <summary>The entries of L so far, without its pivots.</summary>
    public long Entries { get; private set; }

    /// <summary>After a run that failed, the row at which it did.</summary>
    public int FailedRow { get; private set; }

    /// <summary>Eliminates anew, and rounds entries below τ times the lesser diagonal. At τ = 0 it is exact.</summary>
    /// <exception cref="MemoryLimitException">The fill so far shows that the factor would not fit.</exception>
    public Outcome Run(double tau, long? maxBytes, WorkerTeam team, SimdWidth simd)
    {
        FreeColumns();
        Schedule.Clear();
        Outcome outcome = Eliminate(tau, MemoryLimitException.Allowed(maxBytes), team, simd);
        if (outcome == Outcome.Done)
            Schedule.Complete();
        foreach (PanelWorker worker in KeepsGains ? _workers : [])
            worker.Outbox.Reserve(_widestWave, MostPerWave);
        return outcome;
    }

    /// <summary>Eliminates the matrix's present values with the pattern and the gains of the last run, without allocating.</summary>
    public Outcome Repeat(WorkerTeam team, SimdWidth simd)
    {
        Debug.Assert(KeepsGains);
        return Eliminate(tau: null, long.MaxValue, team, simd);
    }

    /// <summary>Gives up the columns from a row on.</summary>
    public void FreeColumns(int fromRow = 0) => Array.ForEach(_workers, worker => worker.Arena.Free(fromRow));

    public void Dispose()
    {
        Array.ForEach(_workers, worker => worker.Dispose());
        _memory.Dispose();
    }

    private Outcome Eliminate(double? tau, long maxBytes, WorkerTeam team, SimdWidth simd)
    {
        Start();
        int width = PanelKernels.Narrow;
        for (int done = 0, rowsLeft = Order.Count; rowsLeft > 0; )
        {
            ReadOnlySpan<int> wave = _ready.AsSpan(done, Math.Min(MostPerWave, _readyCount - done));
            Debug.Assert(!wave.IsEmpty, "The finest patch that is left waits for none.");
            done += wave.Length;
            _claimed = 0;
            team.Run(Math.Min(_workers.Length, wave.Length), new WaveJob(this, wave, new Rounding(tau, width, simd)));

            long before = Entries;
            int rows = 0;
            int passedOn = 0;
            for (int i = 0; i < wave.Length; i++)
            {
                if (_results[i].Outcome != Outcome.Done)
                {
                    FailedRow = _results[i].FailedRow;
                    return _results[i].Outcome;
                }

                Merge(_results[i]);
                if (tau is not null)
                    Schedule.Add(wave[i], [.. _results[i].Rows.Select(change => change.Row)]);
                rows += Order.PatchStarts[wave[i] + 1] - Order.PatchStarts[wave[i]];
                passedOn += _results[i].Rows.Count;
            }

            // Columns grow until few rows are left, and the factor is a second copy of them.
            double length = (double)(Entries - before) / rows;
            rowsLeft -= rows;
            double expected = Entries + (rowsLeft * Math.Min(length, rowsLeft / 2.0));
            MemoryLimitException.ThrowIfFillIsOver((long)(24 * expected) + BaseBytes(Matrix), maxBytes, expected / Order.Count);
            width = length >= LongColumns ? PanelKernels.Wide : PanelKernels.Narrow;
            _widestWave = Math.Max(_widestWave, passedOn);
        }

        return Outcome.Done;
    }

    /// <summary>What does not grow with the fill: the matrix twice, the order, and the vectors of the checks.</summary>
    private static long BaseBytes(OrderedMatrix matrix) => (24 * matrix.Entries) + (400L * matrix.Count);

    private void Start()
    {
        Matrix.Diagonal.CopyTo(Diagonal.Span);
        Pivots.Span.Clear();
        Array.Fill(Arrivals, Column.None);
        _firstWaits.CopyTo(_waits, 0);
        Entries = 0;
        _readyCount = 0;
        for (int patch = Order.Patches - 1; patch >= 0; patch--)
        {
            if (_waits[patch] == 0)
                _ready[_readyCount++] = patch;
        }
    }

    private void Merge(in PatchOutput result)
    {
        Entries += result.Entries;
        Span<double> diagonal = Diagonal.Span;
        foreach (RowChange change in result.Rows.AsSpan())
            diagonal[change.Row] += change.Value;
        foreach (PatchMessage message in result.Messages.AsSpan())
        {
            if (message.First != Column.None)
            {
                Columns[message.Last].Next = Arrivals[message.Patch];
                Arrivals[message.Patch] = message.First;
            }

            _waits[message.Patch] += message.Waits;
            Debug.Assert(_waits[message.Patch] >= 0);
            if (_waits[message.Patch] == 0)
                _ready[_readyCount++] = message.Patch;
        }
    }

    /// <summary>A patch waits for each entry of A that ties it to a finer one, and later for each column that is on its way.</summary>
    private int[] CountWaits(WorkerTeam team)
    {
        int[][] counts = [.. Enumerable.Range(0, team.Threads).Select(_ => new int[Order.Patches])];

        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        void CountPatches(int first, int end, int worker)
        {
            for (int patch = first; patch < end; patch++)
            {
                int start = Order.PatchStarts[patch];
                for (int row = start; row < Order.PatchStarts[patch + 1]; row++)
                {
                    foreach (int column in Matrix.ColumnsOf(row))
                        counts[worker][Order.PatchOf(column)] += column < start ? 1 : 0;
                }
            }
        }

        team.For(Order.Patches, 8, CountPatches);
        return [.. Enumerable.Range(0, Order.Patches).Select(patch => counts.Sum(count => count[patch]))];
    }

    private readonly ref struct WaveJob(RoundedCholesky owner, ReadOnlySpan<int> wave, Rounding rounding) : IJob
    {
        private readonly ReadOnlySpan<int> _wave = wave;

        public void Run(int item, int worker)
        {
            PanelWorker own = owner._workers[item];
            own.Outbox.Clear();
            for (int i = Claim(); i < _wave.Length; i = Claim())
                owner._results[i] = own.Run(_wave[i], rounding);
        }

        private int Claim() => Interlocked.Increment(ref owner._claimed) - 1;
    }
}

/// <summary>How a wave is eliminated. Without a τ, it follows the pattern and the gains that are there.</summary>
internal readonly record struct Rounding(double? Tau, int Width, SimdWidth Simd);

/// <summary>How an elimination ended.</summary>
internal enum Outcome
{
    Done,

    /// <summary>A pivot was not positive. Either τ is too large, or the matrix is not positive definite.</summary>
    Breakdown,

    /// <summary>A column has more entries than a factor's row can hold.</summary>
    TooDense,
}
