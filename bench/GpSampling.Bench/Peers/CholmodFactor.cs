using System.Runtime.InteropServices;

namespace GpSampling.Bench;

/// <summary>What is read here of CHOLMOD's record of a factor: LLᵀ in supernodes, or for a small matrix LDLᵀ by columns.</summary>
[StructLayout(LayoutKind.Explicit)]
internal readonly unsafe struct CholmodFactor
{
    [FieldOffset(0)]
    public readonly nint Order;

    /// <summary>The unknown of each column.</summary>
    [FieldOffset(16)]
    public readonly int* Unknowns;

    [FieldOffset(48)]
    public readonly int* ColumnStarts;

    /// <summary>A dense block for each supernode, column after column.</summary>
    [FieldOffset(64)]
    public readonly double* Values;

    [FieldOffset(104)]
    public readonly nint Supernodes;

    /// <summary>The most rows that a supernode has below its own.</summary>
    [FieldOffset(136)]
    public readonly nint MostBelow;

    [FieldOffset(144)]
    public readonly int* FirstColumns;

    [FieldOffset(152)]
    public readonly int* RowStarts;

    [FieldOffset(160)]
    public readonly int* ValueStarts;

    [FieldOffset(168)]
    public readonly int* Rows;

    [FieldOffset(184)]
    public readonly int IsSupernodal;

    public int Width(int node) => FirstColumns[node + 1] - FirstColumns[node];

    public int Height(int node) => RowStarts[node + 1] - RowStarts[node];

    public double* Block(int node) => Values + ValueStarts[node];

    /// <summary>The diagonal, by unknown.</summary>
    public double[] Diagonal()
    {
        double[] diagonal = new double[Order];
        for (int column = 0; column < Order && IsSupernodal == 0; column++)
            diagonal[Unknowns[column]] = Values[ColumnStarts[column]];
        for (int node = 0; node < Supernodes; node++)
        {
            for (int column = 0; column < Width(node); column++)
                diagonal[Unknowns[FirstColumns[node] + column]] = Block(node)[column * (Height(node) + 1L)];
        }

        return diagonal;
    }
}
