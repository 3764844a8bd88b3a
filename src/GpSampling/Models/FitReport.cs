namespace GpSampling;

/// <summary>The outcome of tuning. It is saved with the model.</summary>
public sealed record FitReport
{
    internal FitReport() { }

    /// <summary>The log-likelihood, or restricted log-likelihood, with its 2π terms.</summary>
    public double LogLikelihood { get; internal init; }

    /// <summary>The value of every parameter, by name.</summary>
    public IReadOnlyDictionary<string, double> Parameters { get; internal init; } = new Dictionary<string, double>();

    /// <summary>From the Fisher information. A parameter that is fixed, at a bound or not identified has none.</summary>
    public IReadOnlyDictionary<string, double> StandardErrors { get; internal init; } = new Dictionary<string, double>();

    /// <summary>The coefficients in the data's units: the intercept, any slopes along the axes, and the covariates.</summary>
    public IReadOnlyList<double> Trend { get; internal init; } = [];

    /// <summary>Whether no step within the bounds promises a noticeable gain.</summary>
    public bool Converged { get; internal init; }

    /// <summary>The parameters that ended at a bound.</summary>
    public IReadOnlyList<string> AtBounds { get; internal init; } = [];

    /// <summary>The evaluations of the likelihood, with those of the search for a start.</summary>
    public int Evaluations { get; internal init; }

    /// <summary>How the likelihood was computed.</summary>
    public FitMethod Method { get; internal init; }

    /// <summary>The time that the fit took.</summary>
    public double Seconds { get; internal init; }
}
