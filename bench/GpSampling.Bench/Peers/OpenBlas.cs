using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;

namespace GpSampling.Bench;

/// <summary>Debian's OpenBLAS, on the best kernel for this processor.</summary>
internal static partial class OpenBlas
{
    private const string Library = "libopenblas.so.0";

    // An OpenBLAS that is older than the processor falls back to a slow kernel unless it is told.
    static OpenBlas()
    {
        if (
            Avx2.IsSupported
            && SetVariable("OPENBLAS_CORETYPE", Avx512F.IsSupported ? "SkylakeX" : "Haswell", 1)
                + UnsetVariable("OPENBLAS_L2_SIZE")
                != 0
        )
            throw new InvalidOperationException("The environment could not be set.");
    }

    public static string Kernel => Marshal.PtrToStringUTF8(CoreName())!;

    /// <summary>The rate of a square dgemm on all cores, in GFLOP/s.</summary>
    public static double Dgemm()
    {
        const int Order = 2000;
        const int RowMajor = 101;
        const int Plain = 111;
        double[] a = Problems.Gaussian(Order * Order);
        double[] c = new double[a.Length];
        double seconds = Measure.Best(8, () =>
            Gemm(RowMajor, Plain, Plain, Order, Order, Order, 1, a, Order, a, Order, 0, c, Order)
        );

        // Its threads spin for a while after a call.
        Thread.Sleep(500);
        return 2e-9 * Order * Order * Order / seconds;
    }

    [LibraryImport(Library, EntryPoint = "cblas_dgemm")]
    private static partial void Gemm(
        int layout,
        int transposeA,
        int transposeB,
        int m,
        int n,
        int k,
        double alpha,
        [In] double[] a,
        int lda,
        [In] double[] b,
        int ldb,
        double beta,
        [Out] double[] c,
        int ldc
    );

    [LibraryImport(Library, EntryPoint = "openblas_get_corename")]
    private static partial nint CoreName();

    [LibraryImport("libc", EntryPoint = "setenv", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int SetVariable(string name, string value, int overwrite);

    [LibraryImport("libc", EntryPoint = "unsetenv", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int UnsetVariable(string name);
}
