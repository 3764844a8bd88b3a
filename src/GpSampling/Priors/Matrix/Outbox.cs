using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A row that a patch has reached. The value is its diagonal while the patch runs, and then the change in that.</summary>
internal record struct RowChange(int Row, double Value);

/// <summary>What one patch tells a coarser one: a list of columns that go there next, and the change in what it waits for.</summary>
internal record struct PatchMessage(int Patch, int First, int Last, int Waits);

/// <summary>All that the elimination of one patch passes on.</summary>
internal readonly record struct PatchOutput(
    Outcome Outcome,
    int FailedRow,
    long Entries,
    ArraySegment<RowChange> Rows,
    ArraySegment<PatchMessage> Messages
);

/// <summary>One thread's view of the rows that other patches may reach too. Its changes are held back until the wave ends.</summary>
internal sealed class Outbox(RoundedCholesky owner, Region<int> placeOfRow)
{
    private readonly PatchMessage[] _drafts =
    [
        .. Enumerable.Range(0, owner.Order.Patches).Select(patch => new PatchMessage(patch, Column.None, Column.None, 0)),
    ];

    private RowChange[] _rows = [];
    private PatchMessage[] _messages = [];
    private int _firstRow;
    private int _rowCount;
    private int _messageCount;

    /// <summary>Makes room for all rows and patches of a wave, so that nothing grows later.</summary>
    public void Reserve(int rows, int patches)
    {
        Grow(ref _rows, rows + Math.Min(owner.Order.Count, PanelWorker.MostSlots));
        Grow(ref _messages, (patches + 1) * _drafts.Length);
    }

    public void Clear()
    {
        _firstRow = 0;
        _rowCount = 0;
        _messageCount = 0;
    }

    /// <summary>Reads the diagonal of some rows as this patch sees it, and notes where each is kept.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Read(ReadOnlySpan<int> rows, Span<int> places, Span<double> diagonal)
    {
        Grow(ref _rows, _rowCount + rows.Length);
        Span<RowChange> known = _rows;
        Span<int> placeOf = placeOfRow.Span;
        Span<double> before = owner.Diagonal.Span;
        int count = _rowCount;
        for (int i = 0; i < rows.Length; i++)
        {
            ref int place = ref placeOf[rows[i]];
            if (place < 0)
            {
                place = count++;
                known[place] = new RowChange(rows[i], before[rows[i]]);
            }

            places[i] = place;
            diagonal[i] = known[place].Value;
        }

        _rowCount = count;
    }

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Write(ReadOnlySpan<int> places, ReadOnlySpan<double> diagonal)
    {
        Span<RowChange> known = _rows;
        for (int i = 0; i < places.Length; i++)
            known[places[i]].Value = diagonal[i];
    }

    /// <summary>Changes the number of things that a patch waits for.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Await(int patch, int change) => _drafts[patch].Waits += change;

    /// <summary>Hands a column on to a patch that waits for it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public void Send(int patch, int number, ref Column column)
    {
        ref PatchMessage draft = ref _drafts[patch];
        draft.Last = draft.First == Column.None ? number : draft.Last;
        column.Next = draft.First;
        draft.First = number;
        draft.Waits--;
    }

    /// <summary>Ends a patch. Every patch that it has a message for holds one of the rows that it reached.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public PatchOutput Seal(int own, Outcome outcome, int failedRow, long entries)
    {
        Grow(ref _messages, _messageCount + _drafts.Length);
        int firstMessage = _messageCount;
        EliminationOrder order = owner.Order;
        Span<double> before = owner.Diagonal.Span;
        var rows = new ArraySegment<RowChange>(_rows, _firstRow, _rowCount - _firstRow);
        foreach (ref RowChange change in rows.AsSpan())
        {
            placeOfRow[change.Row] = -1;
            change.Value -= before[change.Row];
            ref PatchMessage draft = ref _drafts[order.PatchOf(change.Row)];
            if (draft is { First: Column.None, Waits: 0 })
                continue;
            if (draft.Patch != own)
                _messages[_messageCount++] = draft;
            draft = draft with { First = Column.None, Waits = 0 };
        }

        _firstRow = _rowCount;
        return new PatchOutput(outcome, failedRow, entries, rows, new(_messages, firstMessage, _messageCount - firstMessage));
    }

    private static void Grow<T>(ref T[] array, int length)
    {
        if (array.Length < length)
            Array.Resize(ref array, Math.Max(length, 2 * array.Length));
    }
}
