using System.Globalization;
using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>
/// Sums of cosines, for a fixed number of axes. For a phase of r turns with |r| ≤ ½, let q = ¼ − |r|. Then cos 2πr = sin 2πq and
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
        Sum("Value", size, slopes: false);
        Sum("Gradient", size, slopes: true);
    }

    private static string List(Func<int, string> item) => string.Join(", ", Enumerable.Range(0, Chains).Select(item));

    private void Sum(string name, int size, bool slopes)
    {
        string Load(int chain, int column) => simd.Load("at", ((chain * (size + 2)) + column) * BundleWidth);
        string Along(int chain) => simd.Load("along", chain * (size + 2) * BundleWidth);
        string slope = $"lane + (1 + axis) * {BundleWidth}";
        void EachAxis(Action body)
        {
            // Unrolling more would only swell the code: the chains already fill the pipelines.
            bool unrolls = size <= 3;
            for (int a = 0; a < (unrolls ? size : 1); a++)
            {
                code.Open(unrolls ? "" : $"for (nuint axis = 0; axis < {size}; axis++)");
                if (unrolls)
                    code.Line($"const nuint axis = {a};");
                code.Line($"ref double along = ref {At("at", $"axis * {BundleWidth}")};");
                body();
                code.Close();
            }
        }

        code.OpenKernel("void", name, "ReadOnlySpan<double> waves", "ReadOnlySpan<double> point", "Span<double> sums");
        code.OpenSteps("lane", BundleWidth, simd.Lanes);
        code.Line($"var sum = {simd.Zero};");
        code.Open($"for (nuint i = lane; i < (nuint)waves.Length; i += {Chains * (size + 2) * BundleWidth})");
        code.Line($"ref double at = ref {At("waves0", "i")};");
        code.Each(Chains, c => $"var r{c} = {Load(c, size)};");

        // The fused product is exact, so taking its whole turns out loses no digit of the fraction.
        EachAxis(() =>
        {
            code.Line($"var x = {simd.Splat(At("point0", "axis"))};").Line("var minus = -x;");
            code.Each(Chains, c => $"r{c} += {simd.Fma(Along(c), "x", simd.Call("Round", $"{Along(c)} * minus"))};");
        });
        code.Each(Chains, c => $"r{c} -= {simd.Call("Round", $"r{c}")};");
        code.Each(Chains, c => $"var q{c} = {simd.Splat("0.25")} - {simd.Call("Abs", $"r{c}")};");
        code.Line($"Sines({List(c => $"q{c}")}, {List(c => $"out var cosine{c}")});");
        code.Each(Chains, c => $"sum = {simd.Fma(Load(c, size + 1), $"cosine{c}", "sum")};");
        if (slopes)
        {
            code.Line($"Cosines({List(c => $"q{c}")}, {List(c => $"out var sine{c}")});");
            code.Each(Chains, c => $"sine{c} = {simd.Call("CopySign", $"sine{c}", $"r{c}")} * {Load(c, size + 1)};");
            EachAxis(() =>
            {
                code.Line($"var slope = {simd.Load("sums0", slope)};");
                code.Each(Chains, c => $"slope = {simd.Fma(Along(c), $"sine{c}", "slope")};");
                code.Line(simd.Store("slope", "sums0", slope));
            });
        }

        code.Close();
        code.Line(simd.Store("sum", "sums0", "lane"));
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
