using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>
/// Random loads, which are made again whenever they are needed, and so take no memory.
/// <i>White</i> loads are independent normals. <i>Shaped</i> ones are S⁻ᵀ(g ∘ z) for a rough factor S, which gives every
/// scale its share of the response. The gain gᵢ = (N/i)^γ favours coarse rows, and so the operator error.
/// </summary>
internal sealed class LoadSet(int size) : IDisposable
{
    /// <summary>Loads go out this many at a time, and a row of a table takes them as one cache line.</summary>
    public const int Block = FitKernels.Width;

    // At 0 the operator error suffers, and beyond 0.5 the whitened one.
    private const double Gamma = 0.35;
    private const ulong Seed = 0x5EED_10AD_2021_0002;

    private readonly List<Shape?> _blocks = [];
    private int _forgotten;

    public int Count => _blocks.Count * Block;

    public int Shaped => Block * _blocks.Count(shape => shape is not null);

    /// <summary>Writes one of the white blocks that every set starts with.</summary>
    public static void FillWhite(int block, Span<double> loads, WorkerTeam team) =>
        new Noise(Seed, (ulong)block * Block, Block).Fill(loads, team);

    /// <summary>Adds white loads, or loads shaped by a factor, which the set then owns.</summary>
    public void Add(int count, SweptFactor? pilot = null)
    {
        Shape? shape = pilot is null ? null : new Shape(pilot, Gains(pilot));
        _blocks.AddRange(Enumerable.Repeat(shape, count / Block));
    }

    /// <summary>Drops all loads so far, which must be white, since the solver is noisy. Later ones are independent of them.</summary>
    public void Forget()
    {
        _forgotten += _blocks.Count;
        _blocks.Clear();
    }

    /// <summary>Writes a block of loads, one after another. Shaping them overwrites <paramref name="spare"/>, which is as long.</summary>
    public void Fill(int block, Region<double> loads, Region<double> spare, WorkerTeam team, SimdWidth simd)
    {
        new Noise(Seed, (ulong)(_forgotten + block) * Block, Block).Fill(loads.Span, team);
        if (_blocks[block] is not (SweptFactor pilot, double[] gains))
            return;

        // The numbers are independent, so they serve as they lie as a bundle in the pilot's order.
        for (int row = 0; row < size; row++)
            TensorPrimitives.Multiply<double>(loads[(long)row * Block, Block], gains[row], spare[(long)row * Block, Block]);
        pilot.Sweep(spare, Block, solve: false, transposed: true, simd);
        Interleaving.Scatter(spare.Span, Block, pilot.RowOfSite, loads.Span, size, Block);
    }

    public void Dispose()
    {
        foreach (Shape? shape in _blocks)
            shape?.Pilot.Dispose();
    }

    private static double[] Gains(SweptFactor pilot) =>
        [.. Enumerable.Range(1, pilot.Count).Select(rank => Math.Pow((double)pilot.Count / rank, Gamma))];

    private sealed record Shape(SweptFactor Pilot, double[] Gains);
}
