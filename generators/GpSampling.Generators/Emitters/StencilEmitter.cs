using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>A stencil over a box, with one loop for each dimension. A line is taken in tiles of registers, from wide to narrow.</summary>
internal sealed class StencilEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    // Bytes. Each term is a stream of its own, and there are more than the hardware's prefetcher follows.
    private const int Ahead = 256;

    public void EmitShared() { }

    public void EmitFor(int size)
    {
        foreach (int lanes in new[] { 1, BundleWidth })
        {
            Kernel("Gather", size, lanes, Gather);
            Kernel("Spread", size, lanes, Spread);
        }
    }

    private static string Term(string j, int lanes) => At("site", $"(nint){At("offsets0", j)}{(lanes > 1 ? $" * {lanes}" : "")}");

    private void Kernel(string name, int dimension, int lanes, Action<Simd, int, int> tile)
    {
        code.OpenKernel(
            "void",
            lanes > 1 ? name + "Bundle" : name,
            "ReadOnlySpan<double> weights",
            "ReadOnlySpan<int> offsets",
            "Span<double> x",
            "in StencilExtent box",
            "double own",
            "double others"
        );
        code.Line("nuint k = (nuint)offsets.Length;");
        string start = "(nint)box.Start";
        foreach ((string index, string axis) in new[] { ("slice", "Slice"), ("line", "Line") }.Skip(3 - dimension))
        {
            code.Open($"for (nint {index} = 0; {index} < box.{axis}s; {index}++)");
            start += $" + ({index} * box.{axis}Stride)";
        }

        code.Line($"nint i = ({start}) * {lanes};");
        code.Line($"nint end = i + ((nint)box.Length * {lanes});");

        // Four registers in two chains hide the latency of a multiply-add. Each narrower tile takes half of what can be left.
        for (int width = Math.Max(4 * simd.Lanes, lanes); width >= lanes; width /= 2)
        {
            Simd across = simd.Within(width);
            code.Open($"for (; i + {width} <= end; i += {width})");
            code.Line($"ref double site = ref {At("x0", "i")};");
            tile(across, width / across.Lanes, lanes);
            code.Close();
        }

        code.Close(dimension);
    }

    private void Prefetch(string term, int width, int lanes) =>
        code.Each(lanes == 1 ? width / 8 : 0, line => $"Prefetch(ref {term}, {Ahead + (64 * line)});");

    private void Gather(Simd across, int parts, int lanes)
    {
        void Add(string chain, string j)
        {
            code.Line($"ref double {chain} = ref {Term(j, lanes)};");
            Prefetch(chain, parts * across.Lanes, lanes);
            code.Line($"var {chain}Weight = {across.Splat(At("weights0", j))};");
            code.Each(parts, p =>
                $"{chain}{p} = {across.Fma($"{chain}Weight", across.Load(chain, p * across.Lanes), $"{chain}{p}")};"
            );
        }

        code.Each(parts, p => $"var even{p} = {across.Zero};");
        code.Each(parts, p => $"var odd{p} = {across.Zero};");
        code.Line("nuint j = 0;");
        code.Open("for (; j + 1 < k; j += 2)");
        Add("even", "j");
        Add("odd", "j + 1");
        code.Close();
        code.Open("if (j < k)");
        Add("even", "j");
        code.Close();
        code.Each(parts, p =>
            across.Store(
                across.Fma($"even{p} + odd{p}", across.Splat("others"), $"{across.Load("site", p * across.Lanes)} * own"),
                "site",
                p * across.Lanes
            )
        );
    }

    private void Spread(Simd across, int parts, int lanes)
    {
        code.Each(parts, p => $"var v{p} = {across.Load("site", p * across.Lanes)} * others;");
        code.Each(parts, p => across.Store($"{across.Load("site", p * across.Lanes)} * own", "site", p * across.Lanes));
        code.Open("for (nuint j = 0; j < k; j++)");
        code.Line($"ref double to = ref {Term("j", lanes)};");
        Prefetch("to", parts * across.Lanes, lanes);
        code.Line($"var weight = {across.Splat(At("weights0", "j"))};");
        code.Each(parts, p =>
            across.Store(across.Fma("weight", $"v{p}", across.Load("to", p * across.Lanes)), "to", p * across.Lanes)
        );
        code.Close();
    }
}
