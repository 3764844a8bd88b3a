using System.Numerics.Tensors;

namespace GpSampling.Bench;

/// <summary>What the machine can do. Each comparison measures these anew, since they drift on a shared machine.</summary>
internal static class Limits
{
    public static void Print() =>
        Console.WriteLine(
            $"{Environment.ProcessorCount} cores, {SimdWidth.Widest.Available()}; dgemm {OpenBlas.Dgemm():F0} GFLOP/s on OpenBLAS's {OpenBlas.Kernel} kernel; reads {Bandwidth():F1} GB/s"
        );

    /// <summary>GB/s of summing a gigabyte on all cores.</summary>
    public static double Bandwidth()
    {
        const int Length = 1 << 27;
        const int Piece = 1 << 20;
        using var memory = NativeBlock.Allocate(Length * sizeof(double));
        double[] sums = new double[Length / Piece];
        WorkerTeam.Shared.For(Length, Piece, (start, _, _) => memory.As<double>()[start, Piece].Fill(1));
        return 8e-9
            * Length
            / Measure.Best(12, () =>
                WorkerTeam.Shared.For(Length, Piece, (start, _, _) =>
                    sums[start / Piece] = TensorPrimitives.Sum<double>(memory.As<double>()[start, Piece])
                )
            );
    }
}
