namespace GpSampling;

/// <summary>Copies up to eight vectors, times a scale, into columns of a table whose rows are in a factor's order.</summary>
internal readonly ref struct TableJob : IJob
{
    // Enough that copying an item outlasts handing it out.
    private const int RowsPerItem = 4096;

    private readonly ReadOnlySpan<double> _vectors;
    private readonly int[] _rowOfUnknown;
    private readonly Region<double> _table;
    private readonly int _firstColumn;
    private readonly double _scale;

    private TableJob(ReadOnlySpan<double> vectors, int[] rowOfUnknown, Region<double> table, int firstColumn, double scale)
    {
        _vectors = vectors;
        _rowOfUnknown = rowOfUnknown;
        _table = table;
        _firstColumn = firstColumn;
        _scale = scale;
    }

    /// <summary>Fills eight columns. Those without a vector get zero.</summary>
    public static void Copy(
        ReadOnlySpan<double> vectors,
        int[] rowOfUnknown,
        Region<double> table,
        int firstColumn,
        double scale,
        WorkerTeam team
    ) =>
        team.Run(
            WorkerTeam.Chunks(rowOfUnknown.Length, RowsPerItem),
            new TableJob(vectors, rowOfUnknown, table, firstColumn, scale)
        );

    public void Run(int item, int worker)
    {
        const int Ahead = 16;
        int size = _rowOfUnknown.Length;
        int count = _vectors.Length / size;
        long stride = _table.Length / size;
        for (int i = item * RowsPerItem; i < Math.Min(size, (item + 1) * RowsPerItem); i++)
        {
            _table.Prefetch((_rowOfUnknown[Math.Min(size - 1, i + Ahead)] * stride) + _firstColumn, 1);
            Span<double> line = _table[(_rowOfUnknown[i] * stride) + _firstColumn, LoadSet.Block];
            for (int v = 0; v < line.Length; v++)
                line[v] = v < count ? _scale * _vectors[(v * size) + i] : 0;
        }
    }
}
