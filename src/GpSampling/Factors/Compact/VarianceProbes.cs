using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;
using Lanes = System.Runtime.Intrinsics.Vector512<double>;

namespace GpSampling;

/// <summary>Adds up what it wants of the fields Sm of the probes m. The sum of their outer products stands for SSᵀ between near unknowns.</summary>
internal interface IProbeSums
{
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
    private readonly NativeBlock _memory;
    private readonly Region<Lanes> _bundles;

    // By row: the variance that the passes so far have found, and whether it has a colour.
    private readonly Region<double> _found;
    private readonly Region<bool> _isColored;

    // By worker: the rows that its pass has left behind.
    private readonly int[] _passed;
    private int _uncolored;

    /// <summary>Its memory is touched only when it is used, and nothing allocates later.</summary>
    public VarianceProbes(SweptFactor factor, WorkerTeam team)
    {
        _factor = factor;
        _team = team;
        _passed = new int[Math.Min(team.Threads, MostWorkers)];
        long bundleBytes = 2L * _passed.Length * factor.Count * Unsafe.SizeOf<Lanes>();
        _memory = NativeBlock.Allocate(bundleBytes + (9L * factor.Count) + 64);
        Region<byte> rest = _memory.As<byte>();
        _bundles = Region<byte>.Take(ref rest, bundleBytes).Cast<Lanes>();
        _found = Region<byte>.Take(ref rest, 8L * factor.Count).Cast<double>();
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
        _found.Span.Clear();
        _isColored.Span.Clear();
        (_uncolored, Passes) = (_factor.Count, 0);
        for (int done = 0; done < mostPasses && _uncolored > 0; done += _passed.Length)
        {
            int passes = Math.Min(_passed.Length, mostPasses - done);
            Array.Clear(_passed);
            _team.Run(passes, new Pass(this, overlap, done));
            _team.Run(WorkerTeam.Chunks(_factor.Count, RowsPerPiece), new Summing<TSums>(this, sums, passes, isFirst: done == 0));
        }

        return _uncolored == 0;
    }

    public void Dispose() => _memory.Dispose();

    private Region<Lanes> Fields(int worker) => _bundles.Slice(2L * worker * _factor.Count, _factor.Count);

    /// <summary>For each row and colour, the largest |bₖₚ| √dₖ among the colour's rows k that have it as their neighbour p.</summary>
    private Span<Lanes> Halos(int worker) => _bundles[((2L * worker) + 1) * _factor.Count, _factor.Count];

    private readonly struct Pass(VarianceProbes owner, double overlap, int done) : IJob
    {
        public void Run(int item, int worker)
        {
            Averages? averages = owner._factor.Averages;
            int colored = 0;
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

        private static int Weakest(Lanes loads)
        {
            int weakest = 0;
            for (int lane = 1; lane < Bundle.Width; lane++)
                weakest = loads[lane] < loads[weakest] ? lane : weakest;
            return weakest;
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
            int[] partners = owner._factor.Averages?.Partners ?? [];
            int firstPaired = owner._factor.Averages?.LevelEnds[0] ?? int.MaxValue;
            x[start..end].Clear();
            halos[start..end].Clear();
            for (int row = start; row < end; row++)
            {
                if (colored == 0 && isColored[row])
                    continue;
                ReadOnlySpan<double> values = owner._factor.Row(row, room, out ReadOnlySpan<int> near);
                double deviation = 1 / values[^1];
                values = values[..near.Length];
                Lanes field = default;
                Lanes loads = default;
                for (int e = 0; e < near.Length; e++)
                {
                    Lanes term = x[near[e]] * values[e];
                    field -= term;
                    loads += Vector512.Abs(term);
                }

                field *= deviation;
                if (!isColored[row])
                {
                    // A difference of two means overlaps their sum, whatever its weight.
                    if (row >= firstPaired)
                        loads += (Vector512.Abs(x[partners[row]]) + halos[partners[row]]) / deviation;

                    // In the units of U, as the loads are.
                    double variance = found[row] + Vector512.Sum(field * field) + (deviation * deviation);
                    Lanes bar = Vector512.Create(overlap * Math.Sqrt(variance) / deviation);
                    if (
                        Vector512.LessThanOrEqualAny(loads, bar)
                        && Color(row, near, values, deviation, loads, bar[0], halos) is int lane and >= 0
                    )
                    {
                        field = field.WithElement(lane, field[lane] + ((Hash.Mix((ulong)row) & 1) == 0 ? deviation : -deviation));
                        if (row >= firstPaired)
                            halos[partners[row]] += Lanes.Zero.WithElement(lane, deviation);
                        isColored[row] = true;
                        colored++;
                    }
                }

                x[row] = field;
                found[row] += Vector512.Sum(field * field);
            }

            return colored;
        }

        /// <summary>
        /// The colour that a row may take, or −1. A smooth field's weights change sign, so that between two rows may vanish though their
        /// columns overlap. Such rows lean on the same neighbours, which the halos show.
        /// </summary>
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        private static int Color(
            int row,
            ReadOnlySpan<int> near,
            ReadOnlySpan<double> values,
            double deviation,
            Lanes loads,
            double bar,
            Span<Lanes> halos
        )
        {
            Lanes shared = default;
            for (int e = 0; e < near.Length; e++)
            {
                if (near[e] >= row / FarCoarser)
                    shared = Vector512.MaxNative(shared, halos[near[e]] * Math.Abs(values[e]));
            }

            loads += shared;
            int lane = Weakest(loads);
            if (!(loads[lane] <= bar))
                return -1;
            Lanes own = Lanes.Zero.WithElement(lane, deviation * deviation);
            for (int e = 0; e < near.Length; e++)
                halos[near[e]] = Vector512.MaxNative(halos[near[e]], own * Math.Abs(values[e]));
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
