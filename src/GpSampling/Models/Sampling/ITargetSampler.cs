namespace GpSampling;

/// <summary>An approximate way to draw the targets' deviations from their posterior mean, whose own variances can be computed.</summary>
internal interface ITargetSampler : IDisposable
{
    /// <summary>A target's place in the order from coarse to fine.</summary>
    int RowOf(int target);

    /// <summary>The variances that samples have at some targets.</summary>
    double[] Variances(int[] targets, WorkerTeam team);

    /// <summary>The samples, one after another.</summary>
    double[] Draw(Noise noise, WorkerTeam team);
}
