namespace GpSampling;

/// <summary>Draws one field for each vector of the noise.</summary>
internal delegate double[][] Simulation(Noise noise);

/// <summary>
/// Conditional fluctuations under a kernel. Sequential simulation scales to any size, but amplifies rounding without
/// limit when a kernel is very smooth. So a fixed pilot run must match the kriging variances, or a low-rank factor,
/// which such kernels allow, takes over.
/// </summary>
internal sealed class KernelSampler(IKriging kriging, Observations data, Kernel kernel, FitOptions options, Targets targets)
{
    // The mean square of 32 sound samples passes nine times their variance about once in 10^40.
    private const double MostExcess = 9;
    private const double Rounding = 1e-10;

    /// <param name="variances">The kriging variances.</param>
    /// <param name="noise">Which samples.</param>
    /// <param name="local">Whether to condition on nearby observations only.</param>
    public double[][] Draw(double[] variances, Noise noise, bool local)
    {
        Sites all = data.Sites.Concat(targets.Sites);
        double prior = kernel.Covariance(data.Sites[0], data.Sites[0]);
        Simulation sequential = local
            ? SequentialSimulation.Prepare(kernel, data, targets.Sites, options)
            : Conditioned(SequentialSimulation.Prepare(kernel, null, all, options));
        double[][] pilot = sequential(new Noise(Seed: 5, First: 0, SequentialSimulation.SamplesAtOnce));
        bool sound = Enumerable
            .Range(0, variances.Length)
            .All(i => pilot.Average(field => field[i] * field[i]) <= (MostExcess * variances[i]) + (Rounding * prior));
        return (sound ? sequential : Conditioned(LowRankSimulation.Prepare(kernel, all, prior, options.Workers)))(noise);
    }

    private Simulation Conditioned(Simulation prior) =>
        noise =>
        {
            double[][] fields = prior(noise);
            double nugget = kernel.Nugget?.Value ?? 0;
            return Matheron.Condition(
                kriging,
                targets,
                Array.ConvertAll(fields, field => field[data.Count..]),
                Array.ConvertAll(fields, field => field[..data.Count]),
                row => nugget + (data.Noise?[row] ?? 0),
                noise
            );
        };
}
