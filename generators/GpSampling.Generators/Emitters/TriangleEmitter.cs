using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>The Cholesky factorisation of a diagonal block, solves with it, and the normalisation of a panel.</summary>
internal sealed class TriangleEmitter(CodeWriter code, Simd simd, int block)
{
    private readonly Simd _column = simd.Within(block);

    public void Emit()
    {
        Cholesky();
        Solve("SolveBlock", simd, PanelWidth, transposed: false);
        Solve("SolveBlockTransposed", simd, PanelWidth, transposed: true);
        Solve("Solve", Scalar, 1, transposed: false);
        Solve("SolveTransposed", Scalar, 1, transposed: true);
        Normalize();
    }

    private void Cholesky()
    {
        int parts = block / _column.Lanes;
        code.OpenKernel("int", "Cholesky", "Span<double> diagonal");
        code.Open($"for (nuint j = 0; j < {block}; j++)");
        code.Line($"ref double column = ref {At("diagonal0", $"j * {block}")};");
        code.Each(parts, p => $"var a{p} = {_column.Load("column", p * _column.Lanes)};");
        code.Open("for (nuint k = 0; k < j; k++)");
        code.Line($"ref double earlier = ref {At("diagonal0", $"k * {block}")};");
        code.Line($"var l = {_column.Splat("-" + At("earlier", "j"))};");
        code.Each(parts, p => $"a{p} = {_column.Fma("l", _column.Load("earlier", p * _column.Lanes), $"a{p}")};");
        code.Close();
        code.Each(parts, p => _column.Store($"a{p}", "column", p * _column.Lanes));
        code.Line($"double pivot = {At("column", "j")};");
        code.Line("if (!(pivot > 0 && pivot < double.PositiveInfinity))").Line("    return (int)j;");
        code.Line("double root = Math.Sqrt(pivot);");
        code.Each(parts, p => _column.Store($"a{p} / root", "column", p * _column.Lanes));
        code.Line("for (nuint i = 0; i < j; i++)").Line($"    {At("column", "i")} = 0;");
        code.Close();
        code.Line("return -1;");
        code.Close();
    }

    private void Solve(string name, Simd across, int width, bool transposed)
    {
        code.OpenKernel("void", name, "ReadOnlySpan<double> diagonal", "Span<double> tile");
        code.OpenSteps("lane", width, across.Lanes);
        code.Line($"ref double top = ref {At("tile0", "lane")};");
        for (int step = 0; step < block; step++)
        {
            int i = transposed ? block - 1 - step : step;
            code.Line($"var x{i} = {across.Load("top", i * width)};");
            for (int done = 0; done < step; done++)
            {
                int k = transposed ? block - 1 - done : done;
                int entry = transposed ? (i * block) + k : (k * block) + i;
                code.Line($"x{i} = {across.Fma($"-x{k}", across.Splat(At("diagonal0", entry)), $"x{i}")};");
            }

            code.Line($"x{i} *= 1 / {At("diagonal0", i * (block + 1))};");
            code.Line(across.Store($"x{i}", "top", i * width));
        }

        code.Close(2);
    }

    private void Normalize()
    {
        code.OpenKernel(
            "void",
            "Normalize",
            "ReadOnlySpan<double> tile",
            "ReadOnlySpan<int> owners",
            "ReadOnlySpan<double> coupling",
            "Span<double> values"
        );
        code.Open($"for (nuint s = 0; s < {PanelWidth}; s++)");
        code.Each(block, r => $"{At("values0", $"(s * {block}) + {r}")} = {At("tile0", $"{r * PanelWidth} + s")};");
        code.Close();
        code.OpenSteps("row", block, _column.Lanes);
        code.Line($"ref double top = ref {At("values0", "row")};");
        code.Each(PanelWidth, s => $"var v{s} = {_column.Load("top", s * block)};");
        for (int s = 0; s < PanelWidth; s++)
        {
            if (s % block == 0)
                code.Line($"if (owners.Length == {s})").Line("    goto Store;");
            code.Line($"ref double w{s} = ref {At("coupling0", $"(nuint)(uint){At("owners0", s)} * {PanelWidth}")};");
            code.Line($"v{s} *= 1 / {At($"w{s}", s)};");
            for (int t = s + 1; t < PanelWidth; t++)
                code.Line($"v{t} = {_column.Fma($"-v{s}", _column.Splat(At($"w{s}", t)), $"v{t}")};");
            code.Line(
                $"v{s} = {_column.IfLess(_column.Call("Abs", $"v{s}"), _column.Splat($"Negligible * Math.Abs({At($"w{s}", s)})"), _column.Zero, $"v{s}")};"
            );
        }

        code.Line("Store:");
        code.Each(PanelWidth, s => _column.Store($"v{s}", "top", s * block));
        code.Close(2);
    }
}
