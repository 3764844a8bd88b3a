using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>Squared distances, unrolled over many axes. Each lane sums in one chain, so every width gives the same bits.</summary>
internal sealed class DistanceEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    public void EmitShared() { }

    public void EmitFor(int size)
    {
        code.OpenKernel(
            "void",
            "ScaledSquares",
            "ReadOnlySpan<double> columns",
            "ReadOnlySpan<int> offsets",
            "ReadOnlySpan<double> scales",
            "Span<double> result"
        );
        Sum(size, a => $"{simd.Load("columns0", $"(nuint)(uint){At("offsets0", a)} + i")} * {simd.Splat(At("scales0", a))}");

        code.OpenKernel("void", "FromPoint", "ReadOnlySpan<double> point", "ReadOnlySpan<double> others", "Span<double> result");
        string first = $"(i / {BundleWidth} * {BundleWidth * size}) + (i % {BundleWidth})";
        Sum(size, a => $"{simd.Load("others0", $"{first} + {a * BundleWidth}")} - {simd.Splat(At("point0", a))}");
    }

    private void Sum(int size, Func<int, string> term)
    {
        code.Open($"for (nuint i = 0; i < (nuint)result.Length; i += {simd.Lanes})");
        code.Line($"var sum = {simd.Zero};");
        for (int a = 0; a < size; a++)
            code.Line($"var d{a} = {term(a)};").Line($"sum = {simd.Fma($"d{a}", $"d{a}", "sum")};");
        code.Line(simd.Store("sum", "result0", "i"));
        code.Close(2);
    }
}
