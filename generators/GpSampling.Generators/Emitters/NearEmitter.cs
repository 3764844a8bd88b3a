using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>The products and the normalisation for the near part of a tile, where every value has its own owner.</summary>
internal sealed class NearEmitter(CodeWriter code, Simd simd, int block)
{
    private readonly int _vectors = Math.Min(PanelWidth / simd.Lanes, 8);

    public void Emit()
    {
        Forward("MultiplyNear", Scalar, 1, 1, Math.Min(block, 8));
        Forward(
            "MultiplyNearBlock",
            simd,
            PanelWidth,
            _vectors,
            Math.Min(block, Math.Max(1, simd.TileRows * simd.TileVectors / _vectors))
        );
        Transposed("MultiplyNearTransposed", Scalar, 1, 1);
        Transposed("MultiplyNearBlockTransposed", simd, PanelWidth, _vectors);
        Normalize();
    }

    private static string Owner(string x, object entry, int width) =>
        At(x, $"((nuint)(uint){At("owners0", entry)} * {width}) + lane");

    private void Forward(string name, Simd across, int width, int vectors, int rows)
    {
        code.OpenKernel("void", name, ProductEmitter.Forward);
        code.OpenSteps("lane", width, vectors * across.Lanes);
        code.OpenSteps("row", block, rows);
        code.Each(rows, vectors, (r, v) => $"var sum{r}_{v} = {across.Zero};");
        code.Open($"for (nuint at = row; at < (nuint)owners.Length; at += {block})");
        code.Line("Prefetch(ref values0, ahead + (nint)(at * sizeof(double) >> shift));");
        for (int r = 0; r < rows; r++)
        {
            code.Line($"ref double owner{r} = ref {Owner("x0", $"at + {r}", width)};");
            code.Line($"var l{r} = {across.Splat(At("values0", $"at + {r}"))};");
            code.Each(vectors, v =>
                $"sum{r}_{v} = {across.Fma($"l{r}", across.Load($"owner{r}", v * across.Lanes), $"sum{r}_{v}")};"
            );
        }

        code.Close();
        code.Line($"ref double corner = ref {At("tile0", $"(row * {width}) + lane")};");
        int Cell(int r, int v) => (r * width) + (v * across.Lanes);
        code.Each(rows, vectors, (r, v) =>
            across.Store(across.Fma(across.Splat("sign"), $"sum{r}_{v}", across.Load("corner", Cell(r, v))), "corner", Cell(r, v))
        );
        code.Close(3);
    }

    // Row by row over a few colours, so that consecutive updates go to different owners, which all stay in the first cache.
    private void Transposed(string name, Simd across, int width, int vectors)
    {
        code.OpenKernel("void", name, ProductEmitter.Transposed);
        code.Open($"for (nuint start = 0; start < (nuint)owners.Length; start += {PanelWidth * block})");
        code.Line($"nuint end = Math.Min(start + {PanelWidth * block}, (nuint)owners.Length);");
        code.Line($"for (nuint at = start; at < end; at += {BundleWidth})")
            .Line($"    Prefetch(ref {At("values0", "at")}, Ahead);");
        code.OpenSteps("lane", width, vectors * across.Lanes);
        code.OpenSteps("row", block, 1);
        code.Each(vectors, v => $"var t{v} = {across.Load("tile0", $"(row * {width}) + lane + {v * across.Lanes}")} * sign;");
        code.Open($"for (nuint at = start + row; at < end; at += {block})");
        code.Line($"ref double owner = ref {Owner("x0", "at", width)};");
        code.Line($"var l = {across.Splat(At("values0", "at"))};");
        code.Each(vectors, v => $"var sum{v} = {across.Fma("l", $"t{v}", across.Load("owner", v * across.Lanes))};");
        code.Each(vectors, v => across.Store($"sum{v}", "owner", v * across.Lanes));
        code.Close(5);
    }

    private void Normalize()
    {
        code.OpenKernel(
            "void",
            "NormalizeNear",
            "Span<double> tile",
            "ReadOnlySpan<int> owners",
            "ReadOnlySpan<double> coupling",
            "Span<double> values"
        );
        code.Line("const nuint lane = 0;");
        code.Open("for (nuint at = 0; at < (nuint)owners.Length; at++)");
        code.Line($"nuint s = at / {block};");
        code.Line($"ref double row = ref {At("tile0", $"at % {block} * {PanelWidth}")};");
        code.Line($"ref double owner = ref {Owner("coupling0", "at", PanelWidth)};");
        code.Line($"double pivot = {At("owner", "s")}, value = {At("row", "s")} * (1 / pivot);");
        code.Line($"{At("values0", "at")} = Math.Abs(value) < Negligible * Math.Abs(pivot) ? 0 : value;");
        code.Line($"var minus = {simd.Splat("-value")};");
        code.Each(PanelWidth / simd.Lanes, v =>
            simd.Store(
                simd.Fma("minus", simd.Load("owner", v * simd.Lanes), simd.Load("row", v * simd.Lanes)),
                "row",
                v * simd.Lanes
            )
        );
        code.Close(2);
    }
}
