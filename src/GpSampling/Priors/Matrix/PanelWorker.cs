using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace GpSampling;

/// <summary>One thread's elimination of patches, a supernode at a time.</summary>
/// <remarks>
/// Column j of the Schur complement is w = A[:, j] − Σₖ L[j, k] L[:, k]. The columns of a supernode are summed together, one in
/// each lane, so each finer column k is read once. Then, with t = τ · care · min(A[j, j], A[i, i]) as both now stand, an entry
/// with |wᵢ| &lt; t becomes w′ᵢ = ±t with probability |wᵢ|/t, and else 0. Between unknowns of one kind, both diagonals gain
/// wᵢ − w′ᵢ. So row sums are kept, and since E w′ = w the errors average out at large scales.
/// </remarks>
internal sealed class PanelWorker : IDisposable
{
    /// <summary>The most rows that one supernode may reach before rounding.</summary>
    public const int MostSlots = 1 << 16;

    private const int MostEntries = SweptFactor.ValuesPerSweep - 1;

    // Columns are fetched this many at a time, so that the waits for memory overlap.
    private const int Batch = 16;

    // A pivot below this share of its entry of A has lost all its digits.
    private const double LeastPivot = 16 * SmallMatrix.Epsilon;

    private readonly RoundedCholesky _owner;
    private readonly EliminationOrder _order;
    private readonly NativeBlock _memory;
    private readonly int _capacity;
    private readonly Region<int> _slotOfRow;

    // By slot. The supernode's own rows have the first ones.
    private readonly Region<double> _sums;
    private readonly Region<double> _lanes;
    private readonly Region<double> _diagonal;
    private readonly Region<double> _keys;
    private readonly Region<double> _kinds;
    private readonly Region<int> _rowOfSlot;
    private readonly Region<int> _places;

    // By entry of the column in hand.
    private readonly Region<int> _kept;
    private readonly Region<int> _keptRows;
    private readonly Region<int> _ranks;
    private readonly Region<int> _sorted;

    // For each supernode of the patch, the list of finer columns whose next entry is in it.
    private readonly int[] _waiting;

    private PanelKernels _kernels = null!;
    private int _width;
    private int _shift;
    private int _patchStart;
    private int _slots;
    private int _cleared;

    public PanelWorker(RoundedCholesky owner)
    {
        _owner = owner;
        _order = owner.Order;
        _capacity = (int)Region<int>.Padded(Math.Min(_order.Count, MostSlots) + MostEntries + 64);
        _memory = NativeBlock.Allocate((8 * Region<int>.Padded(_order.Count)) + ((16L * PanelKernels.Wide + 48) * _capacity));
        Region<byte> rest = _memory.As<byte>();
        Region<T> Take<T>(long count)
            where T : unmanaged => Region<byte>.Take(ref rest, count * Unsafe.SizeOf<T>()).Cast<T>();
        _sums = Take<double>(PanelKernels.Wide * _capacity);
        _lanes = Take<double>(PanelKernels.Wide * _capacity);
        _diagonal = Take<double>(_capacity);
        _keys = Take<double>(_capacity);
        _kinds = Take<double>(_capacity);
        _rowOfSlot = Take<int>(_capacity);
        _places = Take<int>(_capacity);
        _kept = Take<int>(_capacity);
        _keptRows = Take<int>(_capacity);
        _ranks = Take<int>(_capacity);
        _sorted = Take<int>(_capacity);
        rest.Cast<int>().Span.Fill(-1);
        _slotOfRow = Take<int>(_order.Count);
        Outbox = new Outbox(owner, Take<int>(_order.Count));
        int longest = Enumerable.Range(0, _order.Patches).Max(patch => _order.PatchStarts[patch + 1] - _order.PatchStarts[patch]);
        _waiting = new int[WorkerTeam.Chunks(longest, PanelKernels.Narrow)];
    }

    public ColumnArena Arena { get; } = new();

    public Outbox Outbox { get; }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public PatchOutput Run(int patch, Rounding rounding)
    {
        _kernels = PanelKernels.For(rounding.Width, rounding.Simd);
        _width = rounding.Width;
        _shift = int.Log2(_width);
        _patchStart = _order.PatchStarts[patch];
        int patchEnd = _order.PatchStarts[patch + 1];
        Array.Fill(_waiting, Column.None);
        for (int number = _owner.Arrivals[patch]; number != Column.None; )
        {
            ref Column column = ref _owner.Columns[number];
            int next = column.Next;
            Forward(number, ref column);
            number = next;
        }

        long entries = 0;
        for (int first = (patchEnd - 1) >> _shift << _shift; first >= _patchStart; first -= _width)
        {
            int count = Math.Min(_width, patchEnd - first);
            bool fits = Gather(first, count);
            int failed = first;
            Outcome outcome = fits ? Eliminate(first, count, rounding.Tau, ref entries, out failed) : Outcome.TooDense;
            foreach (int row in _rowOfSlot[0, _slots])
                _slotOfRow[row] = -1;
            if (outcome == Outcome.TooDense)
                _cleared = 0;
            if (outcome != Outcome.Done)
                return Outbox.Seal(patch, outcome, failed, entries);
        }

        return Outbox.Seal(patch, Outcome.Done, failedRow: -1, entries);
    }

