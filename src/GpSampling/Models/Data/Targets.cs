namespace GpSampling;

/// <summary>What is predicted or drawn, in the columns of <see cref="Observations"/>.</summary>
/// <param name="Sites">Where.</param>
/// <param name="Covariates">Row after row.</param>
/// <param name="Replicate">Which of the replicated fields.</param>
/// <param name="Functionals">For a black box, what stands in place of the field at each site.</param>
/// <param name="Outputs">Which of several outputs each target is of.</param>
/// <param name="Rows">With outputs, the given row whose value a target is, nugget and all, or −1 for the field alone.</param>
internal sealed record Targets(
    Sites Sites,
    double[] Covariates,
    int Replicate = 0,
    SparseMatrix? Functionals = null,
    int[]? Outputs = null,
    int[]? Rows = null
)
{
    /// <summary>
    /// Each target's level of each group, row after row: its column in the design, or −1 − k for a new one that target k is the first to have.
    /// Null if each target has new levels of its own.
    /// </summary>
    public int[]? Levels { get; init; }
}
