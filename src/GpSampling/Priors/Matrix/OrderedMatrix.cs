using System.Runtime.CompilerServices;
using System.Runtime.Intrinsics;

namespace GpSampling;

/// <summary>A symmetric matrix in the order of its elimination. The entries of a row stay in the order that the user's matrix has them in.</summary>
internal sealed class OrderedMatrix : IDisposable
{
    private const int RowsPerItem = 4096;

    private readonly NativeBlock _memory;
    private readonly int[] _starts;
    private readonly Region<int> _columns;
    private readonly Region<double> _values;

    [MethodImpl(MethodImplOptions.AggressiveOptimization)]
    public OrderedMatrix(UnknownLayout layout, SparseMatrix matrix, WorkerTeam team)
    {
        Places = layout.EachUnknown();
        Order = new EliminationOrder(layout, matrix, team);
        Diagonal = new double[Count];
        _starts = new int[Count + 1];
        for (int row = 0; row < Count; row++)
            _starts[row + 1] = _starts[row] + matrix.ColumnsOf(Order.Unknowns[row]).Length;
        _memory = NativeBlock.Allocate((12L * _starts[Count]) + 64);
        Region<byte> rest = _memory.As<byte>();
        _values = Region<byte>.Take(ref rest, 8L * _starts[Count]).Cast<double>();
        _columns = rest.Cast<int>();
        team.Touch(_memory.As<byte>());
        Read(matrix, team);
    }

    /// <summary>A site for each unknown.</summary>
    public Sites Places { get; }

    public EliminationOrder Order { get; }

    public double[] Diagonal { get; }

    public int Count => Order.Count;

    public long Entries => _values.Length;

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ReadOnlySpan<int> ColumnsOf(int row) => _columns[_starts[row], _starts[row + 1] - _starts[row]];

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public ReadOnlySpan<double> ValuesOf(int row) => _values[_starts[row], _starts[row + 1] - _starts[row]];

    /// <summary>Takes the values of a matrix with the same pattern, without allocating.</summary>
    public void Read(SparseMatrix matrix, WorkerTeam team) =>
        team.Run(WorkerTeam.Chunks(Count, RowsPerItem), new ReadJob(this, matrix));

    /// <summary>A row times a bundle of vectors.</summary>
    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public Vector512<double> Dot(int row, ReadOnlySpan<Vector512<double>> x)
    {
        ReadOnlySpan<int> columns = ColumnsOf(row);
        ReadOnlySpan<double> values = ValuesOf(row);
        Vector512<double> sum = default;
        for (int e = 0; e < columns.Length; e++)
            sum += x[columns[e]] * values[e];
        return sum;
    }

    public void Dispose() => _memory.Dispose();

    private readonly struct ReadJob(OrderedMatrix target, SparseMatrix matrix) : IJob
    {
        [MethodImpl(MethodImplOptions.AggressiveOptimization)]
        public void Run(int item, int worker)
        {
            int[] rowOf = target.Order.RowOfUnknown;
            for (int row = item * RowsPerItem; row < Math.Min(target.Count, (item + 1) * RowsPerItem); row++)
            {
                int unknown = target.Order.Unknowns[row];
                ReadOnlySpan<int> columns = matrix.ColumnsOf(unknown);
                ReadOnlySpan<double> values = matrix.ValuesOf(unknown);
                Span<int> moved = target._columns[target._starts[row], columns.Length];
                values.CopyTo(target._values[target._starts[row], columns.Length]);
                for (int e = 0; e < columns.Length; e++)
                {
                    moved[e] = rowOf[columns[e]];
                    if (columns[e] == unknown)
                        target.Diagonal[row] = values[e];
                }
            }
        }
    }
}
