namespace GpSampling;

/// <summary>A factor whose field, at some of its unknowns, is the targets' deviation from their posterior mean. It owns the factor.</summary>
internal sealed class TargetFactor(RaggedFactor factor, int[] unknownOfTarget) : ITargetSampler
{
    public int RowOf(int target) => factor.RowOfSite[unknownOfTarget[target]];

    public double[] Variances(int[] targets, WorkerTeam team)
    {
        double[] variances = new double[targets.Length];
        team.For(targets.Length, Bundle.Width, (start, end, _) =>
            AncestorWalk.Entries(
                factor,
                Array.ConvertAll(targets[start..end], target => unknownOfTarget[target]),
                variances.AsSpan(start..end),
                diagonalOnly: true,
                Posterior.NegligibleWeight
            )
        );
        return variances;
    }

    public double[] Draw(Noise noise, WorkerTeam team)
    {
        int atOnce = Math.Min(noise.Count, Bundle.Width * team.Threads);
        using Workspace workspace = factor.CreateWorkspace(team);
        double[] fields = new double[atOnce * factor.Count];
        double[] samples = new double[noise.Count * unknownOfTarget.Length];
        for (int first = 0; first < noise.Count; first += atOnce)
        {
            int count = Math.Min(atOnce, noise.Count - first);
            factor.Sample(noise.Seed, (long)noise.First + first, fields.AsSpan(0, count * factor.Count), workspace);
            for (int sample = 0; sample < count; sample++)
            {
                for (int target = 0; target < unknownOfTarget.Length; target++)
                    samples[((first + sample) * unknownOfTarget.Length) + target] = fields[
                        (sample * factor.Count) + unknownOfTarget[target]
                    ];
            }
        }

        return samples;
    }

    public void Dispose() => factor.Dispose();
}
