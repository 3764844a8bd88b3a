using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>A step of modified Gram-Schmidt with one column in each lane, so that no sum runs across a register.</summary>
internal sealed class PursuitEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    // Independent sums, which hide the latency of a multiply-add.
    private const int Chains = 4;

    public void EmitFor(int size) => throw new NotSupportedException("The step has no size.");

    public void EmitShared()
    {
        code.OpenKernel(
            "void",
            "Project",
            "Span<double> slabs",
            "int loads",
            "int pivot",
            "double scale",
            "ref double multiples",
            "ref double squares",
            "ref double crosses"
        );
        code.Line($"nuint length = (nuint)loads * {BundleWidth};");
        code.Line($"nuint columns = (nuint)(slabs.Length / loads);");
        code.Line(
            $"ref double q = ref {At("slabs0", $"((nuint)pivot / {BundleWidth} * length) + ((nuint)pivot % {BundleWidth})")};"
        );
        code.Line("// The pivot's own register comes last, since it wipes the pivot out.");
        code.Line($"nuint first = (nuint)pivot / {simd.Lanes} * {simd.Lanes};");
        code.Open($"for (nuint done = 0; done < columns; done += {simd.Lanes})");
        code.Line($"first = first + {simd.Lanes} < columns ? first + {simd.Lanes} : 0;");
        code.Line($"ref double slab = ref {At("slabs0", $"(first / {BundleWidth} * length) + (first % {BundleWidth})")};");
        foreach (string sum in new[] { "dot", "square", "cross" })
            code.Each(Chains, c => $"var {sum}{c} = {simd.Zero};");

        static string Place(int chain) => $"at + {chain * BundleWidth}";
        static string Total(string sum) => $"({sum}0 + {sum}1) + ({sum}2 + {sum}3)";
        string Pivot(int chain) => simd.Splat(At("q", Place(chain)));
        code.Open($"for (nuint at = 0; at < length; at += {Chains * BundleWidth})");
        code.Each(Chains, c => $"dot{c} = {simd.Fma(Pivot(c), simd.Load("slab", Place(c)), $"dot{c}")};");
        code.Close();
        code.Line($"var minus = ({Total("dot")}) * -scale;");
        code.Open($"for (nuint at = 0; at < length; at += {Chains * BundleWidth})");
        code.Each(Chains, c => $"var v{c} = {simd.Fma(Pivot(c), "minus", simd.Load("slab", Place(c)))};");
        code.Each(Chains, c => $"square{c} = {simd.Fma($"v{c}", $"v{c}", $"square{c}")};");
        code.Each(Chains, c => $"cross{c} = {simd.Fma(simd.Splat(At("slabs0", Place(c))), $"v{c}", $"cross{c}")};");
        code.Each(Chains, c => simd.Store($"v{c}", "slab", Place(c)));
        code.Close();
        code.Line(simd.Store("-minus", "multiples", "first"));
        code.Line(simd.Store(Total("square"), "squares", "first"));
        code.Line(simd.Store(Total("cross"), "crosses", "first"));
        code.Close(2);
    }
}
