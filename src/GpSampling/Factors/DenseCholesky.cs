using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>A symmetric matrix that is computed as it is factored.</summary>
internal interface IDenseEntries
{
    /// <summary>Writes 16 interleaved columns from <paramref name="first"/> on, down to the end of their square on the diagonal. Padding gets zero.</summary>
    /// <param name="item">Differs between calls that run at once, and is below <see cref="DenseCholesky.AtOnce"/>.</param>
    /// <param name="first">The first column.</param>
    /// <param name="block">Receives them.</param>
    void Fill(int item, int first, Span<double> block);
}

/// <summary>
/// The exact factor of a dense matrix, in the tile layout with one tile a colour, so that it runs on the generated
/// panel kernels. The order is padded to whole blocks with the identity.
/// </summary>
internal sealed class DenseCholesky : IDisposable
{
    public const int Lanes = TileKernels.PanelWidth;
    private const int Tile = KernelFamily.DefaultBlockSize;

    // More blocks at once would leave too much of the work between them to one thread.
    private const int MostAtOnce = 8;

    // Below this many rows, a block of a kernel is done before another thread has taken it up.
    private const int FewRows = 64;

    private readonly NativeBlock _values;
    private readonly NativeBlock _owners;
    private readonly TileMatrix _lower;
    private readonly Engine _engine;

    public DenseCholesky(int count, WorkerTeam team)
    {
        Blocks = WorkerTeam.Chunks(count, Lanes);
        var layout = new TileLayout(Tile, [.. Enumerable.Range(0, (Order / Tile) + 1)], Order / Tile, nearColors: 0);
        AtOnce = Math.Min(team.Threads, MostAtOnce);
        long scratch = (long)AtOnce * BlockLength;
        _values = NativeBlock.Allocate((scratch + layout.Values) * sizeof(double));
        _owners = NativeBlock.Allocate(layout.Owners * sizeof(int));
        _values.Holding(_owners);
        _lower = new TileMatrix(
            layout,
            _owners.As<int>(),
            new StoredValues(_values.As<double>().Slice(scratch, layout.Values).Cast<byte>(), IsSingle: false)
        );
        _engine = new Engine(KernelFamily.ForDimension(1).Widest, team, Lanes);
        for (int tile = 0; tile < layout.Tiles; tile++)
        {
            Span<int> owners = _lower.Owners(tile, 0, (tile + 1) * Tile);
            for (int column = 0; column < owners.Length; column++)
                owners[column] = column;
        }
    }

    public int Blocks { get; }

    /// <summary>The most blocks that threads fill at once.</summary>
    public int AtOnce { get; }

    public int Order => Blocks * Lanes;

    /// <summary>The length of a block: 16 interleaved columns.</summary>
    public int BlockLength => Order * Lanes;

    public double LogDeterminant { get; private set; }

    /// <summary>
    /// Fills a block with the kernel between the first <paramref name="count"/> rows and 16 consecutive sites of
    /// another table, and if asked, blocks <paramref name="stride"/> apart with its derivatives. Padding gets zero.
    /// </summary>
    [SkipLocalsInit]
    public static void Evaluate(
        KernelEvaluator kernel,
        SiteTable rows,
        int count,
        SiteTable columns,
        int firstColumn,
        Span<double> block,
        Region<double> gradients = default,
        long stride = 0
    )
    {
        Span<double> differences = stackalloc double[Pairs.Doubles(kernel.Columns)];
        int derivatives = stride > 0 ? kernel.Gradients : 0;
        Span<double> values = stackalloc double[(1 + derivatives) * Pairs.Chunk];
        for (int output = 0; output <= derivatives; output++)
            (output == 0 ? block : gradients[(output - 1) * stride, block.Length]).Clear();
        for (int start = 0; start < count; start += Pairs.Chunk)
        {
            int length = Math.Min(Pairs.Chunk, count - start);
            var pairs = new Pairs(differences, count: (int)Region<double>.Padded(length));
            for (int lane = 0; lane < Math.Min(Lanes, columns.Count - firstColumn); lane++)
            {
                rows.Pair(start, length, columns, firstColumn + lane, pairs);
                kernel.Evaluate(pairs, values, values[Pairs.Chunk..], Pairs.Chunk);
                for (int output = 0; output <= derivatives; output++)
                {
                    Span<double> target = output == 0 ? block : gradients[(output - 1) * stride, block.Length];
                    for (int i = 0; i < length; i++)
                        target[((start + i) * Lanes) + lane] = values[(output * Pairs.Chunk) + i];
                }
            }
        }
    }

