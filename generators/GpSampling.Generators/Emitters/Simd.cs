namespace GpSampling.Generators.Emitters;

/// <summary>One vector width: how its operations are spelled, and the register tiles that suit it.</summary>
/// <param name="Name">The member of <c>SimdWidth</c>, and for vectors also their class.</param>
/// <param name="Lanes">Doubles per register.</param>
/// <param name="TileRows">Rows of the accumulator tile of a panel product.</param>
/// <param name="TileVectors">Registers in each of those rows.</param>
/// <param name="BundleTile">Columns of the accumulator tile of a bundled Cholesky factorisation.</param>
internal sealed record Simd(string Name, int Lanes, int TileRows, int TileVectors, int BundleTile)
{
    /// <summary>Vectors in a block. Matches <c>TileKernels.PanelWidth</c>.</summary>
    public const int PanelWidth = 16;

    /// <summary>Independent problems in a bundle. Matches <c>TileKernels.BundleWidth</c>.</summary>
    public const int BundleWidth = 8;

    // AVX-512 has 32 registers and AVX2 and SSE have 16, so the accumulators take half of them.
    public static readonly Simd[] All =
    [
        new("Vector512", 8, 8, 2, 4),
        new("Vector256", 4, 4, 2, 2),
        new("Vector128", 2, 2, 4, 2),
        new("Scalar", 1, 2, 4, 2),
    ];

    public static Simd Scalar => All[All.Length - 1];

    public string Zero => Lanes > 1 ? $"{Name}<double>.Zero" : "0.0";

    /// <summary>The widest width, up to this one, that <paramref name="count"/> doubles fill.</summary>
    public Simd Within(int count) => All.First(simd => simd.Lanes <= Math.Min(Lanes, count));

    public static string At(string origin, object offset) => $"Unsafe.Add(ref {origin}, {offset})";

    public string Load(string origin, object offset) =>
        Lanes > 1 ? $"{Name}.LoadUnsafe(ref {origin}, {offset})" : At(origin, offset);

    public string Store(string value, string origin, object offset) =>
        Lanes > 1 ? $"{Name}.StoreUnsafe({value}, ref {origin}, {offset});" : $"{At(origin, offset)} = {value};";

    public string Splat(string value) => Lanes > 1 ? $"{Name}.Create({value})" : value;

    /// <summary>a·b + c, fused where the hardware can. A true fused operation would fall back to slow software.</summary>
    public string Fma(string a, string b, string c) => Call("MultiplyAddEstimate", a, b, c);

    public string Call(string function, params string[] arguments) =>
        $"{(Lanes > 1 ? Name : "double")}.{function}({string.Join(", ", arguments)})";

    public string Sum(string value) => Lanes > 1 ? Call("Sum", value) : value;

    /// <summary>Lane by lane, <c>a &lt; b ? then : otherwise</c>.</summary>
    public string IfLess(string a, string b, string then, string otherwise) =>
        Lanes > 1 ? Call("ConditionalSelect", Call("LessThan", a, b), then, otherwise) : $"({a} < {b} ? {then} : {otherwise})";
}
