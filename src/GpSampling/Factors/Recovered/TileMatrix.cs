using System.Diagnostics;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>What an operation on rows runs with: kernels, threads, and 1 or 16 interleaved vectors.</summary>
internal readonly record struct Engine(TileKernels Kernels, WorkerTeam Team, int Lanes);

/// <summary>Work on one tile, which writes only to that tile's rows and values.</summary>
internal interface ITileVisitor
{
    /// <param name="tile">The tile.</param>
    /// <param name="next">The tile that this thread takes afterwards.</param>
    void Visit(int tile, int next);
}

/// <summary>
/// One core cannot stream a tile as fast as it multiplies it. When two products share a tile, each therefore
/// fetches one half, 0 or 1, of the next tile, and memory is busy all the time.
/// </summary>
internal readonly record struct Upcoming(int Tile, int Half);

/// <summary>A lower triangular matrix in a <see cref="TileLayout"/>, with its products and solves. It owns no memory.</summary>
internal sealed class TileMatrix(TileLayout layout, Region<int> owners, StoredValues values)
{
    // Values in an item of work. Less than two items' worth is not worth waking a helper for.
    private const int ValuesPerItem = 1 << 15;

    public TileLayout Layout => layout;

    public Region<int> AllOwners => owners;

    public StoredValues AllValues => values;

    public Span<int> Owners(int tile, int from, int to) => Owners(layout[tile], from, to);

    /// <summary>The values of a tile for plain colours <paramref name="from"/> to <paramref name="to"/>. Double precision only.</summary>
    public Span<double> Values(int tile, int from, int to) =>
        values.Doubles[layout[tile].Value(from), (to - from) * layout.BlockSize];

    /// <summary>The value on the diagonal of a row.</summary>
    public double Pivot(int row) =>
        values[layout[row / layout.BlockSize].Value(layout.PlainColorOf(row), row % layout.BlockSize)];

    public Span<double> Rows(Region<double> x, int tile, int lanes) =>
        x[(long)tile * layout.BlockSize * lanes, layout.BlockSize * lanes];

    /// <summary>How many items of work some tiles make, with <paramref name="width"/> plain colours of each.</summary>
    private int Items(int tiles, int width) =>
        (int)
            Math.Clamp(
                (long)tiles * Math.Max(width, TileKernels.PanelWidth) * layout.BlockSize / ValuesPerItem,
                1,
                Math.Max(1, tiles)
            );

    /// <summary>Visits the tiles of some colours slab by slab, and fetches the start of each while the one before is at work.</summary>
    public void ForTiles<TVisitor>(
        int firstColor,
        int endColor,
        int width,
        TVisitor visitor,
        WorkerTeam team,
        bool visitorFetches = false
    )
        where TVisitor : ITileVisitor
    {
        int tiles = layout.FirstTile[endColor] - layout.FirstTile[firstColor];
        int slabs = Math.Min(Items(tiles, width), Math.Max(4 * team.Threads, tiles / (endColor - firstColor == 1 ? 16 : 512)));
        team.Run(
            tiles == 0 ? 0 : slabs,
            new SlabJob<TVisitor>(this, firstColor, endColor, slabs, width > 0 && !visitorFetches, visitor)
        );
    }

    /// <summary>y = L x, for one block or for two that lie one after the other.</summary>
    public void Multiply(Region<double> x, Region<double> y, Engine engine)
    {
        long block = (long)layout.Rows * engine.Lanes;
        ForTiles(
            0,
            layout.RowColors,
            layout.Colors * layout.BlockSize,
            new Multiplier(this, x, y, block, engine),
            engine.Team,
            visitorFetches: x.Length > block
        );
    }

    /// <summary>x = Lᵀ y.</summary>
    public void MultiplyTransposed(Region<double> y, Region<double> x, Engine engine)
    {
        x.Slice(0, (long)layout.Rows * engine.Lanes).Span.Clear();
        for (int color = 0; color < layout.RowColors; color++)
            AddTransposed(
                layout.FirstTile[color],
                layout.FirstTile[color + 1],
                Math.Min(color + 1, layout.Colors),
                y,
                x,
                1,
                engine
            );
    }

    /// <summary>x ← L⁻¹x on the rows of the first <paramref name="colors"/> supernodal colours. The tiles of one colour do not depend on each other.</summary>
    public void Solve(Region<double> x, int colors, Engine engine)
    {
        for (int color = 0; color < colors; color++)
            ForTiles(color, color + 1, color * layout.BlockSize, new Solver(this, x, engine, transposed: false), engine.Team);
    }

