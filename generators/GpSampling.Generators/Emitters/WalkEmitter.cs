using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>The steps of a walk over ancestors. A row's y stays in registers while it is passed on.</summary>
internal sealed class WalkEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    public void EmitFor(int size) => throw new NotSupportedException("A walk has no size.");

    public void EmitShared()
    {
        Settle();
        PassOn();
    }

    private void Settle()
    {
        code.OpenKernel(
            "bool",
            "Settle",
            "ReadOnlySpan<double> weights",
            "double deviation",
            "double negligible",
            "Span<double> y",
            "Span<double> variances"
        );
        code.Line("double unit = 1 / (negligible * negligible);");
        code.Line($"var one = {simd.Splat("1.0")};");
        code.Line($"var sizes = {simd.Zero};");
        code.Open($"for (nuint i = 0; i < (nuint)y.Length; i += {simd.Lanes})");
        code.Line($"var weight = {simd.Load("weights0", "i")};");
        code.Line($"var variance = {simd.Load("variances0", "i")};");
        code.Line("var whole = weight * deviation;");
        code.Line("var q = ((weight * weight) + (whole * whole / variance)) * unit;");
        code.Line($"var faded = whole * {simd.Call("MaxNative", "q - one", simd.Zero)};");
        code.Line($"var kept = {simd.IfLess("q", "one + one", "faded", "whole")};");
        code.Line(simd.Store("kept", "y0", "i"));
        code.Line(simd.Store("(kept * kept) + variance", "variances0", "i"));
        code.Line($"sizes += {simd.Call("Abs", "kept")};");
        code.Close();
        code.Line($"return sizes != {simd.Zero};");
        code.Close();
    }

    private void PassOn()
    {
        code.OpenKernel(
            "void",
            "PassOn",
            "ReadOnlySpan<double> values",
            "ReadOnlySpan<int> neighbors",
            "ReadOnlySpan<int> places",
            "ReadOnlySpan<double> y",
            "Span<double> weights"
        );
        code.Line("nuint i = 0;");

        // A whole batch at once where eight registers hold it, and then bundle by bundle.
        foreach (int parts in new[] { Math.Min(8, 4 * BundleWidth / simd.Lanes), BundleWidth / simd.Lanes }.Distinct())
        {
            code.Open($"for (; i + {parts * simd.Lanes} <= (nuint)y.Length; i += {parts * simd.Lanes})");
            code.Each(parts, p => $"var y{p + 1} = -{simd.Load("y0", $"i + {p * simd.Lanes}")};");
            code.Open("for (nuint j = 0; j < (nuint)neighbors.Length; j++)");
            code.Line($"ref double to = ref {At("weights0", $"i + (uint){At("places0", $"(uint){At("neighbors0", "j")}")}")};");
            code.Line($"var value = {simd.Splat(At("values0", "j"))};");
            code.Each(parts, p =>
                simd.Store(simd.Fma("value", $"y{p + 1}", simd.Load("to", p * simd.Lanes)), "to", p * simd.Lanes)
            );
            code.Close(2);
        }

        code.Close();
    }
}
