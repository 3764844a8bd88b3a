namespace GpSampling;

/// <summary>What a compact factor depends on besides the sites.</summary>
public sealed record CompactOptions
{
    /// <summary>The earlier sites on which each site is conditioned, from 1 to 255. A plan needs it; a search for a tolerance finds it when it is null.</summary>
    public int? Neighbors { get; init; }

    /// <summary>
    /// A kernel whose lengths and angles decide the order of the sites and their neighbours. Factors with the same ordering give
    /// nearby fields for one seed and nearby parameters. Null for the kernel that is factored, or in a plan for plain distance.
    /// </summary>
    public Kernel? Ordering { get; init; }

    /// <summary>The most bytes that plan and factor may take together. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }
}
