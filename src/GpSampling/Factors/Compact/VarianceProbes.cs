using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>Adds up what it wants of the fields Sm of the probes m. The sum of their outer products stands for SSᵀ between near unknowns.</summary>
internal interface IProbeSums
{
    /// <summary>Lists up to 27 rows whose products with a row are summed, and counts them. No two rows of a colour may list the same.</summary>
    int Beside(int row, scoped Span<int> rows);

    void Clear(int start, int end);

    /// <summary>Adds eight fields, which are in the order of the factor's rows, to the sums of some unknowns.</summary>
    void Add(ReadOnlySpan<Lanes> fields, int start, int end);
}

/// <summary>
/// Coloured probes of a swept factor S. A probe m has a random sign on each row of its colour, and every row has one colour. So
/// Σ (Sm)² is diag SSᵀ, but for products of two columns of one colour. Those have mean zero, and are small if the columns barely overlap.
/// </summary>
/// <remarks>
/// The colours are found during the sweeps, eight to a pass. A row that has none yet takes the one whose field is weakest around it, if
/// that is weak enough. This needs neither levels nor coordinates, and follows anisotropy, contrasts and data by itself.
/// A pass needs only what the one before did to the same rows, so threads follow each other through the factor.
/// </remarks>
internal sealed class VarianceProbes : IDisposable
{
    // Each worker has two bundles of vectors, and more than this many only queue for memory.
    private const int MostWorkers = 4;
    private const int RowsPerPiece = 2048;

    // A neighbour whose row is this many times earlier is so coarse that many distant rows share it.
    private const int FarCoarser = 16;

    private readonly SweptFactor _factor;
    private readonly WorkerTeam _team;
    private readonly Dependents _dependents;
    private readonly NativeBlock _memory;
    private readonly Region<Lanes> _bundles;

    // By row: the variance that the passes so far have found, and whether it has a colour.
    private readonly Region<double> _found;
    private readonly Region<bool> _isColored;

    // By worker and row: a bit for each colour that has a row beside it.
    private readonly Region<byte> _barred;

    // By worker: the rows that its pass has left behind.
    private readonly int[] _passed;
    private int _uncolored;

    /// <summary>Its memory is touched only when it is used, and nothing allocates later.</summary>
    public VarianceProbes(SweptFactor factor, WorkerTeam team)
    {
        _factor = factor;
        _team = team;
        _dependents = new Dependents(factor);
        _passed = new int[Math.Min(team.Threads, MostWorkers)];
        long bundleBytes = 2L * _passed.Length * factor.Count * Unsafe.SizeOf<Lanes>();
        _memory = NativeBlock.Allocate(bundleBytes + ((9L + _passed.Length) * factor.Count) + 128);
        Region<byte> rest = _memory.As<byte>();
        _bundles = Region<byte>.Take(ref rest, bundleBytes).Cast<Lanes>();
        _found = Region<byte>.Take(ref rest, 8L * factor.Count).Cast<double>();
        _barred = Region<byte>.Take(ref rest, (long)_passed.Length * factor.Count);
        _isColored = Region<byte>.Take(ref rest, factor.Count).Cast<bool>();
    }

    /// <summary>The passes of the last run that coloured any row.</summary>
    public int Passes { get; private set; }

    /// <summary>Sweeps until every row has been in a probe. Returns false if that takes more than the most passes.</summary>
    /// <param name="overlap">The share of a row's standard deviation that its colour's field may have there. Errors are about half of it.</param>
    /// <param name="mostPasses">The budget.</param>
    /// <param name="sums">Gets the fields, in an order that does not depend on the threads.</param>
    public bool Run<TSums>(double overlap, int mostPasses, TSums sums)
        where TSums : IProbeSums, allows ref struct
    {
        _dependents.Find(least: 2 * overlap);
        _found.Span.Clear();
        _isColored.Span.Clear();
        (_uncolored, Passes) = (_factor.Count, 0);
        for (int done = 0; done < mostPasses && _uncolored > 0; done += _passed.Length)
        {
            int passes = Math.Min(_passed.Length, mostPasses - done);
            Array.Clear(_passed);
            _team.Run(passes, new Pass<TSums>(this, sums, overlap, done));
            _team.Run(WorkerTeam.Chunks(_factor.Count, RowsPerPiece), new Summing<TSums>(this, sums, passes, isFirst: done == 0));
        }

        return _uncolored == 0;
    }