    /// <summary>x ← L⁻ᵀx on the rows of the first <paramref name="colors"/> supernodal colours.</summary>
    public void SolveTransposed(Region<double> x, int colors, Engine engine)
    {
        for (int color = colors - 1; color >= 0; color--)
        {
            ForTiles(color, color + 1, 0, new Solver(this, x, engine, transposed: true), engine.Team);
            AddTransposed(layout.FirstTile[color], layout.FirstTile[color + 1], color, x, x, -1, engine);
        }
    }

    /// <summary>
    /// x += sign · Lᵀy over a range of tiles and the first <paramref name="colors"/> supernodal colours.
    /// Threads split the colours, whose columns are disjoint, so each sum keeps its order.
    /// </summary>
    public void AddTransposed(
        int firstTile,
        int endTile,
        int colors,
        Region<double> y,
        Region<double> x,
        double sign,
        Engine engine
    )
    {
        long work = (long)(endTile - firstTile) * colors * layout.BlockSize * layout.BlockSize;
        int parts = (int)Math.Clamp(work / ValuesPerItem, 1, Math.Max(1, Math.Min(colors, engine.Team.Threads)));
        engine.Team.Run(parts, new TransposedJob(this, firstTile, endTile, colors, parts, y, x, sign, engine));
    }

    /// <summary>rows += sign · L[tile, from..to] x, or with <paramref name="transposed"/>, x += sign · L[tile, from..to]ᵀ rows.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTile(
        int tile,
        int from,
        int to,
        Span<double> x,
        Span<double> rows,
        double sign,
        in Engine engine,
        bool transposed = false,
        Upcoming? upcoming = null
    )
    {
        // Single precision is widened a cache-sized piece at a time, so one set of kernels serves both.
        Span<double> wide = stackalloc double[512];
        TileShape shape = layout[tile];
        TileKernels kernels = engine.Kernels;
        Debug.Assert(from >= 0 && to <= shape.Width, "The kernels check no bounds.");
        Debug.Assert(rows.Length == shape.BlockSize * engine.Lanes);
        if (upcoming is { Half: 1, Tile: int following })
            owners.Prefetch(layout[following].FirstOwner, Math.Min(to, shape.Far));
        for (int end; from < to; from = end)
        {
            bool far = from < shape.Far;
            end = Math.Min(far ? Math.Min(to, shape.Far) : to, values.IsSingle ? from + (wide.Length / shape.BlockSize) : to);
            ReadOnlySpan<double> part = values.Read(shape.Value(from), (end - from) * shape.BlockSize, wide);
            ReadOnlySpan<int> own = Owners(shape, from, end);
            (nint ahead, int shift) =
                upcoming is { } next && !values.IsSingle
                    ? (
                        (nint)(
                            layout[next.Tile].FirstValue + (((next.Half * to) + from) * shape.BlockSize / 2) - shape.Value(from)
                        ) * sizeof(double),
                        1
                    )
                    : (TileKernels.Ahead, 0);
            switch (far, transposed, single: engine.Lanes == 1)
            {
                case (true, false, true):
                    kernels.Multiply(part, own, x, rows, sign, ahead, shift);
                    break;
                case (true, false, false):
                    kernels.MultiplyBlock(part, own, x, rows, sign, ahead, shift);
                    break;
                case (true, true, true):
                    kernels.MultiplyTransposed(part, own, rows, x, sign);
                    break;
                case (true, true, false):
                    kernels.MultiplyBlockTransposed(part, own, rows, x, sign);
                    break;
                case (false, false, true):
                    kernels.MultiplyNear(part, own, x, rows, sign, ahead, shift);
                    break;
                case (false, false, false):
                    kernels.MultiplyNearBlock(part, own, x, rows, sign, ahead, shift);
                    break;
                case (false, true, true):
                    kernels.MultiplyNearTransposed(part, own, rows, x, sign);
                    break;
                case (false, true, false):
                    kernels.MultiplyNearBlockTransposed(part, own, rows, x, sign);
                    break;
            }
        }
    }

    private Span<int> Owners(TileShape shape, int from, int to) =>
        owners[shape.Owner(from), (int)(shape.Owner(to) - shape.Owner(from))];

    /// <summary>The kernels fetch ahead within a tile. This covers its start, which they cannot know.</summary>
    private void Prefetch(int tile, int color)
    {
        TileShape shape = layout[tile];
        values.Bytes.Prefetch(shape.Value(color) * (values.IsSingle ? sizeof(float) : sizeof(double)), 1024);
        owners.Prefetch(shape.Owner(color), color < shape.Far ? 128 : 512);
    }

    private readonly struct SlabJob<TVisitor>(
        TileMatrix matrix,
        int firstColor,
        int endColor,
        int slabs,
        bool prefetch,
        TVisitor visitor
    ) : IJob
        where TVisitor : ITileVisitor
    {
        public void Run(int item, int worker)
        {
            int waiting = -1;
            for (int color = firstColor; color < endColor; color++)
            {
                for ((int tile, int end) = matrix.Layout.Slab(color, item, slabs); tile < end; waiting = tile++)
                {
                    if (prefetch)
                        matrix.Prefetch(tile, 0);
                    if (waiting >= 0)
                        visitor.Visit(waiting, tile);
                }
            }

            if (waiting >= 0)
                visitor.Visit(waiting, waiting);
        }
    }

    private readonly struct Multiplier(TileMatrix matrix, Region<double> x, Region<double> y, long block, Engine engine)
        : ITileVisitor
    {
        public void Visit(int tile, int next)
        {
            for (int half = 0; half * block < x.Length; half++)
            {
                Span<double> rows = matrix.Rows(y.Slice(half * block, block), tile, engine.Lanes);
                rows.Clear();
                matrix.AddTile(
                    tile,
                    0,
                    matrix.Layout[tile].Width,
                    x[half * block, (int)block],
                    rows,
                    1,
                    engine,
                    upcoming: x.Length > block ? new Upcoming(next, half) : null
                );
            }
        }
    }

    private readonly struct Solver(TileMatrix matrix, Region<double> x, Engine engine, bool transposed) : ITileVisitor
    {
        [SkipLocalsInit]
        public void Visit(int tile, int next)
        {
            int size = matrix.Layout.BlockSize;
            int own = matrix.Layout.ColorOf(tile) * matrix.Layout.BlockSize;
            Span<double> rows = matrix.Rows(x, tile, engine.Lanes);
            Span<double> room = stackalloc double[TileKernels.PanelWidth * TileKernels.PanelWidth];
            x.Prefetch((long)tile * rows.Length, rows.Length);
            if (!transposed)
                matrix.AddTile(tile, 0, own, x.Span, rows, -1, engine);
            ReadOnlySpan<double> diagonal = matrix.AllValues.Read(matrix.Layout[tile].Value(own), size * size, room);
            switch (transposed, single: engine.Lanes == 1)
            {
                case (false, true):
                    engine.Kernels.Solve(diagonal, rows);
                    break;
                case (false, false):
                    engine.Kernels.SolveBlock(diagonal, rows);
                    break;
                case (true, true):
                    engine.Kernels.SolveTransposed(diagonal, rows);
                    break;
                case (true, false):
                    engine.Kernels.SolveBlockTransposed(diagonal, rows);
                    break;
            }
        }
    }

    private readonly struct TransposedJob(
        TileMatrix matrix,
        int firstTile,
        int endTile,
        int colors,
        int parts,
        Region<double> y,
        Region<double> x,
        double sign,
        Engine engine
    ) : IJob
    {
        public void Run(int item, int worker)
        {
            // Near colours cost several times as much as far ones, so each part takes its share of both.
            int size = matrix.Layout.BlockSize;
            int far = Math.Min(colors, matrix.Layout[firstTile].Far / size);
            int near = colors - far;
            int farFrom = far * item / parts * size;
            int farTo = far * (item + 1) / parts * size;
            int nearFrom = (far + (near * item / parts)) * size;
            int nearTo = (far + (near * (item + 1) / parts)) * size;
            for (int tile = firstTile; tile < endTile; tile++)
            {
                Span<double> rows = matrix.Rows(y, tile, engine.Lanes);
                matrix.Prefetch(tile, nearFrom);
                matrix.AddTile(tile, farFrom, farTo, x.Span, rows, sign, engine, transposed: true);
                if (tile + 1 < endTile)
                {
                    matrix.Prefetch(tile + 1, farFrom);
                    y.Prefetch((tile + 1L) * rows.Length, rows.Length);
                }

                matrix.AddTile(tile, nearFrom, nearTo, x.Span, rows, sign, engine, transposed: true);
            }
        }
    }
}
