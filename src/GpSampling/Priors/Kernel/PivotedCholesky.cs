using System.Numerics;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using static GpSampling.PanelMatrix;

namespace GpSampling;

/// <summary>
/// K + shift · I ≈ LLᵀ for a kernel's matrix K without its nugget. Each pivot is a site with much of its variance left, and moves
/// to the front, so L is a lower trapezoid. A round chooses up to 64 pivots among a few candidates, and then computes their
/// columns for all sites in one pass over L.
/// </summary>
internal sealed class PivotedCholesky : IDisposable
{
    /// <summary>What is left of a variance, once it is below this share, is rounding error.</summary>
    private const double Rounding = 32 * SmallMatrix.Epsilon;

    // A variance that falls this far below zero is the kernel's fault, and not rounding's.
    private const double MostDeficit = 1e-7;

    // A pivot with less than this of the largest share left must wait, or it would magnify rounding.
    private const double LeastPivot = 0.05;

    // Entries below this share of their pivot become zero, long before they could turn subnormal and slow.
    private const double Negligible = 1e-60;

    private const int Candidates = 2 * MostWidth;

    private readonly KernelEvaluator _kernel;
    private readonly SiteTable _table;
    private readonly WorkerTeam _team;
    private readonly double[]?[] _entries;

    // Each row's variance, and what the columns so far leave of it.
    private readonly double[] _whole;
    private readonly double[] _left;

    private NativeBlock _memory;

    /// <summary>Starts with no columns, and room for <paramref name="reserve"/> of them.</summary>
    public PivotedCholesky(Sites sites, Kernel kernel, double shift, int reserve, WorkerTeam team)
    {
        _kernel = KernelEvaluator.At(kernel, sites);
        _table = new SiteTable(kernel, sites);
        _team = team;
        _entries = new double[team.Threads][];
        SiteOfRow = [.. Enumerable.Range(0, sites.Count)];
        _whole = new double[Region<double>.Padded(sites.Count)];
        bool varies = _kernel.Columns > sites.Dimension;
        for (int row = 0; row < sites.Count; row++)
            _whole[row] = varies || row == 0 ? _table.Variance(_kernel, row) + shift : _whole[0];
        _left = [.. _whole];
        _memory = NativeBlock.Allocate(BytesFor(sites.Count, reserve));
        Lower = new PanelMatrix(sites.Count, [0], isLower: true, new StoredValues(_memory.As<byte>(), IsSingle: false));
    }

    public PanelMatrix Lower { get; private set; }

    public NativeBlock Memory => _memory;

    public int[] SiteOfRow { get; }

    public int Rank => Lower.Columns;

    /// <summary>The trace of K + shift · I − LLᵀ, which bounds its norms.</summary>
    public double Remainder { get; private set; }

    /// <summary>The squared length of the first column, which is at most ‖K + shift · I‖₂.</summary>
    public double LeastNorm { get; private set; }

    public static long BytesFor(int count, int rank) =>
        sizeof(double) * (long)rank * (count + Tile - (Math.Max(0, rank - MostWidth) / 2));

    /// <summary>The operations that a rank takes.</summary>
    public static double Work(int count, double rank) => rank * rank * (count - (2 * rank / 3));

    /// <summary>Adds columns until the rest is within a floor, or is rounding error. False if that takes more than <paramref name="most"/>.</summary>
    /// <exception cref="NotPositiveDefiniteException">The kernel is not.</exception>
    public bool Run(Floor floor, int most)
    {
        while (true)
        {
            Interruption.Check();
            (double largest, double deficit) = Survey();

            // No variance is negative, so a deficit shows how inexact the kernel's own values are.
            double noise = Math.Max(Rounding, 2 * deficit);
            bool isWithin = largest <= floor.Share && Remainder <= Math.Min(floor.Mean * _table.Count, floor.OfNorm * LeastNorm);
            if (largest <= noise || isWithin)
                return true;
            if (Rank >= most)
                return false;
            AddPanel(Choose(largest, Math.Max(noise, LeastPivot * largest), Math.Min(MostWidth, most - Rank)));
        }
    }

    public void Dispose() => _memory.Dispose();

    private double Share(int row) => _whole[row] == 0 ? 0 : _left[row] / Math.Abs(_whole[row]);

    /// <summary>The largest share of a variance that is left, and the furthest that one is below zero.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private (double Largest, double Deficit) Survey()
    {
        (double largest, double deficit, double sum) = (0, 0, 0);
        for (int row = Rank; row < _table.Count; row++)
        {
            double share = Share(row);
            if (!(share > -MostDeficit))
                throw new NotPositiveDefiniteException(
                    $"The kernel is not positive definite on these sites: once {Rank} others are known, site {SiteOfRow[row]} has the variance {_left[row]:G2}",
                    "Check that its correlation function is valid in this dimension."
                );
            largest = double.MaxNative(largest, share);
            deficit = double.MaxNative(deficit, -share);
            sum += Math.Abs(_left[row]);
        }

        Remainder = sum;
        return (largest, deficit);
    }

