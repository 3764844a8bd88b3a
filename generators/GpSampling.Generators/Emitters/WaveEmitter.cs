using System.Globalization;
using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>
/// Sums of cosines, unrolled over the axes. For a phase of r turns with |r| ≤ ½, let q = ¼ − |r|. Then cos 2πr = sin 2πq and
/// |sin 2πr| = cos 2πq, and polynomials give both to 2·10⁻¹⁵. Each lane sums in one chain, so every width gives the same bits.
/// </summary>
internal sealed class WaveEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    // Bundles side by side, since each cosine is one long chain of dependent steps. Matches WaveKernels.Group.
    private const int Chains = 8;

    private string Type => simd.Lanes > 1 ? $"{simd.Name}<double>" : "double";

    public void EmitShared()
    {
        Series("Sines", degree: 15);
        Series("Cosines", degree: 14);
    }

    public void EmitFor(int size)
    {
        Sum("Value", size, slopes: 0);
        Sum("Gradient", size, slopes: size);
    }

    private static string List(Func<int, string> item) => string.Join(", ", Enumerable.Range(0, Chains).Select(item));

    private void Sum(string name, int size, int slopes)
    {
        string Column(int chain, int column) => simd.Load("at", ((chain * (size + 2)) + column) * BundleWidth);
        int step = Chains * (size + 2) * BundleWidth;
        code.OpenKernel("void", name, "ReadOnlySpan<double> waves", "ReadOnlySpan<double> point", "Span<double> sums");
        code.OpenSteps("lane", BundleWidth, simd.Lanes);
        code.Each(1 + slopes, i => $"var sum{i} = {simd.Zero};");
        code.Open($"for (nuint i = lane; i < (nuint)waves.Length; i += {step})");
        code.Line($"ref double at = ref {At("waves0", "i")};");
        code.Each(Chains, c => $"var r{c} = {Column(c, size)};");
        for (int a = 0; a < size; a++)
        {
            // The fused product is exact, so taking its whole turns out loses no digit of the fraction.
            code.Line($"var x{a} = {simd.Splat(At("point0", a))};");
            code.Line($"var minus{a} = -x{a};");
            string Whole(int c) => simd.Call("Round", $"{Column(c, a)} * minus{a}");
            code.Each(Chains, c => $"r{c} += {simd.Fma(Column(c, a), $"x{a}", Whole(c))};");
        }

        code.Each(Chains, c => $"r{c} -= {simd.Call("Round", $"r{c}")};");
        code.Each(Chains, c => $"var q{c} = {simd.Splat("0.25")} - {simd.Call("Abs", $"r{c}")};");
        code.Line($"Sines({List(c => $"q{c}")}, {List(c => $"out var cosine{c}")});");
        code.Each(Chains, c => $"sum0 = {simd.Fma(Column(c, size + 1), $"cosine{c}", "sum0")};");
        if (slopes > 0)
        {
            code.Line($"Cosines({List(c => $"q{c}")}, {List(c => $"out var sine{c}")});");
            code.Each(Chains, c => $"sine{c} = {simd.Call("CopySign", $"sine{c}", $"r{c}")} * {Column(c, size + 1)};");
            code.Each(Chains, slopes, (c, a) => $"sum{1 + a} = {simd.Fma(Column(c, a), $"sine{c}", $"sum{1 + a}")};");
        }

        code.Close();
        code.Each(1 + slopes, i => simd.Store($"sum{i}", "sums0", $"lane + {i * BundleWidth}"));
        code.Close(2);
    }

    /// <summary>The polynomial for sin 2πq for an odd degree, and for cos 2πq for an even one.</summary>
    private void Series(string name, int degree)
    {
        double[] coefficients = Coefficients(degree);
        string Term(int power) => simd.Splat(coefficients[power].ToString("E16", CultureInfo.InvariantCulture));
        code.Line();
        code.Line("[MethodImpl(MethodImplOptions.AggressiveInlining)]");
        code.Open($"protected static void {name}({List(c => $"{Type} q{c}")}, {List(c => $"out {Type} result{c}")})");
        code.Each(Chains, c => $"var square{c} = q{c} * q{c};");
        code.Each(Chains, c => $"var sum{c} = {Term(degree)};");
        code.Each(degree / 2, Chains, (done, c) =>
            $"sum{c} = {simd.Fma($"sum{c}", $"square{c}", Term(degree - 2 - (2 * done)))};"
        );
        code.Each(Chains, c => $"result{c} = sum{c}{(degree % 2 == 1 ? $" * q{c}" : "")};");
        code.Close();
    }

    /// <summary>
    /// Taylor's series in u = 4q, economised: each power above the degree is traded for lower ones through the Chebyshev
    /// polynomial that starts with it, which is small on all of |u| ≤ 1. The coefficients are those of the powers of q.
    /// </summary>
    private static double[] Coefficients(int degree)
    {
        double[] series = new double[degree + 9];
        double size = 1;
        for (int n = 0; n < series.Length; size *= Math.PI / 2 / ++n)
            series[n] = n / 2 % 2 == 0 ? size : -size;
        for (int n = series.Length - 1; n > degree; n -= 2)
        {
            double term = series[n];
            for (int m = n; m >= 2; m -= 2)
            {
                term *= -m * (m - 1.0) / ((n * n) - ((m - 2) * (m - 2)));
                series[m - 2] -= term;
            }
        }

        return [.. series.Select((coefficient, n) => coefficient * Math.Pow(4, n))];
    }
}