    /// <summary>Factors a kernel's matrix, with its nugget and any further noise on the diagonal.</summary>
    public int Factor(KernelEvaluator kernel, SiteTable sites, double[]? noise) =>
        Factor(new KernelEntries(kernel, sites, noise), sites.Count);

    /// <summary>Factors a matrix of up to the planned size, a block of 16 rows at a time. Returns the row of a pivot that was lost, or −1.</summary>
    /// <remarks>Threads each solve a block against the rows that are finished. One then completes them in turn, so no sum depends on their number.</remarks>
    public int Factor<TEntries>(TEntries entries, int size)
        where TEntries : IDenseEntries
    {
        LogDeterminant = 0;
        for (int done = 0, blocks = WorkerTeam.Chunks(size, Lanes); done < blocks; done += AtOnce)
        {
            int count = Math.Min(AtOnce, blocks - done);
            _engine.Team.Run(
                count,
                new StartJob<TEntries>(this, entries, done),
                parallel: entries is not KernelEntries || done * Lanes >= FewRows
            );
            for (int item = 0; item < count; item++)
            {
                int block = done + item;
                Region<double> x = Scratch(item);
                SolveTiles(x, done, block);
                int lost = Complete(x, block * Lanes, size);
                if (lost >= 0)
                    return lost;
            }
        }

        return -1;
    }

    /// <summary>Applies L⁻¹ to the rows of a block that lie in the first <paramref name="blocks"/> blocks, on the calling thread.</summary>
    public void Solve(Region<double> block, int blocks) => _lower.Solve(block, blocks * Lanes / Tile, _engine);

    /// <summary>Applies L⁻ᵀ to a block, or to its rows in the first <paramref name="blocks"/> blocks if the rest are zero.</summary>
    public void SolveTransposed(Region<double> block, int? blocks = null) =>
        _lower.SolveTransposed(block, (blocks ?? Blocks) * Lanes / Tile, _engine);

    /// <summary>Fills a block with 16 columns of (LLᵀ)⁻¹, from their diagonal down. The rows above play no part in those.</summary>
    public void InverseColumns(int block, Region<double> x)
    {
        int first = block * Lanes;
        x.Span.Clear();
        for (int lane = 0; lane < Lanes; lane++)
            x[((first + lane) * Lanes) + lane] = 1;
        for (int tile = first / Tile; tile < Order / Tile; tile++)
        {
            _lower.AddTile(tile, first, tile * Tile, x.Span, _lower.Rows(x, tile, Lanes), -1, _engine);
            _engine.Kernels.SolveBlock(Diagonal(tile), _lower.Rows(x, tile, Lanes));
        }

        for (int tile = (Order / Tile) - 1; tile >= first / Tile; tile--)
        {
            _engine.Kernels.SolveBlockTransposed(Diagonal(tile), _lower.Rows(x, tile, Lanes));
            _lower.AddTile(tile, first, tile * Tile, x.Span, _lower.Rows(x, tile, Lanes), -1, _engine, transposed: true);
        }
    }

    /// <summary>Applies L⁻¹ to whole columns. Each result has <see cref="Order"/> elements. With <paramref name="transposed"/> it is L⁻ᵀ.</summary>
    public void Whiten(double[][] columns, double[][] whitened, Region<double> block, bool transposed = false)
    {
        for (int first = 0; first < columns.Length; first += Lanes)
        {
            Span<double> rows = block[0, BlockLength];
            rows.Clear();
            for (int column = first; column < Math.Min(columns.Length, first + Lanes); column++)
            {
                for (int i = 0; i < columns[column].Length; i++)
                    rows[(i * Lanes) + column - first] = columns[column][i];
            }

            if (transposed)
                SolveTransposed(block);
            else
                Solve(block, Blocks);
            for (int column = first; column < Math.Min(columns.Length, first + Lanes); column++)
            {
                for (int i = 0; i < Order; i++)
                    whitened[column][i] = rows[(i * Lanes) + column - first];
            }
        }
    }

