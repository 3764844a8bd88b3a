namespace GpSampling;

/// <summary>The posterior factor of the field at the observed sites and the targets, ordered together.</summary>
internal static class JointFactor
{
    /// <summary>Returns null if no pattern within reason meets the tolerance on the variances.</summary>
    public static TargetFactor? TryCreate(
        MergedData data,
        Kernel kernel,
        Sites targets,
        int neighbors,
        double tolerance,
        Problem problem
    )
    {
        WorkerTeam team = problem.Options.Workers;
        (Sites places, int[] placeOf) = data.Sites.Concat(targets).Distinct();
        SiteIndex index = problem.SamplingIndex(places, kernel);
        using var prior = new KernelPrior(kernel, places, index, placeOf[..data.Sites.Count], neighbors, team);
        prior.Set(kernel.Field.Values());
        using Conditioner conditioner = prior.Condition(
            Array.ConvertAll(data.Noise, noise => 1 / Math.Max(noise, PredictionChoice.NoNoise * problem.Scale)),
            tolerance
        );
        return conditioner.Error <= tolerance
            ? new TargetFactor(conditioner.DetachPosterior(), placeOf[data.Sites.Count..])
            : null;
    }
}
