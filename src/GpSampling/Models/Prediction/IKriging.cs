namespace GpSampling;

/// <summary>What is predicted: the field at some sites, or for a black box, functionals of it.</summary>
internal sealed record Targets(Sites Sites, SparseMatrix? Functionals = null);

/// <summary>Kriging with a known mean of zero. <see cref="Posterior"/> adds the trend. A target's result does not depend on the other targets.</summary>
internal interface IKriging : IDisposable
{
    /// <summary>Predicts from each column of observed values, and fills <paramref name="variances"/> unless it is null.</summary>
    double[][] Predict(Targets targets, double[][] columns, double[]? variances);

    /// <summary>Draws the posterior's deviations from its mean, for consecutive samples of a stream.</summary>
    /// <param name="targets">Where.</param>
    /// <param name="variances">For a kernel, what <see cref="Predict"/> gave.</param>
    /// <param name="noise">Which samples.</param>
    double[][] Fluctuations(Targets targets, double[]? variances, Noise noise);
}

/// <summary>Matheron's rule: a prior sample, less what its own noisy observations predict, has the posterior's covariance.</summary>
internal static class Matheron
{
    public static double[][] Condition(
        IKriging kriging,
        Targets targets,
        double[][] atTargets,
        double[][] atObservations,
        Func<int, double> noiseVariance,
        Noise noise
    )
    {
        double[] errors = new double[atObservations[0].Length];
        for (int sample = 0; sample < noise.Count; sample++)
        {
            noise.Substream(2).Fill(sample, errors);
            for (int i = 0; i < errors.Length; i++)
                atObservations[sample][i] += Math.Sqrt(noiseVariance(i)) * errors[i];
        }

        return
        [
            .. atTargets.Zip(kriging.Predict(targets, atObservations, null), (prior, predicted) =>
                prior.Zip(predicted, (a, b) => a - b).ToArray()
            ),
        ];
    }
}