    public void Dispose()
    {
        Arena.Dispose();
        _memory.Dispose();
    }

    /// <summary>A number from 1,024 to 2,048 with random digits. The fraction of the product of two is the coin of their entry.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static double Key(int row)
    {
        ulong mixed = (ulong)(row + 1) * 0x9E3779B97F4A7C15;
        mixed = (mixed ^ (mixed >> 29)) * 0xBF58476D1CE4E5B9;
        return BitConverter.UInt64BitsToDouble((mixed >> 12) | 0x4090000000000000);
    }

    /// <summary>Sums the supernode's columns of the Schur complement. Returns false if they reach too many rows.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool Gather(int first, int count)
    {
        for (int lane = 0; lane < count; lane++)
        {
            _slotOfRow[first + lane] = lane;
            _rowOfSlot[lane] = first + lane;
        }

        _slots = count;
        for (int lane = 0; lane < count; lane++)
        {
            if (!AddMatrix(first + lane, lane))
                return false;
        }

        Span<int> batch = stackalloc int[Batch];
        Span<double> multipliers = stackalloc double[Batch * PanelKernels.Wide];
        Span<Column> columns = _owner.Columns.Span;
        for (int next = _waiting[(first - _patchStart) >> _shift]; next != Column.None; )
        {
            int taken = 0;
            for (; taken < Batch && next != Column.None; next = columns[next].Next)
            {
                columns[next].Prefetch();
                batch[taken++] = next;
            }

            // The entries that lie in the supernode are the last ones left, and multiply the others.
            multipliers[..(taken * _width)].Clear();
            for (int i = 0; i < taken; i++)
            {
                ref Column column = ref columns[batch[i]];
                ReadOnlySpan<int> rows = column.Rows;
                ReadOnlySpan<double> values = column.Values;
                for (int e = column.Left - 1; e >= 0 && rows[e] >= first; e--)
                    multipliers[(i * _width) + rows[e] - first] = -values[e];
            }

            for (int i = 0; i < taken; i++)
            {
                ref Column column = ref columns[batch[i]];
                if (!MakeRoom(column.Left))
                    return false;
                _slots = _kernels.Accumulate(
                    column.Rows[..column.Left],
                    ref MemoryMarshal.GetReference(column.Values),
                    ref multipliers[i * _width],
                    ref _slotOfRow[0],
                    ref _rowOfSlot[0],
                    _slots,
                    ref _sums[0]
                );
                Advance(batch[i], ref column, first);
            }
        }

        return true;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool AddMatrix(int row, int lane)
    {
        ReadOnlySpan<int> columns = _owner.Matrix.ColumnsOf(row);
        ReadOnlySpan<double> values = _owner.Matrix.ValuesOf(row);
        for (int e = 0; e < columns.Length; e++)
        {
            int other = columns[e];
            if (other >= row)
                continue;
            if (!MakeRoom(1))
                return false;
            ref int slot = ref _slotOfRow[other];
            if (slot < 0)
            {
                slot = _slots++;
                _rowOfSlot[slot] = other;
            }

            _sums[(slot << _shift) + lane] = values[e];
            Outbox.Await(_order.PatchOf(other), -1);
        }

        return true;
    }

    /// <summary>Whether more slots can be opened. Their sums are cleared on first use, so small jobs touch little memory.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private bool MakeRoom(int more) => _slots + more + PanelKernels.Wide <= _cleared || Clear(_slots + more + PanelKernels.Wide);

    private bool Clear(int needed)
    {
        int end = Math.Min(_capacity, 2 * needed);
        _sums[_cleared * PanelKernels.Wide, (end - _cleared) * PanelKernels.Wide].Clear();
        _cleared = end;
        return needed <= end;
    }

    /// <summary>Rounds and finishes the supernode's columns, from fine to coarse.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Outcome Eliminate(int first, int count, double? tau, ref long entries, out int row)
    {
        int padded = (int)Region<double>.Padded(_slots);
        MakeRoom(0);
        _kernels.Turn(_sums[0, padded * _width], _lanes[0, padded * _width]);
        ReadOnlySpan<int> rows = _rowOfSlot[0, _slots];
        Span<double> diagonal = _diagonal[0, padded];
        Span<double> keys = _keys[0, padded];
        Span<double> kinds = _kinds[0, padded];
        Outbox.Read(rows, _places[0, _slots], diagonal);
        byte[] kindOfRow = _order.Kinds;
        for (int slot = 0; slot < rows.Length; slot++)
        {
            keys[slot] = Key(rows[slot]);
            kinds[slot] = kindOfRow[rows[slot]];
        }

        double share = (tau ?? 0) * _order.Care(first);
        row = first;
        for (int lane = count - 1; lane >= 0; lane--)
        {
            row = first + lane;
            Span<double> entriesOfLane = _lanes[lane * padded, padded];
            entriesOfLane[lane..count].Clear();
            ref Column column = ref _owner.Columns[row];
            if (tau is null)
                Regain(in column, entriesOfLane);
            else if (!Round(ref column, entriesOfLane, lane, share))
                return Outcome.TooDense;

            double lumped = _kernels.Lump(entriesOfLane, ref diagonal[0], ref kinds[0], kinds[lane]);
            double pivot = diagonal[lane] + lumped;
            if (!(pivot > LeastPivot * _owner.Matrix.Diagonal[row] && pivot < double.PositiveInfinity))
                return Outcome.Breakdown;
            Finish(row, ref column, Math.Sqrt(pivot), first, padded);
            entries += column.Length;
        }

        Outbox.Write(_places[0, _slots], diagonal);
        return Outcome.Done;
    }

    /// <summary>Stores w′ as the column, and leaves w − w′ behind. Returns false if it is too long.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool Round(ref Column column, Span<double> w, int lane, double share)
    {
        Span<double> diagonal = _diagonal[0, w.Length];
        double own = diagonal[lane];
        int length = _kernels.Select(w, ref diagonal[0], ref _keys[0], share, own, _keys[lane], ref _kept[0]);
        if (length > MostEntries)
            return false;
        ReadOnlySpan<int> kept = _kept[0, length];
        ReadOnlySpan<int> rowOfSlot = _rowOfSlot[0, _slots];
        Span<int> keptRows = _keptRows[0, length];
        for (int e = 0; e < kept.Length; e++)
            keptRows[e] = rowOfSlot[kept[e]];
        _kernels.Rank(keptRows, ref _ranks[0]);

        column.Address = Arena.Take(rowOfSlot[lane], Column.Bytes(length, _owner.KeepsGains));
        column.Length = (ushort)length;
        ReadOnlySpan<int> ranks = _ranks[0, length];
        Span<int> sorted = _sorted[0, length];
        Span<int> rows = column.Rows;
        Span<double> values = column.Values;
        Span<double> gains = _owner.KeepsGains ? column.Gains : default;
        for (int e = 0; e < kept.Length; e++)
        {
            int slot = kept[e];
            double threshold = share * double.MinNative(own, diagonal[slot]);
            double rounded = Math.CopySign(double.MaxNative(Math.Abs(w[slot]), threshold), w[slot]);
            sorted[ranks[e]] = slot;
            rows[ranks[e]] = keptRows[e];
            values[ranks[e]] = rounded;
            if (!gains.IsEmpty)
                gains[ranks[e]] = rounded / w[slot];
            w[slot] -= rounded;
        }

        return true;
    }

    /// <summary>As <see cref="Round"/>, with w′ = gain · w on the pattern that is there, which is smooth in A.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Regain(in Column column, Span<double> w)
    {
        ReadOnlySpan<int> rows = column.Rows;
        ReadOnlySpan<double> gains = column.Gains;
        Span<double> values = column.Values;
        Span<int> sorted = _sorted[0, rows.Length];
        for (int e = 0; e < rows.Length; e++)
        {
            sorted[e] = _slotOfRow[rows[e]];
            values[e] = gains[e] * w[sorted[e]];
            w[sorted[e]] -= values[e];
        }
    }

    /// <summary>L[:, j] = w′/√pivot. It goes out of the diagonal and the supernode's other columns at once, and to later ones by a list.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Finish(int row, ref Column column, double root, int first, int stride)
    {
        _owner.Pivots[row] = root;
        ReadOnlySpan<int> rows = column.Rows;
        ReadOnlySpan<int> slots = _sorted[0, rows.Length];
        Span<double> values = column.Values;
        Span<double> diagonal = _diagonal[0, stride];
        double scale = 1 / root;
        for (int e = 0, before = -1; e < rows.Length; e++)
        {
            values[e] *= scale;
            diagonal[slots[e]] -= values[e] * values[e];
            int patch = _order.PatchOf(rows[e]);
            Outbox.Await(patch, patch != before ? 1 : 0);
            before = patch;
        }

        for (int last = rows.Length - 1; last >= 0 && rows[last] >= first; last--)
        {
            Span<double> other = _lanes[slots[last] * stride, stride];
            double multiplier = values[last];
            for (int e = 0; e < last; e++)
                other[slots[e]] -= multiplier * values[e];
        }

        column.Left = column.Length;
        Advance(row, ref column, first);
    }

    /// <summary>Moves a column past a supernode.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Advance(int number, ref Column column, int first)
    {
        ReadOnlySpan<int> rows = column.Rows;
        int left = column.Left;
        while (left > 0 && rows[left - 1] >= first)
            left--;
        column.Left = (ushort)left;
        if (left > 0)
            Forward(number, ref column);
    }

    /// <summary>Puts a column in the list of the next supernode or patch that it has an entry in.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Forward(int number, ref Column column)
    {
        int row = column.Rows[column.Left - 1];
        if (row < _patchStart)
        {
            Outbox.Send(_order.PatchOf(row), number, ref column);
            return;
        }

        ref int head = ref _waiting[(row - _patchStart) >> _shift];
        column.Next = head;
        head = number;
    }
}