    public void Dispose()
    {
        _dependents.Dispose();
        _memory.Dispose();
    }

    /// <summary>The lane with the least load below a bar, among those whose bit is not taken, or −1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static int Weakest(Lanes loads, double bar, int taken)
    {
        int weakest = -1;
        for (int lane = 0; lane < Bundle.Width; lane++)
        {
            if (loads[lane] < bar && (taken >> lane & 1) == 0)
                (weakest, bar) = (lane, loads[lane]);
        }

        return weakest;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Lanes InLane(int lane, double value) =>
        Vector512.Equals(Vector512.Create(0.0, 1, 2, 3, 4, 5, 6, 7), Vector512.Create<double>(lane)) & Vector512.Create(value);

    /// <summary>−Σₚ uᵢₚ xₚ, and as the loads Σₚ |uᵢₚ xₚ|.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private static Lanes Inherit(Span<Lanes> x, ReadOnlySpan<int> near, ReadOnlySpan<double> values, out Lanes loads)
    {
        Lanes field = default;
        loads = default;
        for (int e = 0; e < near.Length; e++)
        {
            // The next rows lie nearby, and their neighbours follow these ones in memory.
            ref Lanes other = ref x[near[e]];
            KernelContract.Prefetch(ref other, 256);
            Lanes term = other * values[e];
            field -= term;
            loads += Vector512.Abs(term);
        }

        return field;
    }

    private Region<Lanes> Fields(int worker) => _bundles.Slice(2L * worker * _factor.Count, _factor.Count);

    /// <summary>
    /// By row and colour. For a row that the sweep has yet to reach, the largest share that a row of the colour has in it. For one
    /// behind, the largest |bₖₚ|√dₖ among the colour's rows k that have it as their neighbour p.
    /// </summary>
    private Span<Lanes> Halos(int worker) => _bundles[((2L * worker) + 1) * _factor.Count, _factor.Count];

    private Span<byte> Barred(int worker) => _barred[(long)worker * _factor.Count, _factor.Count];

    private readonly ref struct Pass<TSums>(VarianceProbes owner, TSums sums, double overlap, int done) : IJob
        where TSums : IProbeSums, allows ref struct
    {
        private readonly TSums _sums = sums;

        public void Run(int item, int worker)
        {
            Averages? averages = owner._factor.Averages;
            int colored = 0;
            owner.Barred(item).Clear();
            owner.Halos(item).Clear();
            try
            {
                for (int level = 0, start = 0; start < owner._factor.Count; level++)
                {
                    for (int last = averages?.LevelEnds[level] ?? owner._factor.Count; start < last; )
                    {
                        int end = Math.Min(last, start + RowsPerPiece);
                        if (item > 0)
                            Await(item - 1, end);
                        colored = Sweep(item, start, end, colored);
                        if (end == owner._factor.Count && colored > 0)
                            (owner._uncolored, owner.Passes) = (owner._uncolored - colored, done + item + 1);
                        Volatile.Write(ref owner._passed[item], start = end);
                    }

                    averages?.Rotate(level, owner.Fields(item).Cast<double>(), Bundle.Width, undo: true);
                }
            }
            finally
            {
                Volatile.Write(ref owner._passed[item], int.MaxValue);
            }
        }

        private void Await(int item, int rows)
        {
            for (SpinWait spin = default; Volatile.Read(ref owner._passed[item]) < rows; spin.SpinOnce(sleep1Threshold: -1))
                Interruption.Check();
        }

        /// <summary>xᵢ = Σₚ bᵢₚ xₚ, and ±√dᵢ more in the colour that row i takes. Returns the rows that the pass has coloured so far.</summary>
        [SkipLocalsInit]
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private int Sweep(int item, int start, int end, int colored)
        {
            Span<double> room = stackalloc double[SweptFactor.ValuesPerSweep];
            Span<Lanes> x = owner.Fields(item).Span;
            Span<Lanes> halos = owner.Halos(item);
            Span<double> found = owner._found.Span;
            Span<bool> isColored = owner._isColored.Span;
            x[start..end].Clear();
            for (int row = start; row < end; row++)
            {
                if (colored == 0 && isColored[row])
                    continue;
                ReadOnlySpan<double> values = owner._factor.Row(row, room, out ReadOnlySpan<int> near);
                double deviation = 1 / values[^1];
                values = values[..near.Length];
                Lanes field = Inherit(x, near, values, out Lanes loads) * deviation;
                if (!isColored[row])
                {
                    // In the units of U, as the loads are.
                    double bar =
                        overlap * Math.Sqrt(found[row] + Vector512.Sum(field * field) + (deviation * deviation)) / deviation;
                    if (Vector512.LessThanOrEqualAny(loads, Vector512.Create(bar)))
                    {
                        int lane = Color(item, row, near, values, deviation, loads, bar);
                        isColored[row] = lane >= 0;
                        colored += lane >= 0 ? 1 : 0;
                        field += InLane(lane, (Hash.Mix((ulong)row) & 1) == 0 ? deviation : -deviation);
                    }
                }

                x[row] = field;
                halos[row] = default;
                found[row] += Vector512.Sum(field * field);
            }

            return colored;
        }

        /// <summary>
        /// The colour that a row may take, or −1. In a smooth field and beside precise data the weight between two rows may vanish though
        /// their columns overlap. Such rows lean on the same earlier rows or move the same later ones, which the halos show.
        /// </summary>
        [SkipLocalsInit]
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private int Color(
            int item,
            int row,
            ReadOnlySpan<int> near,
            ReadOnlySpan<double> values,
            double deviation,
            Lanes loads,
            double bar
        )
        {
            Span<Lanes> halos = owner.Halos(item);
            Lanes shared = default;
            for (int e = 0; e < near.Length; e++)
            {
                if (near[e] >= row / FarCoarser)
                    shared = Vector512.MaxNative(shared, halos[near[e]] * Math.Abs(values[e]));
            }

            // A difference of two means overlaps their sum, whatever its weight.
            int partner = owner._factor.Averages is { } averages && row >= averages.LevelEnds[0] ? averages.Partners[row] : -1;
            if (partner >= 0)
                shared += (Vector512.Abs(owner.Fields(item)[partner]) + halos[partner]) / deviation;

            Span<int> beside = stackalloc int[27];
            beside = beside[.._sums.Beside(row, beside)];
            Span<byte> barred = owner.Barred(item);
            int taken = 0;
            foreach (int other in beside)
                taken |= barred[other];
            ReadOnlySpan<Dependent> dependents = owner._dependents[row];
            Lanes moved = default;
            foreach (Dependent dependent in dependents)
                moved = Vector512.MaxNative(moved, halos[dependent.Row] * dependent.Share);
            int lane = Weakest(loads + shared + (moved * (bar / overlap)), bar, taken);
            if (lane < 0)
                return -1;

            Lanes unit = InLane(lane, 1);
            foreach (Dependent dependent in dependents)
                halos[dependent.Row] = Vector512.MaxNative(halos[dependent.Row], unit * dependent.Share);
            Lanes own = unit * deviation;
            for (int e = 0; e < near.Length; e++)
                halos[near[e]] = Vector512.MaxNative(halos[near[e]], own * Math.Abs(values[e] * deviation));
            if (partner >= 0)
                halos[partner] += own;
            foreach (int other in beside)
                barred[other] |= (byte)(1 << lane);
            return lane;
        }
    }

    private readonly ref struct Summing<TSums>(VarianceProbes owner, TSums sums, int passes, bool isFirst) : IJob
        where TSums : IProbeSums, allows ref struct
    {
        private readonly TSums _sums = sums;

        public void Run(int item, int worker)
        {
            int start = item * RowsPerPiece;
            int end = Math.Min(owner._factor.Count, start + RowsPerPiece);
            if (isFirst)
                _sums.Clear(start, end);
            for (int pass = 0; pass < passes; pass++)
                _sums.Add(owner.Fields(pass).Span, start, end);
        }
    }
}
