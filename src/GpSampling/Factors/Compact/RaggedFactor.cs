using System.Numerics.Tensors;
using System.Runtime.CompilerServices;

namespace GpSampling;

/// <summary>Rows of different lengths. Row i takes the places from <c>Starts</c>[i] up to <c>Starts</c>[i + 1]. Its last column is i.</summary>
internal readonly record struct RaggedPattern(Region<long> Starts, Region<int> Columns)
{
    public int Rows => (int)Starts.Length - 1;

    /// <summary>The columns of a row, with the row itself last.</summary>
    public Span<int> this[int row] => Columns[Starts[row], Length(row)];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public int Length(int row) => (int)(Starts[row + 1] - Starts[row]);

    /// <summary>The most neighbours that a row has.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public int MostNeighbors()
    {
        int most = 1;
        for (int row = 0; row < Rows; row++)
            most = Math.Max(most, Length(row));
        return most - 1;
    }

    /// <summary>Makes one block for a pattern with the given row lengths, and for its values. Columns and values are left to fill.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public static NativeBlock Allocate(
        ReadOnlySpan<int> lengths,
        int bytesPerValue,
        out RaggedPattern pattern,
        out Region<byte> values
    )
    {
        long total = 0;
        foreach (int length in lengths)
            total += length;
        long startBytes = (lengths.Length + 1L) * sizeof(long);
        var block = NativeBlock.Allocate(
            Region<byte>.Padded(startBytes) + Region<byte>.Padded(total * sizeof(int)) + (total * bytesPerValue)
        );
        values = block.As<byte>();
        Region<long> starts = Region<byte>.Take(ref values, startBytes).Cast<long>();
        pattern = new RaggedPattern(starts, Region<byte>.Take(ref values, total * sizeof(int)).Cast<int>());
        starts[0] = 0;
        for (int row = 0; row < lengths.Length; row++)
            starts[row + 1] = starts[row] + lengths[row];
        return block;
    }
}

