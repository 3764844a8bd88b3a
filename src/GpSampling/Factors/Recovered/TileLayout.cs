using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>
/// The shape of a recovered factor. Tiles of B rows are ordered by supernodal colour, and supernodal colour g stands
/// for the plain colours gB to gB + B − 1. A tile has B values for each plain colour up to its own, so it ends with its diagonal block.
/// </summary>
/// <remarks>
/// Members of a much coarser colour lie far apart compared with a tile, so its B rows share one owner. For the last
/// few colours that would misplace large values, so there, in the <i>near</i> part, each row has its own owner.
/// </remarks>
internal sealed class TileLayout
{
    private readonly TileShape[] _firstOfColor;
    private readonly int[] _colorOfTile;

    /// <param name="blockSize">B.</param>
    /// <param name="firstTile">The first tile of each supernodal colour, and at the end the number of tiles.</param>
    /// <param name="colors">The supernodal colours whose columns are kept: fewer than all in a low-rank factor.</param>
    /// <param name="nearColors">How many supernodal colours before a tile's own are near.</param>
    public TileLayout(int blockSize, int[] firstTile, int colors, int nearColors)
    {
        BlockSize = blockSize;
        FirstTile = firstTile;
        Colors = colors;
        NearColors = nearColors;
        _firstOfColor = new TileShape[firstTile.Length - 1];
        _colorOfTile = new int[Tiles];
        for (int color = 0; color < _firstOfColor.Length; color++)
        {
            // The near part starts at a panel's edge, so that a panel is wholly near or wholly far.
            int width = Math.Min(color + 1, colors) * blockSize;
            int tiles = firstTile[color + 1] - firstTile[color];
            int far =
                nearColors == 0
                    ? width
                    : Math.Min(
                        width,
                        Math.Max(0, color - nearColors) * blockSize / TileKernels.PanelWidth * TileKernels.PanelWidth
                    );
            _colorOfTile.AsSpan(firstTile[color], tiles).Fill(color);
            _firstOfColor[color] = new TileShape(Values, Owners, far, width, blockSize);
            Values += (long)tiles * width * blockSize;
            Owners += tiles * (long)_firstOfColor[color].OwnerCount;
        }
    }

    public int BlockSize { get; }

    public int[] FirstTile { get; }

    public int Colors { get; }

    public int NearColors { get; }

    /// <summary>The supernodal colours of the rows.</summary>
    public int RowColors => FirstTile.Length - 1;

    public int Tiles => FirstTile[^1];

    public int Rows => Tiles * BlockSize;

    public long Values { get; }

    public long Owners { get; }

    public TileShape this[int tile]
    {
        [MethodImpl(MethodImplOptions.AggressiveInlining)]
        get
        {
            int color = _colorOfTile[tile];
            long before = tile - FirstTile[color];
            ref readonly TileShape first = ref _firstOfColor[color];
            return new TileShape(
                first.FirstValue + (before * first.Width * BlockSize),
                first.FirstOwner + (before * first.OwnerCount),
                first.Far,
                first.Width,
                BlockSize
            );
        }
    }

    /// <summary>
    /// One of <paramref name="slabs"/> equal parts of a colour's tiles. Every colour lists its tiles in the same spatial
    /// order, so one slab of all colours is a compact region, whose tiles share most of their owners.
    /// </summary>
    public (int First, int End) Slab(int color, int slab, int slabs)
    {
        long count = FirstTile[color + 1] - FirstTile[color];
        return (FirstTile[color] + (int)(count * slab / slabs), FirstTile[color] + (int)(count * (slab + 1) / slabs));
    }

    public int ColorOf(int tile) => _colorOfTile[tile];

    public int PlainColorOf(int row) => (_colorOfTile[row / BlockSize] * BlockSize) + (row % BlockSize);
}

/// <summary>Where one tile lies. Its plain colours below <paramref name="Far"/> have one owner each, and the others up to <paramref name="Width"/> have B.</summary>
internal readonly record struct TileShape(long FirstValue, long FirstOwner, int Far, int Width, int BlockSize)
{
    public int OwnerCount => Far + ((Width - Far) * BlockSize);

    public long Value(int color, int slot = 0) => FirstValue + ((long)color * BlockSize) + slot;

    public long Owner(int color, int slot = 0) =>
        FirstOwner + (color < Far ? color : Far + ((long)(color - Far) * BlockSize) + slot);
}
