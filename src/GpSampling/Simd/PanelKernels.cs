namespace GpSampling;

/// <summary>
/// The kernels of sparse elimination, specialised by the columns of a supernode. Each row that the supernode reaches gets
/// a <i>slot</i>. Counts of slots are multiples of 8, and lists of rows have room for 16 more.
/// </summary>
[KernelContract(Narrow, Wide)]
internal abstract partial class PanelKernels : KernelContract
{
    public const int Narrow = 8;
    public const int Wide = 16;

    private static readonly PanelKernels[][] s_all = [Of(Narrow), Of(Wide)];

    public static PanelKernels For(int columns, SimdWidth width) => s_all[columns == Narrow ? 0 : 1][Place(width)];

    /// <summary>sums[slot of rows[e], lane] += values[e] · multipliers[lane]. A row whose slot is −1 gets the next. Returns the slots in use.</summary>
    public abstract int Accumulate(
        ReadOnlySpan<int> rows,
        ref double values,
        ref double multipliers,
        ref int slotOfRow,
        ref int rowOfSlot,
        int slots,
        ref double sums
    );

    /// <summary>Moves each lane of the sums into an equal share of <paramref name="columns"/>, and leaves zeros behind.</summary>
    public abstract void Turn(Span<double> sums, Span<double> columns);

    /// <summary>
    /// Lists the slots with |w| &gt; u·t, for the threshold t = share · min(pivot, diagonal) and the coin u, which is the
    /// fraction of the product of two keys. Returns their number.
    /// </summary>
    public abstract int Select(
        ReadOnlySpan<double> column,
        ref double diagonal,
        ref double keys,
        double share,
        double pivot,
        double key,
        ref int kept
    );

    /// <summary>Adds the entries of one kind to the diagonal, and returns their sum.</summary>
    public abstract double Lump(ReadOnlySpan<double> column, ref double diagonal, ref double kinds, double kind);

    /// <summary>The place of each of some distinct rows in ascending order.</summary>
    public abstract void Rank(ReadOnlySpan<int> rows, ref int ranks);

    private static PanelKernels[] Of(int size) => AtEveryWidth(width => Create(width, size));
}