    /// <summary>The row with the largest share, and others drawn by their shares. The very largest alone would all lie in one gap.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private int[] Nominate(double largest, double least)
    {
        double total = 0;
        for (int row = Rank; row < _table.Count; row++)
            total += Share(row) is double share && share >= least ? share : 0;
        List<int> rows = [];
        (double sum, int drawn, bool hasLargest) = (0, 0, false);
        for (int row = Rank; row < _table.Count; row++)
        {
            double share = Share(row);
            if (share < least)
                continue;
            sum += share;
            bool isLargest = !hasLargest && share == largest;
            bool isDrawn = drawn < Candidates && sum * Candidates >= (drawn + EvenSample.Fraction(Rank + drawn)) * total;
            if (isLargest || isDrawn)
                rows.Add(row);
            hasLargest |= isLargest;
            drawn += isDrawn ? 1 : 0;
        }

        return [.. rows];
    }

    /// <summary>Continues the factor on the candidates alone. Returns the pivots, each with its whole row of L.</summary>
    private List<(int Row, double[] Values)> Choose(double largest, double least, int most)
    {
        int[] rows = Nominate(largest, least);
        var candidates = new SiteTable(_table, rows.Length);
        double[] left = Array.ConvertAll(rows, row => _left[row]);
        double[] whole = Array.ConvertAll(rows, row => _whole[row]);
        double[][] values = Array.ConvertAll(rows, _ => new double[Rank + MostWidth]);
        foreach ((int i, int row) in rows.Index())
        {
            Lower.CopyRow(row, values[i]);
            for (int column = 0; column < candidates.Columns.Length; column++)
                candidates.Columns[column][i] = _table.Columns[column][row];
        }

        var pairs = new Pairs(stackalloc double[Pairs.Doubles(_kernel.Columns)], count: (int)Region<double>.Padded(rows.Length));
        Span<double> entries = stackalloc double[Pairs.Chunk];
        Span<double> shares = stackalloc double[rows.Length];
        List<(int Row, double[] Values)> pivots = [];
        while (pivots.Count < most)
        {
            TensorPrimitives.Divide(left, whole, shares);
            int best = TensorPrimitives.IndexOfMax<double>(shares);
            if (!(shares[best] >= least))
                break;
            int known = Rank + pivots.Count;
            double root = values[best][known] = Math.Sqrt(left[best]);
            left[best] = 0;
            pivots.Add((rows[best], values[best]));
            candidates.Pair(0, rows.Length, _table, rows[best], pairs);
            _kernel.Evaluate(pairs, entries);
            for (int i = 0; i < rows.Length; i++)
            {
                if (left[i] < least * whole[i])
                    continue;

                // Lᵢₖ = (Kᵢₖ − Σⱼ Lᵢⱼ Lₖⱼ) / Lₖₖ
                double entry =
                    (entries[i] - TensorPrimitives.Dot<double>(values[i].AsSpan(0, known), values[best].AsSpan(0, known))) / root;
                values[i][known] = Math.Abs(entry) < Negligible * root ? 0 : entry;
                left[i] -= entry * entry;
            }
        }

        return pivots;
    }

    private void AddPanel(List<(int Row, double[] Values)> pivots)
    {
        int first = Rank;
        int[] rows = [.. pivots.Select(pivot => pivot.Row)];
        for (int j = 0; j < rows.Length; j++)
        {
            Swap(first + j, rows[j]);
            rows.AsSpan(j + 1).Replace(first + j, rows[j]);
        }

        Grow(rows.Length);

        // The pivots' rows of L, as blocks of 16.
        double[][] blocks = [.. rows.Chunk(Lanes).Select(_ => new double[Rank * Lanes])];
        for (int j = 0; j < rows.Length; j++)
        {
            for (int column = 0; column <= first + j; column++)
                blocks[j / Lanes][(column * Lanes) + (j % Lanes)] = pivots[j].Values[column];
        }

        int top = first / Tile * Tile;
        _team.For(_table.Count - top, Pairs.Chunk, (start, end, worker) => Extend(top + start, end - start, blocks, worker));
        for (int row = top; row < Rank; row++)
        {
            Span<double> part = Lower.Part(Lower.Panels - 1, row / Tile);
            for (int j = 0; j < rows.Length; j++)
                part[(j * Tile) + (row % Tile)] = first + j <= row ? pivots[row - first].Values[first + j] : 0;
        }

        for (int tile = 0; first == 0 && tile < Lower.Tiles; tile++)
            LeastNorm += TensorPrimitives.SumOfSquares<double>(Lower.Part(0, tile)[..Tile]);
    }

