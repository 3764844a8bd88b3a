namespace GpSampling;

/// <summary>How probes are chosen.</summary>
public enum Probing
{
    /// <summary>Each block of probes is deflated with the columns found so far. Far more robust, at the same probe count.</summary>
    Adaptive = 0,

    /// <summary>All probes are known in advance, as in the paper, so that a laboratory or a cluster can answer them in any order.</summary>
    Batch = 1,
}

/// <summary>What a recovery plan depends on besides the sites.</summary>
public sealed record RecoveryOptions
{
    /// <summary>
    /// How far a column reaches, in spacings of its level. Errors fall exponentially in ρ, and probes grow as ρᵈ.
    /// Infinity gives the exact factor. A plan needs it; a search for a tolerance finds it when it is null.
    /// </summary>
    public double? Rho { get; init; }

    /// <summary>The basis.</summary>
    public Basis Basis { get; init; }

    /// <summary>Adaptive or batch probes.</summary>
    public Probing Probing { get; init; }

    /// <summary>True for the paper's Algorithm 2, where whole supernodes own rows. False for Algorithm 1, where each colour has its own owners.</summary>
    public bool Supernodes { get; init; }

    /// <summary>Stops after this many columns, and pays only for their probes. Null for full rank.</summary>
    public int? Rank { get; init; }

    /// <summary>Unknowns that are fixed at zero, for <c>Prior.Recover</c>. A plan takes the free sites alone.</summary>
    public IReadOnlyList<int>? Fixed { get; init; }

    /// <summary>The most bytes that plan, factor and workspace may take together. Null for what the process may use.</summary>
    public long? MaxBytes { get; init; }

    /// <summary>The threads that do the work. Null for all cores.</summary>
    public WorkerTeam? Team { get; init; }

    /// <summary>Batch probes often go unchecked, and a low rank stands for a homogenised operator, so both get the basis that works for every order.</summary>
    internal Basis FirstBasis =>
        Basis != Basis.Auto ? Basis
        : Probing == Probing.Batch || Rank is not null ? Basis.Haar
        : Basis.Points;

    internal void Validate()
    {
        if (Rho is { } rho && !(rho > 0))
            throw Require.OutOfRange(nameof(Rho), $"Rho must be positive, but is {rho}.");
        if (!Enum.IsDefined(Basis) || !Enum.IsDefined(Probing))
            throw Require.OutOfRange("options", $"The basis {Basis} or the probing {Probing} does not exist.");
        if (Basis == Basis.Averages)
            throw Require.OutOfRange(nameof(Basis), $"Averages are a basis of regression. For rough fields, recovery has Haar.");
        if (Fixed is { Count: > 0 })
            throw Require.OutOfRange(
                nameof(Fixed),
                $"A recovery plan has no fixed unknowns. Make it on the free sites, or use Prior.Recover."
            );
        Require.Between(Rank ?? 1, 1, int.MaxValue, nameof(Rank));
    }
}
