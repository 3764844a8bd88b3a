using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>Distances, unrolled over the dimension, and the rotations of the Haar transform.</summary>
internal sealed class GeometryEmitter(CodeWriter code, Simd simd, int block, int dimension)
{
    public void Emit()
    {
        Nearest();
        Differences();
        Rotate();
    }

    private void Nearest()
    {
        Simd narrow = simd.Within(block);
        code.OpenKernel(
            "void",
            "Nearest",
            "ReadOnlySpan<double> point",
            "ReadOnlySpan<double> periods",
            "ReadOnlySpan<double> members",
            "ReadOnlySpan<int> candidates",
            "Span<double> nearest"
        );
        code.Each(dimension, a => $"var at{a} = {narrow.Splat(At("point0", a))};");
        code.Each(dimension, a => $"var period{a} = {narrow.Splat(At("periods0", a))};");
        code.OpenSteps("slot", block, narrow.Lanes);
        code.Line($"var least = {narrow.Splat("double.PositiveInfinity")};");
        code.Line($"var best = {narrow.Splat("(double)candidates0")};");
        code.Open("foreach (int candidate in candidates)");
        code.Line($"ref double member = ref {At("members0", $"((nuint)(uint)candidate * {block * dimension}) + slot")};");
        for (int a = 0; a < dimension; a++)
        {
            code.Line($"var d{a} = {narrow.Call("Abs", $"{narrow.Load("member", a * block)} - at{a}")};");
            code.Line($"d{a} = {narrow.Call("MinNative", $"d{a}", $"period{a} - d{a}")};");
        }

        code.Line($"var distance = {string.Join(" + ", Enumerable.Range(0, dimension).Select(a => $"(d{a} * d{a})"))};");
        code.Line($"best = {narrow.IfLess("distance", "least", narrow.Splat("(double)candidate"), "best")};");
        code.Line($"least = {narrow.IfLess("distance", "least", "distance", "least")};");
        code.Close();
        code.Line(narrow.Store("best", "nearest0", "slot"));
        code.Close(2);
    }

    private void Differences()
    {
        code.OpenKernel("void", "Differences", "ReadOnlySpan<double> coordinates", "int order", "Span<double> differences");
        code.Line($"nuint axis = (nuint)order * {BundleWidth}, triangle = axis * (nuint)(order + 1) / 2;");
        code.OpenSteps("lane", BundleWidth, simd.Lanes);
        code.Line("nuint entry = lane;");
        code.Open($"for (nuint i = lane; i < axis; i += {BundleWidth})");
        code.Each(dimension, a => $"var at{a} = {simd.Load("coordinates0", $"({a} * axis) + i")};");
        code.Open($"for (nuint j = lane; j <= i; j += {BundleWidth}, entry += {BundleWidth})");
        code.Each(dimension, a =>
            simd.Store($"at{a} - {simd.Load("coordinates0", $"({a} * axis) + j")}", "differences0", $"({a} * triangle) + entry")
        );
        code.Close(4);
    }

    private void Rotate()
    {
        code.OpenKernel("void", "Rotate", "Span<double> first", "Span<double> second", "double cosine", "double sine");
        code.Line($"var c = {simd.Splat("cosine")};");
        code.Line($"var s = {simd.Splat("sine")};");
        for (int lane = 0; lane < PanelWidth; lane += simd.Lanes)
        {
            code.Line($"var a{lane} = {simd.Load("first0", lane)};");
            code.Line($"var b{lane} = {simd.Load("second0", lane)};");
            code.Line(simd.Store($"(c * a{lane}) + (s * b{lane})", "first0", lane));
            code.Line(simd.Store($"(s * a{lane}) - (c * b{lane})", "second0", lane));
        }

        code.Close();
    }
}
