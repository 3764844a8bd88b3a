namespace GpSampling;

/// <summary>One way from a prior and its readings to their posterior. Fields hold the free unknowns. Once it is made, nothing allocates.</summary>
internal abstract class Conditioning : IDisposable
{
    /// <summary>
    /// Conditions, and writes the mean. Returns the share by which a standard deviation may be off, and yᵀΣ⁻¹y + log det Σ for
    /// the readings' covariance Σ. The latter is not finite if the error is above the tolerance, or there is no mean.
    /// </summary>
    public abstract (double Error, double Misfit) Condition(Readings readings, double tolerance, Span<double> mean);

    /// <summary>What the misfit lacks because its log-determinants are those of rounded factors.</summary>
    public virtual double Correction() => 0;

    /// <summary>Writes all variances, with standard deviations off by at most a further share. Returns the share that was measured.</summary>
    public abstract double Variances(Span<double> variances, double tolerance);

    /// <summary>Draws consecutive samples less their mean, with the fixed unknowns in their places.</summary>
    public abstract void Deviations(ulong seed, long index, Span<double> output);

    public abstract void Dispose();
}

/// <summary>A way that ends in a sparse factor of the posterior, from which variances and samples are read.</summary>
internal abstract class SparseConditioning : Conditioning
{
    private readonly RaggedFactor _factor;
    private readonly Factor _whole;
    private readonly MarginalVariances _marginals;

    protected SparseConditioning(RaggedFactor posterior, Factor prior, FreeUnknowns unknowns, WorkerTeam team)
    {
        _factor = posterior;
        _whole = PinnedFactor.Around(posterior, unknowns, prior.Sites.Repeat(prior.UnknownsPerSite), 1);
        _marginals = new MarginalVariances(posterior, team);
        Workspace = _whole.CreateWorkspace(team);
    }

    protected Workspace Workspace { get; }

    public override double Variances(Span<double> variances, double tolerance) => _marginals.Write(tolerance, variances);

    public override void Deviations(ulong seed, long index, Span<double> output) => _whole.Sample(seed, index, output, Workspace);

    public override void Dispose()
    {
        _factor.Dispose();
        _marginals.Dispose();
        Workspace.Dispose();
    }

    /// <summary>Marks the factor as filled.</summary>
    protected void Complete() => _whole.Complete(default);
}

/// <summary>Carries the readings through the rows of the prior's factor, on a pattern that was planned for them.</summary>
internal sealed class FactorConditioning(Conditioner conditioner, Factor prior, FreeUnknowns unknowns)
    : SparseConditioning(conditioner.PosteriorFactor, prior, unknowns, conditioner.Team)
{
    private readonly double[] _rows = new double[conditioner.Count];

    public override (double Error, double Misfit) Condition(Readings readings, double tolerance, Span<double> mean)
    {
        conditioner.Follow(readings);
        conditioner.FactorAndMeasure();
        double error = conditioner.Error / 2;
        Array.Clear(_rows);
        if (!(error <= tolerance && conditioner.Solve(readings.Values, _rows, worker: 0)))
            return (error, double.NaN);
        Interleaving.Scatter(_rows, 1, readings.ColumnOfUnknown, mean, mean.Length, 1);
        Complete();
        return (error, conditioner.Energy(readings.Values, _rows) + conditioner.LogDeterminant());
    }

    public override void Dispose()
    {
        conditioner.Dispose();
        base.Dispose();
    }
}
