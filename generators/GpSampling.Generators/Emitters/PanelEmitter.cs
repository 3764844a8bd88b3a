using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>Sparse elimination of a supernode: its columns are summed one in each lane, and then rounded one after another.</summary>
internal sealed class PanelEmitter(CodeWriter code, Simd simd) : IContractEmitter
{
    public void EmitShared()
    {
        Select();
        Lump();
        Rank();
    }

    public void EmitFor(int size)
    {
        Accumulate(size);
        Turn(size);
    }

    private void Accumulate(int size)
    {
        int parts = size / simd.Lanes;
        code.OpenKernel(
            "int",
            "Accumulate",
            "ReadOnlySpan<int> rows",
            "ref double values",
            "ref double multipliers",
            "ref int slotOfRow",
            "ref int rowOfSlot",
            "int slots",
            "ref double sums"
        );
        code.Each(parts, p => $"var m{p} = {simd.Load("multipliers", p * simd.Lanes)};");
        code.Open("for (nuint e = 0; e < (nuint)rows.Length; e++)");
        code.Line("// A new row takes the next slot. A branch here could not be predicted.");
        code.Line($"int row = {At("rows0", "e")};");
        code.Line($"int slot = {At("slotOfRow", "(nuint)(uint)row")};");
        code.Line("int isNew = slot >> 31;");
        code.Line($"{At("rowOfSlot", "(nuint)(uint)slots")} = row;");
        code.Line("slots -= isNew;");
        code.Line("slot += slots & isNew;");
        code.Line($"{At("slotOfRow", "(nuint)(uint)row")} = slot;");
        code.Line($"ref double sum = ref {At("sums", $"(nuint)(uint)slot * {size}")};");
        code.Line($"var value = {simd.Splat(At("values", "e"))};");
        code.Each(parts, p => simd.Store(simd.Fma("value", $"m{p}", simd.Load("sum", p * simd.Lanes)), "sum", p * simd.Lanes));
        code.Close();
        code.Line("return slots;");
        code.Close();
    }

    private void Turn(int size)
    {
        const string Avx = "System.Runtime.Intrinsics.X86.Avx";
        Simd tile = simd.Lanes >= 4 ? simd.Within(4) : Scalar;
        code.OpenKernel("void", "Turn", "Span<double> sums", "Span<double> columns");
        code.Line($"nuint stride = (nuint)columns.Length / {size};");
        code.Open($"for (nuint slot = 0; slot < (nuint)sums.Length / {size}; slot += {tile.Lanes})");
        code.OpenSteps("lane", size, tile.Lanes);
        code.Line($"ref double from = ref {At("sums0", $"(slot * {size}) + lane")};");
        code.Line($"ref double to = ref {At("columns0", "(lane * stride) + slot")};");
        code.Each(tile.Lanes, i => $"var v{i} = {tile.Load("from", i * size)};");
        code.Each(tile.Lanes, i => tile.Store(tile.Zero, "from", i * size));
        if (tile.Lanes == 1)
        {
            code.Line("to = v0;");
        }
        else
        {
            code.Each(4, i => $"var u{i} = {Avx}.Unpack{(i % 2 == 0 ? "Low" : "High")}(v{i / 2 * 2}, v{(i / 2 * 2) + 1});");
            code.Each(4, i =>
                tile.Store($"{Avx}.Permute2x128(u{i % 2}, u{(i % 2) + 2}, {(i < 2 ? "0x20" : "0x31")})", "to", $"{i} * stride")
            );
        }

        code.Close(3);
    }

    private void Select()
    {
        code.OpenKernel(
            "int",
            "Select",
            "ReadOnlySpan<double> column",
            "ref double diagonal",
            "ref double keys",
            "double share",
            "double pivot",
            "double key",
            "ref int kept"
        );
        code.Line("nuint count = 0;");
        code.Line($"var shares = {simd.Splat("share")};");
        code.Line($"var pivots = {simd.Splat("pivot")};");
        code.Line($"var own = {simd.Splat("key")};");
        code.Open("for (int start = 0; start < column.Length; start += 64)");
        code.Line("ulong bits = 0;");
        code.Open($"for (int slot = start; slot < Math.Min(start + 64, column.Length); slot += {simd.Lanes})");
        code.Line("nuint at = (uint)slot;");
        code.Line($"var mixed = own * {simd.Load("keys", "at")};");
        code.Line($"var coin = mixed - {simd.Call("Floor", "mixed")};");
        code.Line($"var threshold = shares * {simd.Call("MinNative", "pivots", simd.Load("diagonal", "at"))};");
        code.Line($"var bar = {simd.Call("Abs", "coin * threshold")};");
        code.Line($"var size = {simd.Call("Abs", simd.Load("column0", "at"))};");
        string keeps =
            simd.Lanes > 1
                ? $"(ulong){simd.Call("LessThan", "bar", "size")}.ExtractMostSignificantBits()"
                : "(bar < size ? 1UL : 0UL)";
        code.Line($"bits |= {keeps} << slot;");
        code.Close();
        code.Open("for (; bits != 0; bits &= bits - 1)");
        code.Line($"{At("kept", "count++")} = start + (int)ulong.TrailingZeroCount(bits);");
        code.Close(2);
        code.Line("return (int)count;");
        code.Close();
    }

    private void Lump()
    {
        code.OpenKernel(
            "double",
            "Lump",
            "ReadOnlySpan<double> column",
            "ref double diagonal",
            "ref double kinds",
            "double kind"
        );
        code.Line($"var sum = {simd.Zero};");
        code.Line($"var own = {simd.Splat("kind")};");
        code.Line($"var half = {simd.Splat("0.5")};");
        code.Open($"for (nuint at = 0; at < (nuint)column.Length; at += {simd.Lanes})");
        code.Line($"var apart = {simd.Call("Abs", $"own - {simd.Load("kinds", "at")}")};");
        code.Line($"var lost = {simd.IfLess("apart", "half", simd.Load("column0", "at"), simd.Zero)};");
        code.Line(simd.Store($"{simd.Load("diagonal", "at")} + lost", "diagonal", "at"));
        code.Line("sum += lost;");
        code.Close();
        code.Line($"return {simd.Sum("sum")};");
        code.Close();
    }

    /// <summary>Counting takes n² comparisons, but no branch, and a register of them at a time.</summary>
    private void Rank()
    {
        bool wide = simd.Lanes > 1;
        code.OpenKernel("void", "Rank", "ReadOnlySpan<int> rows", "ref int ranks");
        code.Open($"for (nuint at = 0; at < (nuint)rows.Length; at += {(wide ? 2 * simd.Lanes : 1)})");
        code.Line($"var own = {simd.Load("rows0", "at")};");
        code.Line($"var rank = {(wide ? $"{simd.Name}<int>.Zero" : "0")};");
        code.Open("for (nuint other = 0; other < (nuint)rows.Length; other++)");
        code.Line($"rank += ({simd.Splat(At("rows0", "other"))} - own) >>> 31;");
        code.Close();
        code.Line(simd.Store("rank", "ranks", "at"));
        code.Close(2);
    }
}
