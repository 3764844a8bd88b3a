using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>A polynomial times e⁻ˣ. With x = n·ln 2 − r and |r| ≤ (ln 2)/2, the exponential is 2⁻ⁿ·eʳ, and Taylor's series gives eʳ.</summary>
internal sealed class MaternEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    private const int Degree = 13;

    // Adding 1.5·2⁵² rounds to a whole number and leaves it in the low bits.
    private const string Rounder = "6755399441055744.0";

    public void EmitFor(int size) => throw new NotSupportedException("A covariance has no size.");

    public void EmitShared()
    {
        code.OpenKernel(
            "void",
            "Evaluate",
            "ReadOnlySpan<double> squared",
            "ReadOnlySpan<double> polynomial",
            "double scale",
            "double variance",
            "double largest",
            "Span<double> values",
            "Span<double> slopes"
        );
        code.Line($"var limit = {simd.Splat("largest")};");
        code.Line("nuint i = 0;");

        // Each value is one long chain of dependent steps, so several run side by side.
        foreach (int chains in simd.Lanes == BundleWidth ? [8, 4, 1] : new[] { 4, 2 })
        {
            code.Open($"for (; i + {chains * simd.Lanes} <= (nuint)squared.Length; i += {chains * simd.Lanes})");
            string Root(int c) => simd.Call("Sqrt", simd.Load("squared0", $"i + {c * simd.Lanes}"));
            code.Each(chains, c => $"var x{c} = {simd.Call("MinNative", $"{Root(c)} * scale", "limit")};");
            Decay(chains);
            Polynomial(chains);
            code.Each(chains, c => simd.Store($"p{c} * decay{c} * variance", "values0", $"i + {c * simd.Lanes}"));
            code.Each(chains, c =>
                simd.Store($"(p{c} - dp{c}) * x{c} * (decay{c} * variance)", "slopes0", $"i + {c * simd.Lanes}")
            );
            code.Close();
        }

        code.Close();
    }

    private void Decay(int chains)
    {
        code.Each(chains, c => $"var shifted{c} = {simd.Fma($"x{c}", simd.Splat("1.4426950408889634"), simd.Splat(Rounder))};");
        code.Each(chains, c => $"var n{c} = shifted{c} - {simd.Splat(Rounder)};");
        code.Each(chains, c => $"var r{c} = (n{c} * 6.93147180369123816490e-01) - x{c} + (n{c} * 1.90821492927058770002e-10);");
        code.Each(chains, c => $"var sum{c} = {Term(Degree)};");
        code.Each(Degree, chains, (done, c) => $"sum{c} = {simd.Fma($"r{c}", $"sum{c}", Term(Degree - 1 - done))};");
        string Bits(string value) => simd.Lanes > 1 ? $"{value}.AsInt64()" : $"BitConverter.DoubleToInt64Bits({value})";
        string Number(string bits) => simd.Lanes > 1 ? $"({bits}).AsDouble()" : $"BitConverter.Int64BitsToDouble({bits})";
        string Scaled(int c) => Number($"{Bits($"sum{c}")} - ({Bits($"shifted{c}")} << 52)");
        code.Each(chains, c => $"var decay{c} = {simd.IfLess($"x{c}", "limit", Scaled(c), simd.Zero)};");
    }

    private void Polynomial(int chains)
    {
        code.Each(chains, c => $"var p{c} = {simd.Splat(At("polynomial0", "polynomial.Length - 1"))};");
        code.Each(chains, c => $"var dp{c} = {simd.Zero};");
        code.Open("for (int k = polynomial.Length - 2; k >= 0; k--)");
        code.Each(chains, c => $"dp{c} = (dp{c} * x{c}) + p{c};");
        code.Each(chains, c => $"p{c} = (p{c} * x{c}) + {simd.Splat(At("polynomial0", "k"))};");
        code.Close();
    }

    private string Term(int power) =>
        simd.Splat($"1.0 / {Enumerable.Range(1, power).Aggregate(1L, (product, k) => product * k)}");
}