    /// <summary>Computes some rows of the last panel.</summary>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void Extend(int start, int length, double[][] blocks, int worker)
    {
        Interruption.Check();
        int panel = Lower.Panels - 1;
        int first = Lower.Starts[panel];
        int width = Lower.Width(panel);
        int padded = (int)Region<double>.Padded(length);
        Span<double> entries = _entries[worker] ??= new double[MostWidth * Pairs.Chunk];
        var pairs = new Pairs(stackalloc double[Pairs.Doubles(_kernel.Columns)], count: padded);
        for (int j = 0; j < width; j++)
        {
            _table.Pair(start, length, _table, first + j, pairs);
            _kernel.Evaluate(pairs, entries[(j * Pairs.Chunk)..]);
            entries.Slice((j * Pairs.Chunk) + length, padded - length).Clear();
        }

        TileKernels kernels = Kernels.Widest;
        Span<double> sums = stackalloc double[TileOfBlock];
        for (int row = 0; row < padded; row += Tile)
        {
            int tile = (start + row) / Tile;
            for (int done = 0; done < width; done += Lanes)
            {
                // One product explains 16 columns by all before them. Among themselves they are then solved for in turn.
                double[] block = blocks[done / Lanes];
                Span<double> columns = Lower.Part(panel, tile).Slice(done * Tile, Math.Min(Lanes, width - done) * Tile);
                sums.Clear();
                Lower.Add(tile, first + done, block, sums, 1, kernels);
                for (int lane = 0; lane < columns.Length / Tile; lane++)
                {
                    ReadOnlySpan<double> own = entries.Slice(((done + lane) * Pairs.Chunk) + row, Tile);
                    for (int slot = 0; slot < Tile; slot++)
                        columns[(lane * Tile) + slot] = own[slot] - sums[(slot * Lanes) + lane];
                }

                Substitute(columns, block.AsSpan((first + done) * Lanes), _left.AsSpan(start + row, Tile));
            }
        }
    }

    /// <summary>Solves a tile's next columns with their pivots' triangle, and takes their squares from what is left.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private static void Substitute(Span<double> columns, ReadOnlySpan<double> triangle, Span<double> left)
    {
        Span<Vector<double>> x = Profile.Vectors(columns);
        Span<Vector<double>> rest = Profile.Vectors(left);
        for (int j = 0; j < columns.Length / Tile; j++)
        {
            double pivot = triangle[(j * Lanes) + j];
            for (int part = 0; part < rest.Length; part++)
            {
                Vector<double> column = x[(j * rest.Length) + part];
                for (int i = 0; i < j; i++)
                    column -= x[(i * rest.Length) + part] * triangle[(i * Lanes) + j];
                column *= 1 / pivot;
                column &= Vector.AsVectorDouble(~Vector.LessThan(Vector.Abs(column), new Vector<double>(Negligible * pivot)));
                x[(j * rest.Length) + part] = column;
                rest[part] -= column * column;
            }
        }
    }

    private void Swap(int first, int second)
    {
        Lower.SwapRows(first, second);
        (SiteOfRow[first], SiteOfRow[second]) = (SiteOfRow[second], SiteOfRow[first]);
        foreach (double[] column in (ReadOnlySpan<double[]>)[_whole, _left, .. _table.Columns])
            (column[first], column[second]) = (column[second], column[first]);
    }

    private void Grow(int width)
    {
        var grown = new PanelMatrix(Lower.Rows, [.. Lower.Starts, Rank + width], isLower: true);
        if (grown.Length > _memory.As<double>().Length)
        {
            using NativeBlock small = _memory;
            _memory = NativeBlock.Allocate(BytesFor(Lower.Rows, Math.Min(Lower.Rows, grown.Columns * 3 / 2)));
            for (long start = 0; start < Lower.Length; start += int.MaxValue)
            {
                int length = (int)Math.Min(int.MaxValue, Lower.Length - start);
                small.As<double>()[start, length].CopyTo(_memory.As<double>()[start, length]);
            }
        }

        Lower = grown.In(new StoredValues(_memory.As<double>().Slice(0, grown.Length).Cast<byte>(), IsSingle: false));
    }

    /// <summary>What may be left: a share of each variance, a variance in the mean, and in all a share of the matrix's norm. By default nothing.</summary>
    internal readonly record struct Floor(double Share, double Mean, double OfNorm);
}
