using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>The update of an incomplete factorisation. It is bound by scattered loads, so registers of more than four lanes gain nothing.</summary>
internal sealed class EliminationEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    public void EmitFor(int size) => throw new NotSupportedException("The update has no size.");

    public void EmitShared()
    {
        code.OpenKernel(
            "void",
            "Update",
            "ReadOnlySpan<int> neighbors",
            "ReadOnlySpan<double> factors",
            "ReadOnlySpan<double> pairs",
            "ref long starts",
            "ref int columns",
            "ref double values"
        );
        code.Open("for (nuint j = 0; j < (nuint)neighbors.Length; j++)");
        code.Line($"ref long start = ref {At("starts", At("neighbors0", "j"))};");
        code.Line($"nuint length = (nuint)({At("start", 1)} - start);");
        code.Line($"ref int column = ref {At("columns", "(nuint)start")};");
        code.Line($"ref double value = ref {At("values", "(nuint)start")};");
        code.Line($"double alpha = {At("factors0", "2 * j")};");
        code.Line($"double beta = {At("factors0", "(2 * j) + 1")};");
        PrefetchLaterRow();
        code.Line("nuint e = 0;");
        if (simd.Lanes >= 4)
        {
            Simd four = simd.Within(4);
            string Pair(int i) => $"Vector128.LoadUnsafe(ref pairs0, 2 * (nuint)(uint){At("column", $"e + {i}")})";
            code.Line($"var alphas = {four.Splat("alpha")};");
            code.Line($"var betas = {four.Splat("beta")};");
            code.Open("for (; e + 4 <= length; e += 4)");
            code.Line($"var even = Vector256.Create({Pair(0)}, {Pair(2)});");
            code.Line($"var odd = Vector256.Create({Pair(1)}, {Pair(3)});");
            code.Line(
                $"var sum = {four.Fma("alphas", "System.Runtime.Intrinsics.X86.Avx.UnpackLow(even, odd)", four.Load("value", "e"))};"
            );
            code.Line(
                four.Store(four.Fma("betas", "System.Runtime.Intrinsics.X86.Avx.UnpackHigh(even, odd)", "sum"), "value", "e")
            );
            code.Close();
        }

        code.Open("for (; e < length; e++)");
        code.Line($"ref double pair = ref {At("pairs0", $"2 * (nuint)(uint){At("column", "e")}")};");
        code.Line(Scalar.Store(Scalar.Fma("beta", At("pair", 1), Scalar.Fma("alpha", "pair", At("value", "e"))), "value", "e"));
        code.Close(3);
    }

    /// <summary>The neighbours' rows lie all over a large factor. They are about as long as each other.</summary>
    private void PrefetchLaterRow()
    {
        code.Line($"nuint later = (nuint){At("starts", At("neighbors0", "Math.Min(j + 4, (nuint)neighbors.Length - 1)"))};");
        code.Open("for (nuint line = later; line < later + length; line += 16)");
        code.Line($"Prefetch(ref {At("columns", "line")}, 0);");
        code.Line($"Prefetch(ref {At("values", "line")}, 0);");
        code.Line($"Prefetch(ref {At("values", "line")}, 64);");
        code.Close();
    }
}
