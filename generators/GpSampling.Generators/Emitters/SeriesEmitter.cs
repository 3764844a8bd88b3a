using static GpSampling.Generators.Emitters.Simd;

namespace GpSampling.Generators.Emitters;

/// <summary>The recursions of a series whose whole state stays in registers. Each row waits for the one before it, so they are scalar.</summary>
internal sealed class SeriesEmitter(CodeWriter code, int size)
{
    /// <summary>Matches <c>StateKernels.MostUnrolled</c>.</summary>
    public const int MostSize = 6;

    // Matches StateKernels.Chunk.
    private const int Chunk = 120;

    public void Emit()
    {
        Factor();
        Forward();
        Backward();
    }

    private static string P(int r, int c) => $"p{Math.Min(r, c)}_{Math.Max(r, c)}";

    private string Entry(string matrix, int r, int c) => At(matrix, $"i + {((r * size) + c) * Chunk}");

    /// <summary>start + Σ left(k) · right(k), from some k on.</summary>
    private string Sum(string? start, Func<int, string> left, Func<int, string> right, int from = 0) =>
        Enumerable
            .Range(from, size - from)
            .Aggregate(start, (sum, k) => sum is null ? $"{left(k)} * {right(k)}" : Scalar.Fma(left(k), right(k), sum))
        ?? "0.0";

    private void Upper(Func<int, int, string> line)
    {
        for (int r = 0; r < size; r++)
            code.Each(size - r, c => line(r, r + c));
    }

    private void Seen() => code.Each(size - 1, k => $"double h{k + 1} = {At("seen0", k + 1)};");

    private void Keep(int count, Func<int, string> value)
    {
        code.Open("if (!kept.IsEmpty)");
        code.Each(count, e => $"{At("kept0", $"(i * {count}) + {e}")} = {value(e)};");
        code.Close();
    }

    private void Factor()
    {
        code.OpenKernel(
            "void",
            "Factor",
            "ReadOnlySpan<double> moves",
            "ReadOnlySpan<double> spreads",
            "ReadOnlySpan<double> seen",
            "ReadOnlySpan<double> noise",
            "Span<double> covariance",
            "Span<double> variances",
            "Span<double> gains",
            "Span<double> kept"
        );
        Seen();
        Upper((r, c) => $"double {P(r, c)} = {At("covariance0", (r * size) + c)};");
        code.Open("for (nint i = 0; i < noise.Length; i++)");
        code.Line("// P ← APAᵀ + Q");
        code.Each(size, size, (r, c) => $"double a{r}_{c} = {Entry("moves0", r, c)};");
        code.Each(size, size, (r, c) => $"double t{r}_{c} = {Sum(null, k => $"a{r}_{k}", k => P(k, c))};");
        Upper((r, c) => $"{P(r, c)} = {Sum(Entry("spreads0", r, c), k => $"t{r}_{k}", k => $"a{c}_{k}")};");
        code.Line("// c = Ph and s = hᵀc + noise. The first entry's own part is kept apart, so that nothing cancels in its row.");
        code.Each(size > 1 ? size : 0, r => $"double o{r} = {Sum(null, k => $"h{k}", k => P(r, k), from: 1)};");
        string Plus(string sign, int r) => size > 1 ? $" {sign} o{r}" : "";
        code.Each(size, r => $"double c{r} = {P(0, r)}{Plus("+", r)};");
        code.Line($"double rest = {Sum(At("noise0", "i"), k => $"h{k}", k => $"c{k}", from: 1)};");
        code.Line("double s = c0 + rest;");
        code.Line($"{At("variances0", "i")} = s;");
        code.Line("double inverse = 1 / s;");
        code.Each(size, r => $"double k{r} = {At("gains0", $"(i * {size}) + {r}")} = c{r} * inverse;");
        code.Line("// P ← P − kcᵀ");
        Upper((r, c) => $"{P(r, c)} = {(r == 0 ? $"(k{c} * rest){Plus("-", c)}" : $"{P(r, c)} - (k{r} * c{c})")};");
        Keep(size * size, e => P(e / size, e % size));
        code.Close();
        Upper((r, c) => $"{At("covariance0", (r * size) + c)} = {P(r, c)};");
        code.Close();
    }

    private void Forward()
    {
        code.OpenKernel(
            "void",
            "Forward",
            "ReadOnlySpan<double> moves",
            "ReadOnlySpan<double> seen",
            "ReadOnlySpan<double> gains",
            "ReadOnlySpan<double> values",
            "Span<double> mean",
            "Span<double> innovations",
            "Span<double> kept"
        );
        Seen();
        code.Each(size, r => $"double m{r} = {At("mean0", r)};");
        code.Open("for (nint i = 0; i < values.Length; i++)");
        code.Each(size, r => $"double n{r} = {Sum(null, k => Entry("moves0", r, k), k => $"m{k}")};");
        code.Line($"double v = {At("values0", "i")} - {Sum("n0", k => $"h{k}", k => $"n{k}", from: 1)};");
        code.Line($"{At("innovations0", "i")} = v;");
        code.Each(size, r => $"m{r} = {Scalar.Fma(At("gains0", $"(i * {size}) + {r}"), "v", $"n{r}")};");
        Keep(size, r => $"m{r}");
        code.Close();
        code.Each(size, r => $"{At("mean0", r)} = m{r};");
        code.Close();
    }

    private void Backward()
    {
        code.OpenKernel(
            "void",
            "Backward",
            "ReadOnlySpan<double> moves",
            "ReadOnlySpan<double> seen",
            "ReadOnlySpan<double> gains",
            "Span<double> weights",
            "Span<double> adjoint",
            "Span<double> kept"
        );
        Seen();
        code.Each(size, r => $"double l{r} = {At("adjoint0", r)};");
        code.Open("for (nint i = weights.Length - 1; i >= 0; i--)");
        code.Line($"double w = {At("weights0", "i")} -= {Sum(null, k => At("gains0", $"(i * {size}) + {k}"), k => $"l{k}")};");
        code.Each(size, r => $"double n{r} = {(r == 0 ? "l0 + w" : Scalar.Fma($"h{r}", "w", $"l{r}"))};");
        Keep(size, r => $"n{r}");
        code.Each(size, r => $"l{r} = {Sum(null, k => Entry("moves0", k, r), k => $"n{k}")};");
        code.Close();
        code.Each(size, r => $"{At("adjoint0", r)} = l{r};");
        code.Close();
    }
}
