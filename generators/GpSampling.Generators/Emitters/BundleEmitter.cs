using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>
/// Dense algebra on a bundle: eight small matrices, one in each lane, stored as packed lower triangles.
/// No lane talks to another, so the kernels need no shuffles and fill the registers at any matrix order.
/// </summary>
internal sealed class BundleEmitter(CodeWriter code, Simd simd)
{
    private const int W = BundleWidth;

    // The rows of a tile. Every order is a multiple of it.
    private const int Height = 4;

    public void Emit()
    {
        Cholesky();
        Solve();
        SolveTransposed();
        Multiply();
    }

    /// <summary>Row by row in tiles. Lanes are the inner loop, so that a cache line is used whole while it is at hand.</summary>
    private void Cholesky()
    {
        code.OpenKernel("void", "BundleCholesky", "Span<double> matrix", "int order", "double least");
        code.Open($"for (nuint i = 0; i < (nuint)order; i += {Height})");
        code.Open($"for (nuint j = 0; j < i; j += {simd.BundleTile})");
        CholeskyTile(diagonal: false);
        code.Close();
        CholeskyTile(diagonal: true);
        code.Close(2);
    }

    /// <summary>lᵢⱼ = (aᵢⱼ − Σₖ lᵢₖ lⱼₖ) / lⱼⱼ. The diagonal holds 1/lⱼⱼ, or 0 for a pivot that is lost.</summary>
    private void CholeskyTile(bool diagonal)
    {
        int columns = diagonal ? 0 : simd.BundleTile;
        code.OpenSteps("lane", W, simd.Lanes);
        Rows("left", "i", Height);
        Rows("right", "j", columns);
        code.Line($"nuint at = {(diagonal ? "i" : "j")} * {W};");
        (int R, int C)[] cells =
        [
            .. from r in Enumerable.Range(0, Height) from c in Enumerable.Range(0, diagonal ? r + 1 : columns) select (r, c),
        ];
        foreach ((int r, int c) in cells)
            code.Line($"var a{r}{c} = {simd.Load($"left{r}", $"at + {c * W}")};");
        code.Open($"for (nuint k = 0; k < at; k += {W})");
        code.Each(Height, r => $"var l{r} = {simd.Load($"left{r}", "k")};");
        code.Each(columns, c => $"var r{c} = {simd.Load($"right{c}", "k")};");
        foreach ((int r, int c) in cells)
            code.Line($"a{r}{c} = {simd.Fma($"-l{r}", diagonal ? $"l{c}" : $"r{c}", $"a{r}{c}")};");
        code.Close();
        foreach ((int r, int c) in cells)
        {
            string Factor(int k) => diagonal ? $"a{c}{k}" : simd.Load($"right{c}", $"at + {k * W}");
            code.Each(c, k => $"a{r}{c} = {simd.Fma($"-a{r}{k}", Factor(k), $"a{r}{c}")};");
            string least = $"{simd.Load($"left{r}", $"at + {c * W}")} * least";
            string reciprocal = $"{simd.Splat("1.0")} / {simd.Call("Sqrt", $"a{r}{c}")}";
            code.Line(
                diagonal && r == c
                    ? $"a{r}{c} = {simd.IfLess(least, $"a{r}{c}", reciprocal, simd.Zero)};"
                    : $"a{r}{c} *= {Factor(c)};"
            );
            code.Line(simd.Store($"a{r}{c}", $"left{r}", $"at + {c * W}"));
        }

        code.Close();
    }

    private void Solve()
    {
        const int n = Height;
        code.OpenKernel("void", "BundleSolve", "ReadOnlySpan<double> matrix", "int order", "Span<double> vector");
        OpenVector();
        code.Open($"for (nuint i = 0; i < (nuint)order; i += {n})");
        Rows("row", "i", n);
        code.Line($"nuint at = i * {W};");
        code.Each(n, r => $"var x{r} = {simd.Load("x", $"at + {r * W}")};");
        code.Open($"for (nuint k = 0; k < at; k += {W})");
        code.Line($"var known = -{simd.Load("x", "k")};");
        code.Each(n, r => $"x{r} = {simd.Fma("known", simd.Load($"row{r}", "k"), $"x{r}")};");
        code.Close();
        for (int r = 0; r < n; r++)
        {
            code.Each(r, k => $"x{r} = {simd.Fma($"-x{k}", simd.Load($"row{r}", $"at + {k * W}"), $"x{r}")};");
            code.Line($"x{r} *= {simd.Load($"row{r}", $"at + {r * W}")};");
            code.Line(simd.Store($"x{r}", "x", $"at + {r * W}"));
        }

        code.Close(3);
    }

    private void SolveTransposed()
    {
        code.OpenKernel("void", "BundleSolveTransposed", "ReadOnlySpan<double> matrix", "int order", "Span<double> vector");
        OpenVector();
        code.Open("for (nuint i = (nuint)order; i-- > 0;)");
        Rows("row", "i", 1);
        code.Line($"nuint at = i * {W};");
        code.Line($"var known = {simd.Load("x", "at")} * {simd.Load("row0", "at")};");
        code.Line(simd.Store("known", "x", "at"));
        code.Open($"for (nuint k = 0; k < at; k += {W})");
        code.Line(simd.Store(simd.Fma("-known", simd.Load("row0", "k"), simd.Load("x", "k")), "x", "k"));
        code.Close(4);
    }

    private void Multiply()
    {
        code.OpenKernel(
            "void",
            "BundleMultiply",
            "ReadOnlySpan<double> matrix",
            "int order",
            "ReadOnlySpan<double> vector",
            "Span<double> product"
        );
        OpenVector();
        code.Line($"ref double y = ref {At("product0", "lane")};");
        code.Open("for (nuint i = 0; i < (nuint)order; i++)");
        Rows("row", "i", 1);
        code.Line($"nuint at = i * {W};");
        code.Line($"var own = {simd.Load("x", "at")};");
        code.Line($"var sum = own * {simd.Load("row0", "at")};");
        code.Open($"for (nuint k = 0; k < at; k += {W})");
        code.Line($"var entry = {simd.Load("row0", "k")};");
        code.Line($"sum = {simd.Fma("entry", simd.Load("x", "k"), "sum")};");
        code.Line(simd.Store(simd.Fma("entry", "own", simd.Load("y", "k")), "y", "k"));
        code.Close();
        code.Line(simd.Store("sum", "y", "at"));
        code.Close(3);
    }

    private void OpenVector()
    {
        code.OpenSteps("lane", W, simd.Lanes);
        code.Line($"ref double x = ref {At("vector0", "lane")};");
    }

    // Row i of a packed triangle starts at entry i(i + 1)/2.
    private void Rows(string name, string first, int count) =>
        code.Each(count, r =>
            $"ref double {name}{r} = ref {At("matrix0", $"(({first} + {r}) * ({first} + {r + 1}) * {W / 2}) + lane")};"
        );
}
