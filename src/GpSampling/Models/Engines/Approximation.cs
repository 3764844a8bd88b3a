namespace GpSampling;

/// <summary>How a model predicts.</summary>
public enum PredictionMethod
{
    /// <summary>From all observations, through a dense factor.</summary>
    Exact = 0,

    /// <summary>From the observations around each target.</summary>
    Local = 1,

    /// <summary>From all observations, through the posterior factor.</summary>
    Posterior = 2,

    /// <summary>Through a black box's solver.</summary>
    Solver = 3,

    /// <summary>From all observations, through a Kalman smoother.</summary>
    Markov = 4,
}

/// <summary>A choice of how to predict, which a model file keeps so that it need not be measured again.</summary>
/// <param name="Method">The method.</param>
/// <param name="Neighbors">The neighbours of each row of a kernel's prior factor, or the most harmonics of a smoother's cycle.</param>
/// <param name="Width">The width of the posterior's pattern, or <see cref="Unknown"/> to find it.</param>
/// <param name="Surroundings">The sites behind each prediction.</param>
/// <param name="FarSurroundings">The same for a target that is far from all sites.</param>
/// <param name="Error">The error, as <see cref="FitOptions.PredictionTolerance"/> counts it.</param>
internal readonly record struct Approximation(
    PredictionMethod Method,
    int Neighbors = 0,
    int Width = 0,
    int Surroundings = 0,
    int FarSurroundings = 0,
    double Error = 0
)
{
    public const int Unknown = -1;

    /// <summary>That of a kernel's posterior factor.</summary>
    public Grain Grain { get; init; }

    /// <summary>
    /// Whether a target just off a rim gets more of the nearest sites, and one outside the sites' box counts as far. Other targets then
    /// need fewer sites. Models from before version 6 keep their predictions, and so do without.
    /// </summary>
    public bool MindsRims { get; init; }

    /// <summary>The colours with which the levels of groups are probed: 0 if each has a column, or <see cref="Unknown"/> to find them.</summary>
    public int Colors { get; init; }

    /// <summary>The share within which probes give the standard deviations of a field on given unknowns, or 0 if walks do.</summary>
    public double ProbeTolerance { get; init; }

    /// <summary>The same with a further error that is independent of its own.</summary>
    public Approximation Plus(double error) => this with { Error = double.Hypot(Error, error) };
}
