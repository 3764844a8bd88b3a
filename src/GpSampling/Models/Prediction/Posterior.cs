namespace GpSampling;

/// <summary>
/// Universal kriging. With weights w, the mean is wᵀy + uᵀβ for u = x − Xᵀw, the part of the trend that the
/// neighbours do not carry, and the uncertainty of β adds uᵀ Cov(β) u to the variance.
/// </summary>
internal sealed class Posterior(Problem problem, TrendEstimate trend, IKriging kriging, double nugget) : IDisposable
{
    public Prediction Predict(Targets targets, ReadOnlySpan<double> covariates, int replicate)
    {
        double[] variances = new double[targets.Sites.Count];
        (double[] mean, double[][] loadings) = Mean(targets, covariates, replicate, variances);
        for (int i = 0; i < mean.Length; i++)
            variances[i] += loadings[i].Sum(loading => loading * loading);
        return new Prediction(mean, variances, nugget);
    }

    public double[] Sample(Targets targets, ReadOnlySpan<double> covariates, int replicate, Noise noise)
    {
        double[]? variances = problem.Kernel is null ? null : new double[targets.Sites.Count];
        (double[] mean, double[][] loadings) = Mean(targets, covariates, replicate, variances);
        double[][] fields = kriging.Fluctuations(targets, variances, noise);
        double[] samples = new double[noise.Count * mean.Length];
        double[] z = new double[problem.Design.Count];
        for (int sample = 0; sample < noise.Count; sample++)
        {
            noise.Substream(1).Fill(sample, z);
            for (int i = 0; i < mean.Length; i++)
            {
                double value = mean[i] + fields[sample][i];
                for (int a = 0; a < z.Length; a++)
                    value += loadings[i][a] * z[a];
                samples[(sample * mean.Length) + i] = value;
            }
        }

        return samples;
    }

    public void Dispose() => kriging.Dispose();

    /// <summary>The means, and for each target the weights of independent normals that stand for the trend's uncertainty.</summary>
    private (double[] Mean, double[][] Loadings) Mean(
        Targets targets,
        ReadOnlySpan<double> covariates,
        int replicate,
        double[]? variances
    )
    {
        Design design = problem.Design;
        int p = problem.Design.Count;
        Require.Between(replicate, 0, problem.Data.Replicates - 1);
        Require.Length(targets.Sites.Dimension, problem.Data.Sites.Dimension, "each site");
        double[] residual =
            problem.Data.Replicates == 1
                ? design.Columns[p]
                : [.. design.Columns[p].Zip(design.Columns[p + 1 + replicate], (a, b) => a + b)];
        double[][] x = design.At(targets.Sites, covariates);
        double[][] smoothed = kriging.Predict(targets, [.. design.Columns[..p], residual], variances);
        double[] mean = smoothed[p];
        double[][] loadings = new double[targets.Sites.Count][];
        for (int i = 0; i < mean.Length; i++)
        {
            loadings[i] = new double[p];
            for (int a = 0; a < p; a++)
            {
                loadings[i][a] = x[a][i] - smoothed[a][i];
                mean[i] += (x[a][i] * design.LeastSquares[a]) + (loadings[i][a] * trend.Correction[a]);
            }

            SmallMatrix.Solve(trend.PrecisionFactor, p, loadings[i]);
        }

        return (mean, loadings);
    }
}
