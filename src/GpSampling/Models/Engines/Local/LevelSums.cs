using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>
/// Vecchia's CᵀΣ⁻¹C and its derivatives where C has a column for each level. A site's row u of the compact factor meets only the
/// levels of its neighbours, so z = Cᵀu is short, and the site adds zzᵀ. With ∂ⱼu = L⁻ᵀ(aⱼₙeₙ/2 − aⱼ) it adds z(∂ⱼz)ᵀ + (∂ⱼz)zᵀ.
/// </summary>
/// <remarks>A number and its derivatives lie together, four in a vector, so that a pair of columns touches one line of the cache.</remarks>
internal sealed class LevelSums
{
    private const int Width = Bundle.Width;
    private const int Packed = 4;

    // All parts together may take this many bytes, unless two already take more.
    private const long Budget = 1 << 26;
    private const int MostParts = 64;

    private readonly SparseMatrix _levels;
    private readonly double[][] _columns;
    private readonly int _free;
    private readonly int _vectors;
    private readonly Vector256<double>[] _sums;

    // z by column, and the columns where it is not zero. Then those entries alone, and one neighbour's weight in u.
    private readonly Vector256<double>[] _z;
    private readonly bool[] _isMet;
    private readonly int[] _met;
    private readonly Vector256<double>[] _short;
    private readonly double[] _weight;

    private LevelSums(SparseMatrix levels, double[][] columns, int order, int free)
    {
        int all = levels.ColumnCount + columns.Length;
        _levels = levels;
        _columns = columns;
        _free = free;
        _vectors = WorkerTeam.Chunks(1 + free, Packed);
        _sums = new Vector256<double>[(long)all * (all + 1) / 2 * _vectors];
        _z = new Vector256<double>[all * _vectors];
        _isMet = new bool[all];
        _met = new int[(order * levels.ColumnsOf(0).Length) + columns.Length];
        _short = new Vector256<double>[_met.Length];
        _weight = new double[_vectors * Packed];
    }

    /// <summary>Sums for threads to fill apart. Their number depends on the problem alone, and is 0 without groups.</summary>
    public static LevelSums[] Parts(Problem problem, int[] siteOfRow, double[][] columns, int order, int free, int most)
    {
        LevelColumns levels = problem.Design.Levels;
        if (levels.Count == 0)
            return [];
        long all = levels.Count + columns.Length;
        long bytes = all * (all + 1) / 2 * WorkerTeam.Chunks(1 + free, Packed) * Packed * sizeof(double);
        int parts = Math.Min(most, (int)Math.Clamp(Budget / bytes, 2, MostParts));
        MemoryLimitException.ThrowIfOver(parts * bytes, problem.Options.MaxBytes);
        SparseMatrix sorted = levels.Matrix.SelectRows(siteOfRow);
        return [.. Enumerable.Range(0, parts).Select(_ => new LevelSums(sorted, columns, order, free))];
    }

    public void Clear() => Array.Clear(_sums);

    /// <summary>Adds the sites of a factored bundle. For derivatives, its vectors from the second on hold each aⱼ, and are overwritten.</summary>
    public void Add(in Bundle bundle, int lanes, bool derivatives)
    {
        int free = derivatives ? _free : 0;
        bundle.InverseRow(bundle.Vector(0));
        for (int j = 1; j <= free; j++)
        {
            Span<double> a = bundle.Vector(j);
            for (int i = 0; i < a.Length; i++)
                a[i] *= i < bundle.Last ? -1 : -0.5;
            bundle.SolveTransposed(a);
        }

        Array.Clear(_weight);
        for (int lane = 0; lane < lanes; lane++)
            AddProducts(Gather(bundle, lane, free));
    }

    public void AddTo(Span<double> sums, in Statistics layout, bool derivatives)
    {
        ReadOnlySpan<double> own = MemoryMarshal.Cast<Vector256<double>, double>(_sums);
        (int first, int length, int groups) = (layout.Pair(0, 0), layout.Group, derivatives ? 1 + _free : 1);
        for (int pair = 0; pair < _sums.Length / _vectors; pair++)
        {
            for (int group = 0; group < groups; group++)
                sums[(group * length) + first + pair] += own[(pair * _vectors * Packed) + group];
        }
    }

    /// <summary>Fills z for one site, and returns its columns in order.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private Span<int> Gather(in Bundle bundle, int lane, int free)
    {
        ReadOnlySpan<int> rows = bundle.Rows;
        ReadOnlySpan<double> weights = bundle.VectorsFrom(0);
        int count = 0;
        for (int i = lane; i < rows.Length; i += Width)
        {
            if (rows[i] < 0)
                continue;
            for (int j = 0; j <= free; j++)
                _weight[j] = weights[(j * rows.Length) + i];
            foreach (int level in _levels.ColumnsOf(rows[i]))
                Meet(level, 1, ref count);
            for (int c = 0; c < _columns.Length; c++)
                Meet(_levels.ColumnCount + c, _columns[c][rows[i]], ref count);
        }

        Span<int> met = _met.AsSpan(0, count);
        met.Sort();
        return met;
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    private void Meet(int column, double entry, ref int count)
    {
        if (!_isMet[column])
            _met[count++] = column;
        _isMet[column] = true;
        for (int v = 0; v < _vectors; v++)
            _z[(column * _vectors) + v] += entry * Vector256.Create(_weight, v * Packed);
    }

    /// <summary>Adds the products of z, and clears it.</summary>
    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    private void AddProducts(ReadOnlySpan<int> met)
    {
        Span<double> values = stackalloc double[met.Length];
        for (int i = 0; i < met.Length; i++)
            values[i] = _z[met[i] * _vectors].ToScalar();
        for (int v = 0; v < _vectors; v++)
        {
            for (int a = 0; a < met.Length; a++)
            {
                _short[a] = _z[(met[a] * _vectors) + v];
                _z[(met[a] * _vectors) + v] = default;
                _isMet[met[a]] = false;

                // The product itself has one term, where each derivative has two.
                Vector256<double> slopes = v == 0 ? _short[a].WithElement(0, 0) : _short[a];
                Span<Vector256<double>> row = _sums.AsSpan((met[a] * (met[a] + 1) / 2 * _vectors) + v);
                for (int b = 0; b <= a; b++)
                    row[met[b] * _vectors] += (values[a] * _short[b]) + (values[b] * slopes);
            }
        }
    }
}
