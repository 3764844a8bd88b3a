using CommunityToolkit.HighPerformance.Buffers;

namespace GpSampling;

/// <summary>A factor of the free unknowns, seen from all of them. A fixed one is ignored in every input, and is zero in every output.</summary>
internal sealed class PinnedFactor(Factor inner, FreeUnknowns unknowns, Sites sites, int unknownsPerSite)
    : Factor(sites.Repeat(unknownsPerSite), inner.Rank, inner.Memory)
{
    private const int Block = TileKernels.PanelWidth;

    /// <summary>It shares its memory with this one, and so its life.</summary>
    public Factor Inner => inner;

    public FreeUnknowns Unknowns => unknowns;

    private protected override int[] FixedUnknowns => unknowns.Fixed;

    /// <summary>Takes over a factor of the free unknowns, and gives it the user's sites.</summary>
    public static Factor Around(Factor inner, FreeUnknowns unknowns, Sites sites, int unknownsPerSite)
    {
        if (unknowns.Free is null)
            return inner.On(sites, unknownsPerSite);
        Factor whole = new PinnedFactor(inner, unknowns, sites, unknownsPerSite).On(sites, unknownsPerSite);
        if (inner.IsUsable)
            whole.Complete(inner.Report);
        return whole;
    }

    /// <summary>The factor of the free unknowns, which for most factors is the same.</summary>
    public static (Factor Inner, FreeUnknowns Unknowns) Open(Factor factor)
    {
        if (factor is not PinnedFactor pinned)
            return (factor, new FreeUnknowns(factor.Count, null));
        pinned.Inner.Report = pinned.Report;
        return (pinned.Inner, pinned.Unknowns);
    }

    /// <summary>The rows that a plan fills, which it knows by their order.</summary>
    public static RaggedFactor TargetOfPlan(Factor factor, int[] rowOfSite)
    {
        ArgumentNullException.ThrowIfNull(factor);
        return
            ((factor as PinnedFactor)?.Inner ?? factor) is RaggedFactor { Values.IsSingle: false } target
            && target.RowOfSite == rowOfSite
            ? target
            : throw new ArgumentException("The factor was not created by this plan.", nameof(factor));
    }

    /// <summary>What a call needs besides the inner factor's scratch.</summary>
    public static long ScratchAround(FreeUnknowns unknowns) => unknowns.Free is null ? 0 : 2L * Block * unknowns.FreeCount;

    internal override long ScratchDoubles(int threads) => ScratchAround(unknowns) + inner.ScratchDoubles(threads);

    /// <summary>The values are the inner factor's, so it is complete whenever this one is.</summary>
    private protected override double ComputeLogDeterminant()
    {
        inner.Complete(inner.Report);
        return inner.LogDeterminant;
    }

    private protected override void Multiply(
        FactorOperation operation,
        ReadOnlySpan<double> input,
        Noise noise,
        Span<double> output,
        Span<double> squares,
        Region<double> scratch,
        Workspace workspace
    )
    {
        noise.Fill(output, workspace.Team);
        Region<double> from = Region<double>.Take(ref scratch, (long)Block * inner.Count);
        Region<double> to = Region<double>.Take(ref scratch, (long)Block * inner.Count);
        for (int first = 0, total = input.Length / Count; first < total; first += Block)
        {
            int count = Math.Min(Block, total - first);
            Span<double> part = from[0, count * inner.Count];
            Span<double> product = squares.IsEmpty ? to[0, part.Length] : default;
            unknowns.Gather(input.Slice(first * Count, count * Count), part);
            Multiply(
                inner,
                operation,
                part,
                product,
                squares.IsEmpty ? default : squares.Slice(first, count),
                scratch,
                workspace
            );
            if (squares.IsEmpty)
                unknowns.Scatter(product, output.Slice(first * Count, count * Count));
        }
    }

    private protected override void Gram(ReadOnlySpan<int> sites, Span<double> matrix, Span<double> scratch)
    {
        using var numbers = SpanOwner<int>.Allocate(sites.Length);
        for (int i = 0; i < sites.Length; i++)
            numbers.Span[i] = Math.Max(0, unknowns.NumberOf(sites[i]));
        inner.Entries(numbers.Span, matrix, scratch);
        for (int i = 0; i < sites.Length; i++)
        {
            if (unknowns.NumberOf(sites[i]) >= 0)
                continue;
            for (int j = 0; j < sites.Length; j++)
            {
                matrix[(i * sites.Length) + j] = 0;
                matrix[(j * sites.Length) + i] = 0;
            }
        }
    }

    private protected override void Diagonal(double[] variances, WorkerTeam team) => Diagonal(variances, tolerance: 0, team);

    private protected override double Diagonal(double[] variances, double tolerance, WorkerTeam team)
    {
        unknowns.Scatter(inner.Variances(tolerance, out double error, team, Interruption.Current), variances);
        return error;
    }

    private protected override Factor Narrow() => Around(Narrowed(inner), unknowns, sites, unknownsPerSite);
}
