using System.Buffers;
using System.Numerics.Tensors;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>
/// Covariances of a few linear functionals w of a swept factor's field, one in each lane. They are inner products of
/// y = U⁻ᵀw, which is zero outside the ancestors of w in the neighbour graph, so only those rows are visited.
/// </summary>
internal ref struct AncestorWalk
{
    /// <summary>Functionals that are best walked together: enough to repay finding each row, and few enough to share most rows.</summary>
    public const int Batch = 32;

    /// <summary>Dropping weights below this moves a standard deviation by about as much, and shortens a walk several times.</summary>
    public const double Rough = 1e-4;

    /// <summary>Dropping weights below this moves a variance by less than a millionth.</summary>
    public const double Fine = 1e-8;

    /// <summary>Weights decay exponentially along a level. Below this they cannot move a double-precision entry noticeably.</summary>
    public const double Exact = 1e-14;

    private readonly SweptFactor _factor;
    private readonly int _width;
    private readonly Span<ulong> _marks;
    private readonly Span<int> _places;
    private Span<double> _values;
    private double[]? _rented;
    private int _used;

    // A finished row's place is used again. The free ones form a list through their first numbers.
    private int _free = -1;

    /// <summary>Starts a walk of a multiple of 8 lanes. If the scratch is less than <see cref="ScratchDoubles"/>, it may borrow from the shared pool.</summary>
    public AncestorWalk(SweptFactor factor, int width, Span<double> scratch)
    {
        int words = WorkerTeam.Chunks(factor.Count, 64);
        _factor = factor;
        _width = width;
        _marks = MemoryMarshal.Cast<double, ulong>(scratch[..words]);
        _places = MemoryMarshal.Cast<double, int>(scratch[words..(int)IndexDoubles(factor.Count)]);
        _values = scratch[(int)IndexDoubles(factor.Count)..];
        _marks.Clear();
    }

    /// <summary>The entries of the factor that it has read.</summary>
    public long Visited { get; private set; }

    /// <summary>Room for every row at once. Only the part that a walk touches is ever paged in.</summary>
    public static int ScratchDoubles(int rows, int width) =>
        (int)Math.Min(int.MaxValue - 7, IndexDoubles(rows) + ((long)rows * width));

    /// <summary>The covariance matrix of some unknowns, or its diagonal.</summary>
    public static void Entries(
        SweptFactor factor,
        ReadOnlySpan<int> sites,
        Span<double> result,
        bool diagonalOnly,
        double negligible = Exact
    )
    {
        int width = (int)Region<double>.Padded(sites.Length);
        using var scratch = SpanOwner<double>.Allocate((int)IndexDoubles(factor.Count) + (1024 * width));
        var walk = new AncestorWalk(factor, width, scratch.Span);
        for (int lane = 0; lane < sites.Length; lane++)
            walk.At(factor.RowOfSite[sites[lane]])[lane] = 1;
        Span<double> variances = stackalloc double[width];
        walk.Run(negligible, variances, diagonalOnly ? default : result, sites.Length);
        if (diagonalOnly)
            variances[..sites.Length].CopyTo(result);
    }

    /// <summary>The weights of a row, which come into being as zeros. Set the functionals through this.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Span<double> At(int row)
    {
        if ((_marks[row >> 6] >> row & 1) == 0)
            Open(row);
        return _values.Slice(_places[row], _width);
    }

    /// <summary>Walks from fine to coarse, and ends the walk. A lane's result does not depend on the other lanes.</summary>
    /// <param name="negligible">A weight below this is dropped, if its y is also below this share of the lane's deviation so far.</param>
    /// <param name="variances">Gets the variance of each lane.</param>
    /// <param name="gram">If not empty, gets the covariances of the first <paramref name="order"/> lanes.</param>
    /// <param name="order">The rows of <paramref name="gram"/>.</param>
    [SkipLocalsInit]
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public void Run(double negligible, scoped Span<double> variances, scoped Span<double> gram = default, int order = 0)
    {
        Span<double> y = stackalloc double[_width];
        Span<double> room = stackalloc double[SweptFactor.ValuesPerSweep];
        variances.Clear();
        gram.Clear();
        Averages? averages = _factor.Averages;
        int end = _factor.Count;
        for (int level = (averages?.LevelEnds.Length ?? 1) - 1; level >= 0; level--)
        {
            int start = averages?.LevelStart(level) ?? 0;
            if (level > 0)
                Rotate(averages!, start, end);
            for (int row = Previous(end); row >= start; row = Previous(row))
            {
                if (!Eliminate(row, negligible, y, variances, room))
                    continue;
                for (int i = 0; i < order && !gram.IsEmpty; i++)
                    TensorPrimitives.MultiplyAdd<double>(
                        y[..order],
                        y[i],
                        gram.Slice(i * order, order),
                        gram.Slice(i * order, order)
                    );
            }

            end = start;
        }

        if (_rented is not null)
            ArrayPool<double>.Shared.Return(_rented);
    }

    private static long IndexDoubles(int rows) => Region<double>.Padded(WorkerTeam.Chunks(rows, 64) + ((rows + 1) / 2));

    /// <summary>yᵢ = wᵢ/Uᵢᵢ, and wₚ −= Uᵢₚ yᵢ for each neighbour. Returns false if the whole row is negligible.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private bool Eliminate(
        int row,
        double negligible,
        scoped Span<double> y,
        scoped Span<double> variances,
        scoped Span<double> room
    )
    {
        Span<double> own = _values.Slice(_places[row], _width);
        bool matters = _factor.WalkKernels.Settle(own, 1 / _factor.Pivot(row), negligible, y, variances);
        own[0] = _free;
        _free = _places[row];
        _marks[row >> 6] &= ~(1UL << row);
        if (!matters)
            return false;

        ReadOnlySpan<double> values = _factor.Row(row, room, out ReadOnlySpan<int> near);
        Span<ulong> marks = _marks;
        int first = near.Length - near.TrimStart(row).Length;
        foreach (int neighbor in near[first..])
        {
            if ((marks[neighbor >> 6] >> neighbor & 1) == 0)
                Open(neighbor);
        }

        Visited += near.Length + 1;
        _factor.WalkKernels.PassOn(values[first..], near[first..], _places, y, _values);
        return true;
    }

    /// <summary>Rotates each cluster of a level that holds a weight.</summary>
    private void Rotate(Averages averages, int start, int end)
    {
        for (int row = Previous(end); row >= start; row = Previous(row))
            _ = At(averages.Partners[row]);
        for (int parent = Previous(start); parent >= 0; parent = Previous(parent))
        {
            for (int child = averages.FirstChild(parent); child >= start; child = averages.NextSibling(child))
            {
                if (child >= end)
                    continue;
                Span<double> fine = At(child);
                averages.Rotate(child, At(parent), fine);
            }
        }
    }

    /// <summary>The last row with weights before a given one, or −1.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private readonly int Previous(int row)
    {
        int word = row >> 6;
        ulong bits = word < _marks.Length ? _marks[word] & ((1UL << row) - 1) : 0;
        if (bits == 0)
        {
            word = _marks[..word].LastIndexOfAnyExcept(0UL);
            if (word < 0)
                return -1;
            bits = _marks[word];
        }

        return (word << 6) + (int)ulong.Log2(bits);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Open(int row)
    {
        if (_free >= 0)
        {
            _places[row] = _free;
            _free = (int)_values[_free];
        }
        else
        {
            if (_used + _width > _values.Length)
                Grow();
            _places[row] = _used;
            _used += _width;
        }

        _marks[row >> 6] |= 1UL << row;
        _values.Slice(_places[row], _width).Clear();
    }

    private void Grow()
    {
        double[] larger = ArrayPool<double>.Shared.Rent(2 * _values.Length);
        _values.CopyTo(larger);
        if (_rented is not null)
            ArrayPool<double>.Shared.Return(_rented);
        _values = _rented = larger;
    }
}
