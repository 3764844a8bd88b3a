using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// A dense matrix as panels of up to 64 columns, so that it grows without moving. A panel is one tile of 8 rows after another,
/// and a tile one column after another. A lower trapezoid leaves out the tiles above its diagonal. Rows beyond the last are zero.
/// </summary>
internal sealed class PanelMatrix
{
    public const int Tile = KernelFamily.DefaultBlockSize;
    public const int Lanes = TileKernels.PanelWidth;
    public const int MostWidth = 64;

    /// <summary>The values in the 8 rows of a block that face one tile.</summary>
    public const int TileOfBlock = Tile * Lanes;

    private static readonly int[] s_owners = [.. Enumerable.Range(0, MostWidth)];

    private readonly bool _isLower;
    private readonly long[] _offsets;

    /// <summary>Panel p has the columns from starts[p] to starts[p + 1].</summary>
    public PanelMatrix(int rows, int[] starts, bool isLower, StoredValues values = default)
    {
        Rows = rows;
        Starts = starts;
        Values = values;
        _isLower = isLower;
        _offsets = new long[starts.Length];
        for (int panel = 0; panel < Panels; panel++)
            _offsets[panel + 1] = Offset(panel, Tiles);
    }

    public static KernelFamily Kernels { get; } = KernelFamily.ForDimension(1);

    public int Rows { get; }

    public int[] Starts { get; }

    public StoredValues Values { get; }

    public int Columns => Starts[^1];

    public int Panels => Starts.Length - 1;

    public int Tiles => WorkerTeam.Chunks(Rows, Tile);

    /// <summary>The values that the layout takes.</summary>
    public long Length => _offsets[^1];

    /// <summary>The layout of a full matrix.</summary>
    public static PanelMatrix Full(int rows, int columns) =>
        new(
            rows,
            [.. Enumerable.Range(0, WorkerTeam.Chunks(columns, MostWidth)).Select(panel => panel * MostWidth), columns],
            isLower: false
        );

    /// <summary>The same layout, on the first of some values.</summary>
    public PanelMatrix In(StoredValues values) => new(Rows, Starts, _isLower, values);

    public int Width(int panel) => Starts[panel + 1] - Starts[panel];

    public int FirstTile(int panel) => _isLower ? Starts[panel] / Tile : 0;

    /// <summary>A tile of a panel, to write into.</summary>
    public Span<double> Part(int panel, int tile) => Values.Doubles[Offset(panel, tile), Width(panel) * Tile];

    /// <summary>The 8 values of a column in a tile: in place, or in <paramref name="room"/>. Beyond the matrix they are zero.</summary>
    public ReadOnlySpan<double> Column(int tile, int column, Span<double> room)
    {
        int found = Starts.AsSpan().BinarySearch(column);
        int panel = found >= 0 ? found : ~found - 1;
        if (panel < Panels && FirstTile(panel) <= tile)
            return Values.Read(Offset(panel, tile) + ((column - Starts[panel]) * Tile), Tile, room);
        room.Clear();
        return room[..Tile];
    }

    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void CopyRow(int row, Span<double> target)
    {
        Span<double> room = stackalloc double[MostWidth * Tile];
        (int tile, int slot) = Math.DivRem(row, Tile);
        int column = 0;
        for (int panel = 0; panel < Panels && FirstTile(panel) <= tile; panel++)
        {
            ReadOnlySpan<double> part = Values.Read(Offset(panel, tile), Width(panel) * Tile, room);
            for (int at = slot; at < part.Length; at += Tile)
                target[column++] = part[at];
        }

        target[column..Columns].Clear();
    }

    /// <summary>Exchanges two rows that every panel holds.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void SwapRows(int first, int second)
    {
        for (int panel = 0; panel < Panels; panel++)
        {
            Span<double> a = Part(panel, first / Tile)[(first % Tile)..];
            Span<double> b = Part(panel, second / Tile)[(second % Tile)..];
            for (int at = 0; at < Width(panel) * Tile; at += Tile)
                (a[at], b[at]) = (b[at], a[at]);
        }
    }

    /// <summary>rows += sign · A[tile, ..columns] · x, for a block x.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Add(int tile, int columns, ReadOnlySpan<double> x, Span<double> rows, double sign, TileKernels kernels)
    {
        Span<double> room = stackalloc double[MostWidth * Tile];
        for (int panel = 0; panel < Panels && Starts[panel] < columns && FirstTile(panel) <= tile; panel++)
        {
            int width = Math.Min(Width(panel), columns - Starts[panel]);
            kernels.MultiplyBlock(
                Values.Read(Offset(panel, tile), width * Tile, room),
                s_owners.AsSpan(0, width),
                x.Slice(Starts[panel] * Lanes, width * Lanes),
                rows[..TileOfBlock],
                sign,
                ahead: Width(panel) * Tile * sizeof(double),
                shift: 0
            );
        }
    }

    /// <summary>x += sign · A[tile, ..columns]ᵀ · rows, within one panel.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTransposed(
        int panel,
        int tile,
        int columns,
        ReadOnlySpan<double> rows,
        Span<double> x,
        double sign,
        TileKernels kernels
    )
    {
        int width = Math.Min(Width(panel), columns - Starts[panel]);
        if (width <= 0)
            return;
        Span<double> room = stackalloc double[MostWidth * Tile];
        kernels.MultiplyBlockTransposed(
            Values.Read(Offset(panel, tile), width * Tile, room),
            s_owners.AsSpan(0, width),
            rows[..TileOfBlock],
            x.Slice(Starts[panel] * Lanes, width * Lanes),
            sign
        );
    }

    /// <summary>Writes one panel's rows of Aᵀy, for a block y.</summary>
    public void Project(int panel, ReadOnlySpan<double> y, Span<double> x, TileKernels kernels)
    {
        x.Slice(Starts[panel] * Lanes, Width(panel) * Lanes).Clear();
        for (int tile = FirstTile(panel); tile < Tiles; tile++)
            AddTransposed(panel, tile, Columns, y[(tile * TileOfBlock)..], x, 1, kernels);
    }

    /// <summary>x ← A⁻¹x or A⁻ᵀx for a block, if A is a square lower triangle.</summary>
    public void Solve(Span<double> x, bool transposed, TileKernels kernels)
    {
        Span<double> diagonal = stackalloc double[Tile * Tile];
        for (int step = 0; step < Tiles; step++)
        {
            int tile = transposed ? Tiles - 1 - step : step;
            Span<double> rows = x.Slice(tile * TileOfBlock, TileOfBlock);
            for (int slot = 0; slot < Tile; slot++)
            {
                Span<double> column = diagonal.Slice(slot * Tile, Tile);
                Column(tile, (tile * Tile) + slot, column).CopyTo(column);
                column[slot] = (tile * Tile) + slot < Rows ? column[slot] : 1;
            }

            if (transposed)
            {
                kernels.SolveBlockTransposed(diagonal, rows);
                for (int panel = 0; panel < Panels; panel++)
                    AddTransposed(panel, tile, tile * Tile, rows, x, -1, kernels);
            }
            else
            {
                Add(tile, tile * Tile, x, rows, -1, kernels);
                kernels.SolveBlock(diagonal, rows);
            }
        }
    }

    private long Offset(int panel, int tile) => _offsets[panel] + ((long)(tile - FirstTile(panel)) * Width(panel) * Tile);
}
