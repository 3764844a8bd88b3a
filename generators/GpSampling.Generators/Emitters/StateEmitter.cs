using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>A Kalman filter's kernels: the update of a large covariance in strips, and the moves of a state's small blocks.</summary>
internal sealed class StateEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    private int Vectors => PanelWidth / simd.Lanes;

    public void EmitShared()
    {
        Blend();
        Gather();
        Combine();
        Downdate();
    }

    public void EmitFor(int size)
    {
        Move(size);
        Mix(size);
        if (simd.Lanes == 1 && size <= SeriesEmitter.MostSize)
            new SeriesEmitter(code, size).Emit();
    }

    private static string Product(Simd width, int count, Func<int, string> left, Func<int, string> right) =>
        Enumerable.Range(1, count - 1).Aggregate($"{left(0)} * {right(0)}", (sum, k) => width.Fma(left(k), right(k), sum));

    private void Blend()
    {
        code.OpenKernel("void", "Blend", "double kept", "Span<double> x", "double added", "ReadOnlySpan<double> other");
        code.Line("nuint at = 0;");
        foreach (Simd width in new[] { simd, Scalar }.Distinct())
        {
            code.Open($"for (; at + {width.Lanes} <= (nuint)x.Length; at += {width.Lanes})");
            code.Line(
                width.Store(
                    width.Fma(width.Splat("kept"), width.Load("x0", "at"), $"added * {width.Load("other0", "at")}"),
                    "x0",
                    "at"
                )
            );
            code.Close();
        }

        code.Close();
    }

    private void Gather()
    {
        code.OpenKernel(
            "void",
            "Gather",
            "ref double matrix",
            "ReadOnlySpan<long> starts",
            "int first",
            "ReadOnlySpan<int> columns",
            "ReadOnlySpan<double> weights",
            "Span<double> target"
        );
        code.Line($"ref double own = ref {At("matrix", $"(nint){At("starts0", "first")}")};");
        code.Line($"nint stride = (nint)({At("starts0", "first + 1")} - {At("starts0", "first")});");
        code.Each(Vectors, v => $"var sum{v} = {simd.Zero};");
        code.Open("for (int e = 0; e < columns.Length; e++)");
        code.Line($"int column = {At("columns0", "e")};");
        code.Line($"var weight = {simd.Splat(At("weights0", "e"))};");
        code.Open("if (column >= first)");
        code.Line($"ref double row = ref {At("matrix", $"(nint){At("starts0", "column")} + first")};");
        code.Each(2, line => $"Prefetch(ref row, {(PanelWidth * sizeof(double)) + (64 * line)});");
        code.Each(Vectors, v => $"sum{v} = {simd.Fma("weight", simd.Load("row", v * simd.Lanes), $"sum{v}")};");
        code.Close();
        code.Open("else");
        code.Line($"ref double top = ref {At("own", "column")};");
        string Down(int v) =>
            simd.Splat(string.Join(", ", Enumerable.Range(v * simd.Lanes, simd.Lanes).Select(r => At("top", $"{r} * stride"))));
        code.Each(Vectors, v => $"sum{v} = {simd.Fma("weight", Down(v), $"sum{v}")};");
        code.Close(2);
        code.Each(Vectors, v => simd.Store($"sum{v}", "target0", v * simd.Lanes));
        code.Close();
    }

    private void Combine()
    {
        // Wide registers take two rows at once, so that there are enough sums under way.
        int rows = Vectors <= 4 ? 2 : 1;
        code.OpenKernel(
            "void",
            "Combine",
            "ReadOnlySpan<double> weights",
            "ReadOnlySpan<double> strip",
            "Span<double> target",
            "double sign",
            "double scale"
        );
        code.Each(rows, Vectors, (r, v) => $"var sum{r}_{v} = {simd.Zero};");
        code.Line("nuint k = 0;");
        for (int taken = rows; taken > 0; taken--)
        {
            code.Open($"for (; k + {taken} <= (nuint)weights.Length; k += {taken})");
            code.Line($"ref double row = ref {At("strip0", $"k * {PanelWidth}")};");
            code.Each(taken, r => $"var w{r} = {simd.Splat(At("weights0", $"k + {r}"))};");
            code.Each(taken, Vectors, (r, v) =>
                $"sum{r}_{v} = {simd.Fma($"w{r}", simd.Load("row", (r * PanelWidth) + (v * simd.Lanes)), $"sum{r}_{v}")};"
            );
            code.Close();
        }

        string Sum(int v) => string.Join(" + ", Enumerable.Range(0, rows).Select(r => $"sum{r}_{v}"));
        code.Each(Vectors, v =>
            simd.Store(
                $"{simd.Fma(simd.Splat("sign"), Sum(v), simd.Load("target0", v * simd.Lanes))} * scale",
                "target0",
                v * simd.Lanes
            )
        );
        code.Close();
    }

    private void Downdate()
    {
        code.OpenKernel(
            "void",
            "Downdate",
            "ReadOnlySpan<double> own",
            "ReadOnlySpan<double> other",
            "ref double tile",
            "nint stride"
        );

        // With 16 registers, eight sums just cover the latency of a product and lose by every delay. Ten or twelve do not.
        if (simd.Lanes == 4)
        {
            foreach ((int first, int rows) in ((int, int)[])[(0, 6), (6, 5), (11, 5)])
            {
                code.Open("");
                code.Line($"const nuint row = {first};");
                DowndateRows(rows);
            }
        }
        else
        {
            code.OpenSteps("row", PanelWidth, simd.TileRows);
            DowndateRows(simd.TileRows);
        }

        code.Close();
    }

    /// <summary>Some rows of the tile. It closes the block that names the first.</summary>
    private void DowndateRows(int rows)
    {
        code.Line($"ref double left = ref {At("tile", "(nint)row * stride")};");
        code.Each(rows, 2, (r, line) =>
            $"Prefetch(ref {At("left", $"{r} * stride")}, {(PanelWidth * sizeof(double)) + (64 * line)});"
        );
        code.OpenSteps("lane", PanelWidth, simd.TileVectors * simd.Lanes);
        code.Each(rows, simd.TileVectors, (r, v) => $"var sum{r}_{v} = {simd.Zero};");
        code.Line($"ref double a = ref {At("own0", "row")};");
        code.Line($"ref double b = ref {At("other0", "lane")};");
        code.Open($"for (int k = own.Length; k > 0; k -= {PanelWidth})");
        code.Each(simd.TileVectors, v => $"var b{v} = {simd.Load("b", v * simd.Lanes)};");
        for (int r = 0; r < rows; r++)
        {
            code.Line($"var a{r} = {simd.Splat(At("a", r))};");
            code.Each(simd.TileVectors, v => $"sum{r}_{v} = {simd.Fma($"a{r}", $"b{v}", $"sum{r}_{v}")};");
        }

        code.Line($"a = ref {At("a", PanelWidth)};");
        code.Line($"b = ref {At("b", PanelWidth)};");
        code.Close();
        code.Each(rows, r => $"ref double c{r} = ref {At("left", $"({r} * stride) + (nint)lane")};");
        code.Each(rows, simd.TileVectors, (r, v) =>
            simd.Store($"{simd.Load($"c{r}", v * simd.Lanes)} - sum{r}_{v}", $"c{r}", v * simd.Lanes)
        );
        code.Close(2);
    }

    private void Move(int size)
    {
        code.OpenKernel("void", "Move", "ReadOnlySpan<double> blocks", "Span<double> x", "int stride");
        code.Open("for (int at = 0; at < x.Length; at += stride)");
        code.Line($"ref double part = ref {At("x0", "at")};");
        code.Line($"int end = Math.Min(blocks.Length, Math.Min(stride, x.Length - at) * {size});");
        code.Open($"for (int block = 0; block < end; block += {size * size})");
        code.Each(size, c => $"double v{c} = {At("part", c)};");
        EachRow(size, r =>
            $"{At("part", r)} = {Product(Scalar, size, c => At("blocks0", $"block + ({r} * {size}) + {c}"), c => $"v{c}")};"
        );
        code.Line($"part = ref {At("part", size)};");
        code.Close(3);
    }

    private void Mix(int size)
    {
        code.OpenKernel(
            "void",
            "Mix",
            "ReadOnlySpan<double> block",
            "ref double matrix",
            "ReadOnlySpan<long> starts",
            "int length"
        );
        code.Open($"for (nuint at = 0; at < (nuint)length; at += {simd.Lanes})");
        static string Place(object row) => $"(nuint){At("starts0", row)} + at";
        code.Each(size, c => $"var v{c} = {simd.Load("matrix", Place(c))};");
        EachRow(size, r =>
            simd.Store(
                Product(simd, size, c => simd.Splat(At("block0", $"({r} * {size}) + {c}")), c => $"v{c}"),
                "matrix",
                Place(r)
            )
        );
        code.Close(2);
    }

    /// <summary>The rows of a small block are unrolled, and those of a large one are a loop.</summary>
    private void EachRow(int size, Func<object, string> line)
    {
        if (size <= 4)
        {
            code.Each(size, r => line(r));
            return;
        }

        code.Open($"for (int r = 0; r < {size}; r++)");
        code.Line(line("r"));
        code.Close();
    }
}
