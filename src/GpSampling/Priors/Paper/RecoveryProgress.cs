namespace GpSampling;

/// <summary>How far a recovery has come. A search for a tolerance runs one recovery for each ρ that it tries. Regression has no ρ, and reports 0.</summary>
/// <param name="Done">The probes answered in this recovery.</param>
/// <param name="Total">The probes of its plan.</param>
/// <param name="Rho">Its ρ.</param>
public readonly record struct RecoveryProgress(int Done, int Total, double Rho)
{
    /// <summary>
    /// What the user should know before the search goes on, or null: a fault of the solver with its cure, or why the search will
    /// pass 1,000 solves and how many it expects.
    /// </summary>
    public string? Notice { get; init; }
}
