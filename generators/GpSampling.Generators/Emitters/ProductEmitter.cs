using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>
/// Products of one tile with a vector or a block. The forward products sum over colours in one chain, in order,
/// so a sample has the same bits alone, in a block and at every width.
/// </summary>
internal sealed class ProductEmitter(CodeWriter code, Simd simd, int block)
{
    public static readonly string[] Forward =
    [
        "ReadOnlySpan<double> values",
        "ReadOnlySpan<int> owners",
        "ReadOnlySpan<double> x",
        "Span<double> tile",
        "double sign",
        "nint ahead",
        "int shift",
    ];

    public static readonly string[] Transposed =
    [
        "ReadOnlySpan<double> values",
        "ReadOnlySpan<int> owners",
        "ReadOnlySpan<double> tile",
        "Span<double> x",
        "double sign",
    ];

    private readonly int _rows = Math.Min(block, simd.TileRows);

    // A short tile leaves registers free for more of the panel's width.
    private readonly int _vectors = Math.Min(
        PanelWidth / simd.Lanes,
        Math.Max(simd.TileVectors, 8 / Math.Min(block, simd.TileRows))
    );

    public void Emit()
    {
        Block();
        BlockTransposed();
        Vector();
        VectorTransposed();
    }

    private void Block()
    {
        code.OpenKernel("void", "MultiplyBlock", Forward);
        OpenRegisterTile();
        code.Each(_rows, _vectors, (r, v) => $"var sum{r}_{v} = {simd.Zero};");
        OpenPanelColumns(forward: true);
        code.Each(_vectors, v => $"var x{v}_ = {simd.Load("owner", v * simd.Lanes)};");
        for (int r = 0; r < _rows; r++)
        {
            code.Line($"var l{r} = {simd.Splat(At("column", r))};");
            code.Each(_vectors, v => $"sum{r}_{v} = {simd.Fma($"l{r}", $"x{v}_", $"sum{r}_{v}")};");
        }

        code.Close();
        code.Line($"var scale = {simd.Splat("sign")};");
        code.Each(_rows, _vectors, (r, v) =>
            simd.Store(simd.Fma("scale", $"sum{r}_{v}", simd.Load("corner", Cell(r, v))), "corner", Cell(r, v))
        );
        code.Close(3);
    }

    private void BlockTransposed()
    {
        code.OpenKernel("void", "MultiplyBlockTransposed", Transposed);
        OpenRegisterTile();
        code.Each(_rows, _vectors, (r, v) => $"var t{r}_{v} = {simd.Load("corner", Cell(r, v))} * sign;");
        OpenPanelColumns(forward: false);
        code.Each(_vectors, v => $"var sum{v} = {simd.Load("owner", v * simd.Lanes)};");
        for (int r = 0; r < _rows; r++)
        {
            code.Line($"var l{r} = {simd.Splat(At("column", r))};");
            code.Each(_vectors, v => $"sum{v} = {simd.Fma($"l{r}", $"t{r}_{v}", $"sum{v}")};");
        }

        code.Each(_vectors, v => simd.Store($"sum{v}", "owner", v * simd.Lanes));
        code.Close(4);
    }

    private void Vector()
    {
        Simd narrow = simd.Within(block);
        int parts = block / narrow.Lanes;
        code.OpenKernel("void", "Multiply", Forward);
        code.Each(parts, p => $"var sum{p} = {narrow.Zero};");
        OpenColumns("0", forward: true);
        code.Line($"var owner = {narrow.Splat(At("x0", $"(uint){At("owners0", "c")}"))};");
        code.Each(parts, p => $"sum{p} = {narrow.Fma(narrow.Load("column", p * narrow.Lanes), "owner", $"sum{p}")};");
        code.Close();
        code.Each(parts, p =>
            narrow.Store(
                narrow.Fma(narrow.Splat("sign"), $"sum{p}", narrow.Load("tile0", p * narrow.Lanes)),
                "tile0",
                p * narrow.Lanes
            )
        );
        code.Close();
    }

    private void VectorTransposed()
    {
        Simd narrow = simd.Within(block);
        int parts = block / narrow.Lanes;
        code.OpenKernel("void", "MultiplyTransposed", Transposed);
        code.Each(parts, p => $"var t{p} = {narrow.Load("tile0", p * narrow.Lanes)} * sign;");
        OpenColumns("0", forward: false);
        code.Line($"var sum = {narrow.Load("column", 0)} * t0;");
        code.Each(parts - 1, p => $"sum = {narrow.Fma(narrow.Load("column", (p + 1) * narrow.Lanes), $"t{p + 1}", "sum")};");
        code.Line($"{At("x0", $"(uint){At("owners0", "c")}")} += {narrow.Sum("sum")};");
        code.Close(2);
    }

    private int Cell(int row, int vector) => (row * PanelWidth) + (vector * simd.Lanes);

    private void OpenRegisterTile()
    {
        code.OpenSteps("lane", PanelWidth, _vectors * simd.Lanes);
        code.OpenSteps("row", block, _rows);
        code.Line($"ref double corner = ref {At("tile0", $"(row * {PanelWidth}) + lane")};");
    }

    private void OpenPanelColumns(bool forward)
    {
        OpenColumns("row", forward);
        code.Line($"ref double owner = ref {At("x0", $"((nuint)(uint){At("owners0", "c")} * {PanelWidth}) + lane")};");
    }

    private void OpenColumns(string row, bool forward)
    {
        code.Open("for (nuint c = 0; c < (nuint)owners.Length; c++)");
        code.Line($"ref double column = ref {At("values0", $"(c * {block}) + {row}")};");
        code.Line(
            forward
                ? $"Prefetch(ref values0, ahead + (nint)(((c * {block}) + {row}) * sizeof(double) >> shift));"
                : "Prefetch(ref column, Ahead);"
        );
    }
}
