using System.Runtime.InteropServices;

namespace GpSampling.Bench;

internal sealed unsafe partial class Cholmod
{
    /// <summary>log det A, from the diagonal of a factor in supernodes or of a simplicial LDLᵀ.</summary>
    public double LogDeterminant()
    {
        var factor = (Factored*)_factor;
        double sum = 0;
        for (int column = 0; column < Size && factor->IsSupernodal == 0; column++)
            sum += Math.Log(factor->Values[factor->Starts[column]]);
        for (int node = 0; node < factor->Supernodes; node++)
        {
            long rows = factor->FirstRows[node + 1] - factor->FirstRows[node];
            for (int column = 0; column < factor->FirstColumns[node + 1] - factor->FirstColumns[node]; column++)
                sum += 2 * Math.Log(factor->Values[factor->FirstValues[node] + (column * (rows + 1))]);
        }

        return sum;
    }

    [StructLayout(LayoutKind.Explicit)]
    private struct Factored
    {
        [FieldOffset(48)]
        public int* Starts;

        [FieldOffset(64)]
        public double* Values;

        [FieldOffset(104)]
        public nint Supernodes;

        [FieldOffset(144)]
        public int* FirstColumns;

        [FieldOffset(152)]
        public int* FirstRows;

        [FieldOffset(160)]
        public int* FirstValues;

        [FieldOffset(184)]
        public int IsSupernodal;
    }
}
