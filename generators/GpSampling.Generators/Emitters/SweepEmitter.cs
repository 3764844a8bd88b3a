using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>
/// In-place sweeps over the rows of a compact factor, for one vector or a bundle of them.
/// Both sum in the same two chains, so a sample has the same bits either way. Ragged rows differ in length.
/// </summary>
internal sealed class SweepEmitter(CodeWriter code, Simd simd, bool ragged) : IContractEmitter
{
    public void EmitFor(int size) => throw new NotSupportedException("Sweeps have no size.");

    public void EmitShared()
    {
        foreach (bool transposed in new[] { false, true })
        {
            Sweep(transposed, "Sweep", Scalar, 1);
            Sweep(transposed, "SweepBundle", simd, BundleWidth);
        }
    }

    /// <summary>Rows that descend while their entries ascend defeat the hardware's own prefetcher.</summary>
    private void PrefetchRows(string ascending)
    {
        code.Line($"nint ahead = {ascending} ? 512 : -512;");
        code.Open("for (nuint line = 0; line <= k; line += 8)");
        code.Line($"Prefetch(ref {At("row", "line")}, ahead * sizeof(double));");
        code.Line($"Prefetch(ref {At("near", "line")}, ahead * sizeof(int));");
        code.Close();
    }

    private void Sweep(bool transposed, string name, Simd across, int width)
    {
        int parts = width / across.Lanes;
        code.OpenKernel(
            "void",
            transposed ? name + "Transposed" : name,
            "ReadOnlySpan<double> values",
            "ReadOnlySpan<int> neighbors",
            "int first",
            ragged ? "ReadOnlySpan<long> starts" : "int count",
            "Span<double> x",
            "bool solve"
        );
        code.Line(ragged ? "int count = starts.Length - 1;" : "nuint k = (nuint)(neighbors.Length / count);");
        code.Open("for (int step = 0; step < count; step++)");
        code.Line($"nuint i = (nuint)({(transposed ? "!solve" : "solve")} ? step : count - 1 - step);");
        if (ragged)
        {
            code.Line($"nuint at = (nuint)({At("starts0", "i")} - starts0);");
            code.Line($"nuint k = (nuint)({At("starts0", "i + 1")} - {At("starts0", "i")} - 1);");
        }

        code.Line($"ref double row = ref {At("values0", ragged ? "at" : "i * (k + 1)")};");
        code.Line($"ref int near = ref {At("neighbors0", ragged ? "at" : "i * k")};");
        code.Line($"ref double own = ref {At("x0", $"((nuint)first + i) * {width}")};");
        code.Line($"double pivot = {At("row", "k")};");
        if (ragged)
            PrefetchRows(transposed ? "!solve" : "solve");
        string Neighbor(string j) => At("x0", $"(nuint)(uint){At("near", j)} * {width}");
        string Own(int p) => across.Load("own", p * across.Lanes);
        if (transposed)
        {
            code.Each(parts, p => $"var v{p} = solve ? {Own(p)} / -pivot : {Own(p)};");
            code.Open("for (nuint j = 0; j < k; j++)");
            code.Line($"ref double other = ref {Neighbor("j")};");
            code.Each(parts, p =>
                across.Store(
                    across.Fma(across.Splat(At("row", "j")), $"v{p}", across.Load("other", p * across.Lanes)),
                    "other",
                    p * across.Lanes
                )
            );
            code.Close();
            code.Each(parts, p => across.Store($"solve ? -v{p} : v{p} * pivot", "own", p * across.Lanes));
        }
        else
        {
            void Add(string chain, string j)
            {
                code.Line($"ref double {chain} = ref {Neighbor(j)};");
                if (width > 1 && chain == "even")
                    code.Line($"Prefetch(ref {chain}, solve ? 512 : -512);");
                code.Each(parts, p =>
                    $"{chain}{p} = {across.Fma(across.Splat(At("row", j)), across.Load(chain, p * across.Lanes), $"{chain}{p}")};"
                );
            }

            // The next rows lie nearby, and their neighbours follow these ones in memory.
            code.Line("Prefetch(ref own, solve ? 1024 : -1024);");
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
                    $"solve ? ({Own(p)} - (even{p} + odd{p})) * (1 / pivot) : ({Own(p)} * pivot) + (even{p} + odd{p})",
                    "own",
                    p * across.Lanes
                )
            );
        }

        code.Close(2);
    }
}
