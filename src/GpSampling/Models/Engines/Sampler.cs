namespace GpSampling;

/// <summary>Targets whose deviations from their posterior mean are to be drawn.</summary>
/// <param name="Kriging">What predicts them.</param>
/// <param name="Sites">Their sites. For a kernel these are its inputs, and distinct.</param>
/// <param name="Functionals">For a black box, what is drawn in place of the field at each site.</param>
/// <param name="VariancesAt">The predicted variances at some of them, without the trend's part.</param>
internal sealed record SampleRequest(Kriging Kriging, Sites Sites, SparseMatrix? Functionals, Func<int[], double[]> VariancesAt)
{
    public Setting Setting => Kriging.Setting;

    /// <summary>The targets as functionals of a black box's field.</summary>
    public SparseMatrix On(Sites unknowns) => Functionals ?? Sensors.AtPoints(unknowns, Sites);
}

/// <summary>One way to draw the deviations.</summary>
internal abstract class Sampler : IDisposable
{
    /// <summary>A target's place in the order from coarse to fine.</summary>
    public virtual int RowOf(int target) => target;

    /// <summary>The variances that samples have at some targets. Null if they are the predicted ones by construction.</summary>
    public virtual double[]? Variances(int[] targets) => null;

    /// <summary>The samples, one after another. Null if they turn out to need too much memory.</summary>
    public abstract double[]? Draw(Noise noise);

    public abstract void Dispose();
}

/// <summary>Draws functionals of a factor's field, and owns the factor. Unless that is the one that predicts, each picks one unknown.</summary>
internal sealed class FactorSampler(RaggedFactor factor, SparseMatrix wanted, WorkerTeam team, bool predicts = false) : Sampler
{
    public override int RowOf(int target) => predicts ? target : factor.RowOfSite[wanted.ColumnsOf(target)[0]];

    public override double[] Draw(Noise noise)
    {
        int atOnce = Math.Min(Math.Min(noise.Count, Bundle.Width * team.Threads), Array.MaxLength / factor.Count);
        using Workspace workspace = factor.CreateWorkspace(team);
        double[] fields = new double[atOnce * factor.Count];
        double[] samples = new double[noise.Count * wanted.RowCount];
        for (int first = 0; first < noise.Count; first += atOnce)
        {
            int count = Math.Min(atOnce, noise.Count - first);
            Span<double> part = fields.AsSpan(0, count * factor.Count);
            factor.Sample(noise.Seed, (long)noise.First + first, part, workspace);
            wanted.Apply(part, samples.AsSpan(first * wanted.RowCount, count * wanted.RowCount), count);
        }

        return samples;
    }

    public override double[]? Variances(int[] targets)
    {
        if (predicts)
            return null;
        double[] variances = new double[targets.Length];
        team.For(targets.Length, Bundle.Width, (start, end, _) =>
            AncestorWalk.Entries(
                factor,
                Array.ConvertAll(targets[start..end], target => wanted.ColumnsOf(target)[0]),
                variances.AsSpan(start..end),
                diagonalOnly: true,
                Posterior.NegligibleWeight
            )
        );
        return variances;
    }

    public override void Dispose() => factor.Dispose();
}