/// <summary>A swept factor whose rows differ in length, in the basis of points or of averages.</summary>
internal sealed class RaggedFactor(
    Sites sites,
    NativeBlock memory,
    int[] rowOfSite,
    RaggedPattern pattern,
    StoredValues values,
    Averages? averages
) : SweptFactor(sites, memory, rowOfSite)
{
    public int MostNeighbors { get; } = pattern.MostNeighbors();

    public RaggedPattern Pattern => pattern;

    public override StoredValues Values => values;

    public override Averages? Averages => averages;

    /// <summary>An empty factor whose rows have the given lengths.</summary>
    public static RaggedFactor Allocate(Sites sites, int[] rowOfSite, ReadOnlySpan<int> lengths, Averages? averages)
    {
        NativeBlock block = RaggedPattern.Allocate(lengths, sizeof(double), out RaggedPattern pattern, out Region<byte> bytes);
        return new RaggedFactor(sites, block, rowOfSite, pattern, new StoredValues(bytes, IsSingle: false), averages);
    }

    /// <summary>An empty factor with this one's rows.</summary>
    public RaggedFactor WithSamePattern()
    {
        RaggedFactor copy = Allocate(Sites.Repeat(UnknownsPerSite), RowOfSite, Lengths(), averages);
        for (int row = 0; row < Count; row++)
            pattern[row].CopyTo(copy.Pattern[row]);
        return copy;
    }

    /// <summary>A factor on the same memory, which lives until both are disposed.</summary>
    public RaggedFactor Share()
    {
        var copy = new RaggedFactor(
            Sites.Repeat(UnknownsPerSite),
            NativeBlock.Allocate(0).Holding(Memory),
            RowOfSite,
            pattern,
            values,
            averages
        );
        copy.Precision = Precision;
        copy.On(Sites, UnknownsPerSite).Complete(Report);
        return copy;
    }

    /// <summary>The values of a row, to be written. Double precision only.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Span<double> ValuesOf(int row) => values.Doubles[pattern.Starts[row], pattern.Length(row)];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override ReadOnlySpan<double> Row(int row, Span<double> room, out ReadOnlySpan<int> near)
    {
        near = pattern[row][..^1];
        return values.Read(pattern.Starts[row], near.Length + 1, room);
    }

    /// <summary>Multiplies the covariance by a factor.</summary>
    public void Scale(double variance, WorkerTeam team) => team.For(Count, 4096, (start, end, _) =>
        {
            Span<double> part = values.Doubles[pattern.Starts[start], (int)(pattern.Starts[end] - pattern.Starts[start])];
            TensorPrimitives.Multiply(part, 1 / Math.Sqrt(variance), part);
        });

    public override ReadOnlySpan<int> NeighborsOf(int row) => pattern[row][..^1];

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public override double Pivot(int row) => values[pattern.Starts[row + 1] - 1];

    public override void Sweep(Region<double> x, int lanes, bool solve, bool transposed, SimdWidth simd)
    {
        RowKernels kernels = RowKernels.For(simd);
        if (averages is null)
        {
            Sweep(x.Span, 0, Count, lanes, solve, transposed, kernels);
            return;
        }

        // Whitening rotates a level and then sweeps it, from fine to coarse. Its inverse and its transpose go back.
        bool coarseFirst = solve != transposed;
        for (int step = 0; step < averages.LevelEnds.Length; step++)
        {
            int level = coarseFirst ? step : averages.LevelEnds.Length - 1 - step;
            if (!coarseFirst)
                averages.Rotate(level, x, lanes, undo: false);
            Sweep(x.Span, averages.LevelStart(level), averages.LevelEnds[level], lanes, solve, transposed, kernels);
            if (coarseFirst)
                averages.Rotate(level, x, lanes, undo: true);
        }
    }

    private protected override Factor Narrow()
    {
        NativeBlock block = RaggedPattern.Allocate(Lengths(), sizeof(float), out RaggedPattern copy, out Region<byte> bytes);
        for (int row = 0; row < Count; row++)
            pattern[row].CopyTo(copy[row]);
        return new RaggedFactor(
            Sites.Repeat(UnknownsPerSite),
            block,
            RowOfSite,
            copy,
            values.NarrowInto(bytes.Cast<float>()),
            averages
        );
    }

    private int[] Lengths() => [.. Enumerable.Range(0, Count).Select(pattern.Length)];

    /// <summary>Sweeps some rows alone.</summary>
    [SkipLocalsInit]
    public void Sweep(Span<double> x, int start, int end, int lanes, bool solve, bool transposed, RowKernels kernels)
    {
        Span<double> room = stackalloc double[ValuesPerSweep];
        int rowsPerPiece = ValuesPerSweep / (MostNeighbors + 1);
        int pieces = WorkerTeam.Chunks(end - start, rowsPerPiece);
        for (int piece = 0; piece < pieces; piece++)
        {
            int first = start + (rowsPerPiece * (solve != transposed ? piece : pieces - 1 - piece));
            ReadOnlySpan<long> starts = pattern.Starts[first, Math.Min(rowsPerPiece, end - first) + 1];
            ReadOnlySpan<double> part = values.Read(starts[0], (int)(starts[^1] - starts[0]), room);
            ReadOnlySpan<int> near = pattern.Columns[starts[0], part.Length];
            switch (transposed, single: lanes == 1)
            {
                case (false, true):
                    kernels.Sweep(part, near, first, starts, x, solve);
                    break;
                case (false, false):
                    kernels.SweepBundle(part, near, first, starts, x, solve);
                    break;
                case (true, true):
                    kernels.SweepTransposed(part, near, first, starts, x, solve);
                    break;
                case (true, false):
                    kernels.SweepBundleTransposed(part, near, first, starts, x, solve);
                    break;
            }
        }
    }
}
