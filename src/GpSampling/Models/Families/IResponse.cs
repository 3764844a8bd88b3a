namespace GpSampling;

/// <summary>What one observation says of its linear predictor η.</summary>
/// <param name="LogDensity">log p(y | η), with all constants.</param>
/// <param name="Slope">Its derivative in η.</param>
/// <param name="Curvature">Minus its second derivative.</param>
public readonly record struct ResponseTerms(double LogDensity, double Slope, double Curvature)
{
    /// <summary>The weight of the observation in Laplace's approximation. Where the curvature can be negative, set this to its expectation.</summary>
    public double Weight { get; init; } = Curvature;
}

/// <summary>The distribution of an observation, given the linear predictor η. Implement it in a struct, for <see cref="ResponseFamily.Custom"/>. Several threads may call it at once.</summary>
public interface IResponse
{
    /// <summary>The log-density and its derivatives.</summary>
    /// <param name="value">The observation.</param>
    /// <param name="size">Its exposure or number of trials, or 1.</param>
    /// <param name="predictor">η.</param>
    /// <param name="parameters">The family's own parameters.</param>
    ResponseTerms At(double value, double size, double predictor, ReadOnlySpan<double> parameters);

    /// <summary>The mean of an observation of size 1. It must rise with η.</summary>
    double InverseLink(double predictor);

    /// <summary>A rough, finite η from one observation alone, from which searches start.</summary>
    double Guess(double value, double size);

    /// <summary>Why an observation is impossible, such as "is negative", or null if it is possible.</summary>
    string? Fault(double value, double size) => null;
}
