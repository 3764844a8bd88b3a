using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>What an operation on rows runs with: kernels, threads, and 1 or 16 interleaved vectors.</summary>
internal readonly record struct Engine(TileKernels Kernels, WorkerTeam Team, int Lanes);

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
    public Span<double> Values(int tile, int from, int to) => values.Doubles[layout[tile].Value(from), (to - from) * layout.BlockSize];

    /// <summary>The value on the diagonal of a row.</summary>
    public double Pivot(int row) => values[layout[row / layout.BlockSize].Value(layout.PlainColorOf(row), row % layout.BlockSize)];

    public Span<double> Rows(Region<double> x, int tile, int lanes) => x[(long)tile * layout.BlockSize * lanes, layout.BlockSize * lanes];

    public int TilesPerItem(int width) => Math.Max(1, ValuesPerItem / (Math.Max(width, TileKernels.PanelWidth) * layout.BlockSize));

    /// <summary>y = L x.</summary>
    public void Multiply(Region<double> x, Region<double> y, Engine engine)
    {
        int chunk = TilesPerItem(layout[layout.Tiles - 1].Width);
        engine.Team.Run(WorkerTeam.Chunks(layout.Tiles, chunk), new MultiplyJob(this, x, y, chunk, engine));
    }

    /// <summary>x = Lᵀ y.</summary>
    public void MultiplyTransposed(Region<double> y, Region<double> x, Engine engine)
    {
        x.Slice(0, (long)layout.Rows * engine.Lanes).Span.Clear();
        AddTransposed(0, layout.Tiles, layout.Colors, y, x, 1, engine);
    }

    /// <summary>x ← L⁻¹x on the rows of the first <paramref name="colors"/> supernodal colours. The tiles of one colour do not depend on each other.</summary>
    public void Solve(Region<double> x, int colors, Engine engine)
    {
        for (int color = 0; color < colors; color++)
        {
            int chunk = TilesPerItem(color * layout.BlockSize);
            engine.Team.Run(WorkerTeam.Chunks(layout.FirstTile[color + 1] - layout.FirstTile[color], chunk), new SolveJob(this, x, color, chunk, engine, transposed: false));
        }
    }

    /// <summary>x ← L⁻ᵀx on the rows of the first <paramref name="colors"/> supernodal colours.</summary>
    public void SolveTransposed(Region<double> x, int colors, Engine engine)
    {
        for (int color = colors - 1; color >= 0; color--)
        {
            (int first, int end, int chunk) = (layout.FirstTile[color], layout.FirstTile[color + 1], TilesPerItem(0));
            engine.Team.Run(WorkerTeam.Chunks(end - first, chunk), new SolveJob(this, x, color, chunk, engine, transposed: true));
            AddTransposed(first, end, color, x, x, -1, engine);
        }
    }

    /// <summary>
    /// x += sign · Lᵀy over a range of tiles and the first <paramref name="colors"/> supernodal colours.
    /// Threads split the colours, whose columns are disjoint, so each sum keeps its order.
    /// </summary>
    public void AddTransposed(int firstTile, int endTile, int colors, Region<double> y, Region<double> x, double sign, Engine engine)
    {
        long work = (long)(endTile - firstTile) * colors * layout.BlockSize * layout.BlockSize;
        int parts = (int)Math.Clamp(work / ValuesPerItem, 1, Math.Max(1, Math.Min(colors, engine.Team.Threads)));
        engine.Team.Run(parts, new TransposedJob(this, firstTile, endTile, colors, parts, y, x, sign, engine));
    }

    /// <summary>rows += sign · L[tile, from..to] x, or with <paramref name="transposed"/>, x += sign · L[tile, from..to]ᵀ rows.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void AddTile(int tile, int from, int to, Span<double> x, Span<double> rows, double sign, in Engine engine, bool transposed = false)
    {
        // Single precision is widened a cache-sized piece at a time, so one set of kernels serves both.
        Span<double> wide = stackalloc double[512];
        TileShape shape = layout[tile];
        TileKernels kernels = engine.Kernels;
        for (int end; from < to; from = end)
        {
            bool far = from < shape.Far;
            end = Math.Min(far ? Math.Min(to, shape.Far) : to, values.IsSingle ? from + (wide.Length / shape.BlockSize) : to);
            ReadOnlySpan<double> part = values.Read(shape.Value(from), (end - from) * shape.BlockSize, wide);
            ReadOnlySpan<int> own = Owners(shape, from, end);
            switch (far, transposed, single: engine.Lanes == 1)
            {
                case (true, false, true): kernels.Multiply(part, own, x, rows, sign); break;
                case (true, false, false): kernels.MultiplyBlock(part, own, x, rows, sign); break;
                case (true, true, true): kernels.MultiplyTransposed(part, own, rows, x, sign); break;
                case (true, true, false): kernels.MultiplyBlockTransposed(part, own, rows, x, sign); break;
                case (false, false, true): kernels.MultiplyNear(part, own, x, rows, sign); break;
                case (false, false, false): kernels.MultiplyNearBlock(part, own, x, rows, sign); break;
                case (false, true, true): kernels.MultiplyNearTransposed(part, own, rows, x, sign); break;
                case (false, true, false): kernels.MultiplyNearBlockTransposed(part, own, rows, x, sign); break;
            }
        }
    }

    private Span<int> Owners(TileShape shape, int from, int to) => owners[shape.Owner(from), (int)(shape.Owner(to) - shape.Owner(from))];

    private ReadOnlySpan<double> Widen(int tile, int from, int to, Span<double> room) =>
        values.Read(layout[tile].Value(from), (to - from) * layout.BlockSize, room);

    private readonly struct MultiplyJob(TileMatrix matrix, Region<double> x, Region<double> y, int chunk, Engine engine) : IJob
    {
        public void Run(int item, int worker)
        {
            for (int tile = item * chunk; tile < Math.Min(matrix.Layout.Tiles, (item + 1) * chunk); tile++)
            {
                Span<double> rows = matrix.Rows(y, tile, engine.Lanes);
                rows.Clear();
                matrix.AddTile(tile, 0, matrix.Layout[tile].Width, x.Span, rows, 1, engine);
            }
        }
    }

    private readonly struct SolveJob(TileMatrix matrix, Region<double> x, int color, int chunk, Engine engine, bool transposed) : IJob
    {
        [SkipLocalsInit]
        public void Run(int item, int worker)
        {
            (int size, int first) = (matrix.Layout.BlockSize, matrix.Layout.FirstTile[color] + (item * chunk));
            Span<double> room = stackalloc double[size * size];
            for (int tile = first; tile < Math.Min(matrix.Layout.FirstTile[color + 1], first + chunk); tile++)
            {
                Span<double> rows = matrix.Rows(x, tile, engine.Lanes);
                if (!transposed)
                    matrix.AddTile(tile, 0, color * size, x.Span, rows, -1, engine);
                ReadOnlySpan<double> diagonal = matrix.Widen(tile, color * size, (color + 1) * size, room);
                if (transposed && engine.Lanes == 1)
                    engine.Kernels.SolveTransposed(diagonal, rows);
                else if (transposed)
                    engine.Kernels.SolveBlockTransposed(diagonal, rows);
                else if (engine.Lanes == 1)
                    engine.Kernels.Solve(diagonal, rows);
                else
                    engine.Kernels.SolveBlock(diagonal, rows);
            }
        }
    }

    private readonly struct TransposedJob(TileMatrix matrix, int firstTile, int endTile, int colors, int parts, Region<double> y, Region<double> x, double sign, Engine engine) : IJob
    {
        public void Run(int item, int worker)
        {
            int from = Boundary(item), to = Boundary(item + 1);
            for (int tile = firstTile; tile < endTile; tile++)
            {
                int end = Math.Min(to, matrix.Layout[tile].Width);
                if (end > from)
                    matrix.AddTile(tile, from, end, x.Span, matrix.Rows(y, tile, engine.Lanes), sign, engine, transposed: true);
            }
        }

        /// <summary>The first plain colour of a part. A near colour takes several times as long as a far one.</summary>
        private int Boundary(int part)
        {
            const int NearCost = 4;
            int size = matrix.Layout.BlockSize, far = Math.Min(colors, matrix.Layout[(firstTile + endTile) / 2].Far / size);
            int cost = (int)((far + ((long)NearCost * (colors - far))) * part / parts);
            return size * (cost <= far ? cost : far + ((cost - far) / NearCost));
        }
    }
}
