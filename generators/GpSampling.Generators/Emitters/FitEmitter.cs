using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>
/// Householder's QR factorisation on slabs: tall matrices of eight columns, one in each lane. Sums run down the rows,
/// so no lane talks to another, and every width adds in the same order.
/// </summary>
internal sealed class FitEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    private const int W = BundleWidth;

    // Independent sums, which hide the latency of each.
    private const int Chains = 4;
    private const string SumOfChains = "(s0 + s1) + (s2 + s3)";

    private int Parts => W / simd.Lanes;

    public void EmitShared()
    {
        Reflect();
        Apply("Apply", "first");
        Apply("ApplyToBoth", "first", "second");
        Subtract();
        BackSubstitute();
    }

    /// <summary>rₚ += Σₜ weights[p, t] · rₜ, with the members' rows held in registers a piece at a time.</summary>
    public void EmitFor(int size)
    {
        code.OpenKernel(
            "void",
            "PassOn",
            "ReadOnlySpan<double> weights",
            "ReadOnlySpan<double> members",
            "ReadOnlySpan<int> neighbors",
            "ref double rows",
            "int loads"
        );
        int widest = Math.Max(1, Math.Min(4, 3 * simd.TileRows / size));
        code.Line("nuint m = (nuint)loads;");
        code.Line("nuint at = 0;");
        foreach (int vectors in new[] { widest, 1 }.Distinct())
        {
            int step = vectors * simd.Lanes;
            code.Open($"for (; at + {step} <= m; at += {step})");
            code.Each(size, vectors, (t, v) => $"var r{t}_{v} = {simd.Load("members0", $"({t} * m) + at + {v * simd.Lanes}")};");
            code.Open("for (nuint p = 0; p < (nuint)neighbors.Length; p++)");
            code.Line($"ref double row = ref {At("rows", $"((nuint)(uint){At("neighbors0", "p")} * m) + at")};");
            code.Each(vectors, v => $"var sum{v} = {simd.Load("row", v * simd.Lanes)};");
            for (int t = 0; t < size; t++)
            {
                code.Line($"var b{t} = {simd.Splat(At("weights0", $"(p * {W}) + {t}"))};");
                code.Each(vectors, v => $"sum{v} = {simd.Fma($"b{t}", $"r{t}_{v}", $"sum{v}")};");
            }

            code.Each(vectors, v => simd.Store($"sum{v}", "row", v * simd.Lanes));
            code.Close(2);
        }

        code.Close();
    }

    /// <summary>Where one register holds a row, the update by a column also sums the products of the next one, in the same order.</summary>
    private void Reflect()
    {
        bool fused = Parts == 1;
        code.OpenKernel("void", "Reflect", "Span<double> slab", "int columns", "Span<double> triangle", "Span<double> coupling");
        code.Line("nuint end = (nuint)slab.Length;");
        code.Line("triangle.Clear();");
        code.Line("coupling.Clear();");
        code.Open("for (nuint j = 0; j < (nuint)columns; j++)");
        code.Line($"ref double column = ref {At("slab0", "j")};");
        code.Line($"ref double w = ref {At("coupling0", $"j * {W}")};");
        code.Line($"ref double r = ref {At("triangle0", $"j * {W}")};");
        code.Line($"nuint top = j * {W};");
        code.Line();
        code.Line("// The products of column j, from row j down, with all columns.");
        if (fused)
            code.Open("if (j == 0)");
        code.OpenSteps("lane", W, simd.Lanes);
        code.Each(Chains, c => $"var s{c} = {simd.Zero};");
        ForRows("top", rows => code.Each(rows, c => $"s{c} = {simd.Fma(OfColumn(c), OfSlab(c), $"s{c}")};"));
        code.Line(simd.Store(SumOfChains, "w", "lane"));
        code.Close(fused ? 2 : 1);
        code.Line();
        code.Line("// v = a − βe and τ = 2/vᵀv. A column of zeros is left alone.");
        code.Line($"double alpha = {At("column", "top")};");
        code.Line($"double beta = -Math.CopySign(Math.Sqrt({At("w", "j")}), alpha);");
        code.Line("double tau = beta == 0 ? 0 : 1 / (beta * (beta - alpha));");
        code.OpenSteps("lane", W, simd.Lanes);
        code.Line($"var own = {simd.Load("slab0", "top + lane")};");
        code.Line($"var products = {simd.Fma(simd.Splat("-beta"), "own", simd.Load("w", "lane"))};");
        code.Line(simd.Store("products", "w", "lane"));
        string later = simd.Load("MemoryMarshal.GetReference(Later)", $"{W - 1} - j + lane");
        code.Line($"var step = products * ({later} * -tau);");
        code.Line(simd.Store($"{simd.Fma(simd.Splat("alpha - beta"), "step", "own")} * {later}", "r", "lane"));
        code.Line(simd.Store($"own - (own * {later})", "slab0", "top + lane"));
        if (fused)
            UpdateAndSum();
        else
            Update();
        code.Close();
        code.Line($"{At("column", "top")} = alpha - beta;");
        code.Line($"{At("r", "j")} = beta;");
        code.Line($"{At("w", "j")} = tau;");
        code.Close(2);
    }

    /// <summary>The rows below the top gain their entry of column j times the step.</summary>
    private void Update() => ForRows($"top + {W}", rows =>
        {
            code.Each(rows, c => $"var a{c} = {simd.Fma(OfColumn(c), "step", OfSlab(c))};");
            code.Each(rows, c => simd.Store($"a{c}", "slab0", $"i + {c * W} + lane"));
        });

    /// <summary>The same with one load for each row, since loads bound it. The sums go to the next row of the coupling.</summary>
    private void UpdateAndSum()
    {
        string Lane(int c, string index) => simd.Call("ShuffleNative", $"a{c}", index);
        code.Line($"var here = {simd.Splat("(long)j")};");
        code.Line($"var next = {simd.Splat($"(long)(j + 1) % {W}")};");
        code.Each(Chains, c => $"var s{c} = {simd.Zero};");
        ForRows($"top + {W}", rows =>
        {
            code.Each(rows, c => $"var a{c} = {OfSlab(c)};");
            code.Each(rows, c => $"a{c} = {simd.Fma(Lane(c, "here"), "step", $"a{c}")};");
            code.Each(rows, c => simd.Store($"a{c}", "slab0", $"i + {c * W} + lane"));
            code.Each(rows, c => $"s{c} = {simd.Fma(Lane(c, "next"), $"a{c}", $"s{c}")};");
        });
        code.Open("if (j + 1 < (nuint)columns)");
        code.Line(simd.Store(SumOfChains, "w", W));
        code.Close();
    }

    /// <summary>Loops over the rows from an offset, a row for each chain at a time and then singly.</summary>
    private void ForRows(string start, Action<int> body)
    {
        code.Line($"nuint i = {start};");
        foreach (int rows in new[] { Chains, 1 })
        {
            code.Open($"for (; i + {rows * W} <= end; i += {rows * W})");
            body(rows);
            code.Close();
        }
    }

    private string OfColumn(int row) => simd.Splat(At("column", $"i + {row * W}"));

    private string OfSlab(int row) => simd.Load("slab0", $"i + {row * W} + lane");

    /// <summary>C −= VY, where Y = TᵀVᵀC comes from yⱼ = τⱼ (vⱼᵀC − Σₖ vⱼᵀvₖ yₖ).</summary>
    private void Apply(string name, params string[] slabs)
    {
        code.OpenKernel(
            "void",
            name,
            ["ReadOnlySpan<double> reflectors", "ReadOnlySpan<double> coupling", .. slabs.Select(slab => $"Span<double> {slab}")]
        );
        code.Line("nuint end = (nuint)reflectors.Length;");

        // Only with 32 registers do the sums of two slabs fit at once.
        string[][] passes = Parts == 1 ? [slabs] : [.. slabs.Select(slab => new[] { slab })];
        foreach (string[] pass in passes)
        {
            code.OpenSteps("lane", W, simd.Lanes);
            code.Each(W, pass.Length, (j, s) => $"var y{j}_{s} = {simd.Zero};");
            code.Open($"for (nuint i = 0; i < end; i += {W})");
            code.Each(pass.Length, s => $"var c{s} = {simd.Load(pass[s] + "0", "i + lane")};");
            code.Line($"ref double row = ref {At("reflectors0", "i")};");
            for (int j = 0; j < W; j++)
            {
                code.Line($"var v{j} = {simd.Splat(At("row", j))};");
                code.Each(pass.Length, s => $"y{j}_{s} = {simd.Fma($"v{j}", $"c{s}", $"y{j}_{s}")};");
            }

            code.Close();
            for (int j = 0; j < W; j++)
            {
                code.Each(j, pass.Length, (k, s) =>
                    $"y{j}_{s} = {simd.Fma(simd.Splat(At("coupling0", (j * W) + k)), $"y{k}_{s}", $"y{j}_{s}")};"
                );
                code.Each(pass.Length, s => $"y{j}_{s} *= -{At("coupling0", j * (W + 1))};");
            }

            AddProducts(pass, "reflectors0");
            code.Close();
        }

        code.Close();
    }

    private void Subtract()
    {
        code.OpenKernel("void", "Subtract", "ReadOnlySpan<double> left", "ReadOnlySpan<double> square", "Span<double> slab");
        code.Line("nuint end = (nuint)slab.Length;");
        code.OpenSteps("lane", W, simd.Lanes);
        code.Each(W, j => $"var y{j}_0 = -{simd.Load("square0", $"{j * W} + lane")};");
        AddProducts(["slab"], "left0");
        code.Close(2);
    }

    private void BackSubstitute()
    {
        code.OpenKernel("void", "BackSubstitute", "ReadOnlySpan<double> triangle", "Span<double> square");
        code.OpenSteps("lane", W, simd.Lanes);
        for (int j = W - 1; j >= 0; j--)
        {
            code.Line($"var x{j} = {simd.Load("square0", $"{j * W} + lane")};");
            for (int k = W - 1; k > j; k--)
                code.Line($"x{j} = {simd.Fma(simd.Splat("-" + At("triangle0", (j * W) + k)), $"x{k}", $"x{j}")};");
            string pivot = At("triangle0", j * (W + 1));
            code.Line($"x{j} *= {pivot} == 0 ? 0 : 1 / {pivot};");
            code.Line(simd.Store($"x{j}", "square0", $"{j * W} + lane"));
        }

        code.Close(2);
    }

    /// <summary>Each row of the slabs gains its row of the left matrix times y. Several rows at once hide the latency of each one's chain.</summary>
    private void AddProducts(string[] slabs, string left)
    {
        int rows = Parts == 1 ? 4 : 2;
        code.Open($"for (nuint i = 0; i < end; i += {rows * W})");
        code.Line($"ref double row = ref {At(left, "i")};");
        code.Each(slabs.Length, s => $"ref double to{s} = ref {At(slabs[s] + "0", "i + lane")};");
        code.Each(rows, slabs.Length, (r, s) => $"var c{r}_{s} = {simd.Load($"to{s}", r * W)};");
        for (int j = 0; j < W; j++)
        {
            for (int r = 0; r < rows; r++)
            {
                code.Line($"var v{r}_{j} = {simd.Splat(At("row", (r * W) + j))};");
                code.Each(slabs.Length, s => $"c{r}_{s} = {simd.Fma($"v{r}_{j}", $"y{j}_{s}", $"c{r}_{s}")};");
            }
        }

        code.Each(rows, slabs.Length, (r, s) => simd.Store($"c{r}_{s}", $"to{s}", r * W));
        code.Close();
    }
}
