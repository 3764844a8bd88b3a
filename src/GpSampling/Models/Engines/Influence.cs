using System.Numerics.Tensors;

namespace GpSampling;

/// <summary>The weights a = Σ⁻¹r of a model's residuals, with the field whose covariance Σ is.</summary>
/// <remarks>
/// Another approximation Σ + E has the weights a − Σ⁻¹Ea. From one draw of the data to the next, the two log-likelihoods
/// differ with the variance tr (Σ⁻¹E)²/2, and that is the mean of ΔaᵀΣΔa/2. Unlike their difference, this is never small by chance.
/// </remarks>
internal sealed record Influence(double[] Weights, LatentField Field)
{
    /// <summary>The standard deviation of the difference to the log-likelihood that has other weights, one for each row.</summary>
    public double Scatter(double[] others, Problem problem)
    {
        double[] change = new double[Weights.Length];
        double[] product = new double[Weights.Length];
        TensorPrimitives.Subtract<double>(others.Length > change.Length ? problem.SumAtPlaces(others) : others, Weights, change);
        Field.Multiply(change, product);
        double ofField = TensorPrimitives.Dot<double>(change, product);
        TensorPrimitives.Divide<double>(change, Field.Precisions, product);
        return Math.Sqrt(problem.Data.Replicates * (ofField + TensorPrimitives.Dot<double>(change, product)) / 2);
    }
}