    public NativeBlock.Lease Acquire() => _values.Acquire(this);

    public void Dispose()
    {
        _values.Dispose();
        _owners.Dispose();
    }

    private Region<double> Scratch(int item) => _values.As<double>().Slice((long)item * BlockLength, BlockLength);

    /// <summary>Forward substitution, over the rows of some blocks.</summary>
    private void SolveTiles(Region<double> x, int fromBlock, int toBlock)
    {
        for (int tile = fromBlock * Lanes / Tile; tile < toBlock * Lanes / Tile; tile++)
        {
            Subtract(tile, x);
            _engine.Kernels.SolveBlock(Diagonal(tile), _lower.Rows(x, tile, Lanes));
        }
    }

    /// <summary>Stores a solved block as rows of L, and factors its square on the diagonal. Returns the row of a lost pivot, or −1.</summary>
    private int Complete(Region<double> x, int first, int count)
    {
        Span<double> entries = stackalloc double[Lanes];
        for (int lane = 0; lane < Lanes; lane++)
        {
            int row = first + lane;
            x[(row * Lanes) + lane] += row < count ? 0 : 1;
            entries[lane] = x[(row * Lanes) + lane];
        }

        for (int lane = 0; lane < Lanes; lane += Tile)
        {
            int start = first + lane;
            int tile = start / Tile;
            Span<double> values = _lower.Values(tile, 0, start + Tile);
            Span<double> rows = _lower.Rows(x, tile, Lanes);
            Span<double> diagonal = values[(start * Tile)..];
            for (int column = 0; column < start; column++)
                x[(column * Lanes) + lane, Tile].CopyTo(values[(column * Tile)..]);
            Subtract(tile, x);
            for (int column = 0; column < Tile; column++)
                rows.Slice((column * Lanes) + lane, Tile).CopyTo(diagonal[(column * Tile)..]);
            int failed = _engine.Kernels.Cholesky(diagonal);
            for (int slot = 0; slot < Tile; slot++)
            {
                double pivot = diagonal[slot * (Tile + 1)];
                if (slot == failed || pivot * pivot <= TileKernels.LeastPivot * entries[lane + slot])
                    return start + slot;
                LogDeterminant += 2 * Math.Log(pivot);
            }

            _engine.Kernels.SolveBlock(diagonal, rows);
        }

        return -1;
    }

    private Span<double> Diagonal(int tile) => _lower.Values(tile, tile * Tile, (tile + 1) * Tile);

    /// <summary>
    /// Takes from a tile's rows what the earlier columns explain. A long sum is rounded at its full size at every term, which
    /// can make a nearly singular matrix singular. So the first columns, which explain most, are taken out a few at a time.
    /// </summary>
    private void Subtract(int tile, Region<double> x)
    {
        for (int from = 0, to; from < tile * Tile; from = to)
        {
            to = Math.Min(tile * Tile, from < 8 * Tile ? from + Tile : 4 * from);
            _lower.AddTile(tile, from, to, x.Span, _lower.Rows(x, tile, Lanes), -1, _engine);
        }
    }

    private readonly struct KernelEntries(KernelEvaluator kernel, SiteTable sites, double[]? noise) : IDenseEntries
    {
        public void Fill(int item, int first, Span<double> block)
        {
            int end = Math.Min(sites.Count, first + Lanes);
            Evaluate(kernel, sites, end, sites, first, block);
            for (int row = first; row < end; row++)
                block[(row * Lanes) + row - first] += kernel.Nugget + (noise?[row] ?? 0);
        }
    }

    /// <summary>Evaluates one of the next blocks, and solves it against the <paramref name="done"/> blocks that are finished.</summary>
    private readonly struct StartJob<TEntries>(DenseCholesky owner, TEntries entries, int done) : IJob
        where TEntries : IDenseEntries
    {
        public void Run(int item, int worker)
        {
            int first = (done + item) * Lanes;
            Region<double> x = owner.Scratch(item);
            entries.Fill(item, first, x[0, (first + Lanes) * Lanes]);
            owner.SolveTiles(x, 0, done);
        }
    }
}
