namespace GpSampling;

/// <summary>Where one engine's likelihood was climbed to, and how far that can be trusted.</summary>
internal sealed record Summit(ModelEngine Engine, Setting Setting, Estimate Estimate, Optimum Optimum, Linearization? Mode = null)
{
    /// <summary>The log-determinant in the engine's own value.</summary>
    public double LogDeterminant { get; init; }

    /// <summary>How far the log-likelihood may be from the exact one at this estimate.</summary>
    public double ValueError { get; init; }

    /// <summary>What probing the levels of groups adds to that. A finer engine has the same probes, and so does not show it.</summary>
    public double ProbeError { get; init; }

    /// <summary>How far the exact log-likelihood at this estimate may lie below its maximum.</summary>
    public double Loss { get; init; }

    /// <summary>The standard errors by which the parameters may be from that maximum, if that was measured.</summary>
    public double? Shift { get; init; }

    /// <summary>What the error of the mode may do to predictions, as <see cref="FitOptions.PredictionTolerance"/> counts it.</summary>
    public double ModeError { get; init; }

    /// <summary>What the log-likelihood lacks by being Laplace's approximation, if it is.</summary>
    public double? LaplaceError { get; init; }

    /// <summary>The cheapest engine that gives this log-likelihood, up to what is negligible.</summary>
    public ModelEngine Valued { get; init; } = Engine;

    /// <summary>As <see cref="Influence.Weights"/>, for an engine that holds a latent field.</summary>
    public double[]? Weights { get; init; }

    public Rehearsal? Rehearsal { get; init; }

    /// <summary>The model's predictor, if the check has made it. Whoever asked for that check owns it.</summary>
    public Predictor? Predictor { get; init; }
}
