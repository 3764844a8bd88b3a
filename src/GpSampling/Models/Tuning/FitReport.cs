namespace GpSampling;

/// <summary>The outcome of tuning. It is saved with the model.</summary>
public sealed record FitReport
{
    internal FitReport() { }

    /// <summary>The log-likelihood, or restricted log-likelihood, with its 2π terms and without any priors.</summary>
    public double LogLikelihood { get; internal init; }

    /// <summary>
    /// How far <see cref="LogLikelihood"/> may be from what an exact fit would report, through its own error or a missed optimum.
    /// With a family, exact means Laplace's approximation on dense matrices. Null for an approximate fit from a file before version 3.
    /// </summary>
    public double? LikelihoodError { get; internal init; }

    /// <summary>
    /// With a family, an estimate of the true log-likelihood less <see cref="LogLikelihood"/>, which is Laplace's approximation.
    /// It gives the sign and the size of that error. Null for Gaussian and log-normal data, and if an older file does not hold it.
    /// </summary>
    public double? LaplaceError { get; internal init; }

    /// <summary>The value of every parameter, by name.</summary>
    public IReadOnlyDictionary<string, double> Parameters { get; internal init; } = new Dictionary<string, double>();

    /// <summary>From the Fisher information. A parameter that is fixed, at a bound or not identified has none.</summary>
    public IReadOnlyDictionary<string, double> StandardErrors { get; internal init; } = new Dictionary<string, double>();

    /// <summary>A 95% interval for each parameter that has a standard error, within its bounds. That of a scale is even in its logarithm. A file before version 3 has none.</summary>
    public IReadOnlyDictionary<string, (double Low, double High)> Intervals { get; internal init; } =
        new Dictionary<string, (double, double)>();

    /// <summary>The log-normal priors that tuning used, with the weak ones of <see cref="FitOptions.Average"/>.</summary>
    public IReadOnlyDictionary<string, LogNormalPrior> Priors { get; internal init; } = new Dictionary<string, LogNormalPrior>();

    /// <summary>The normal priors that tuning used.</summary>
    public IReadOnlyDictionary<string, NormalPrior> NormalPriors { get; internal init; } = new Dictionary<string, NormalPrior>();

    /// <summary>The predicted intercept of each level, by group and then by level.</summary>
    public IReadOnlyDictionary<string, IReadOnlyDictionary<string, double>> Effects { get; internal init; } =
        new Dictionary<string, IReadOnlyDictionary<string, double>>();

    /// <summary>A name for each of <see cref="Trend"/>: that of its covariate, such as <c>soil=clay</c>, or else <c>trend0</c>, <c>trend1</c> and so on.</summary>
    public IReadOnlyList<string> TrendNames { get; internal init; } = [];

    /// <summary>The coefficients in the data's units: the intercept, any slopes along the axes, and the covariates.</summary>
    public IReadOnlyList<double> Trend { get; internal init; } = [];

    /// <summary>The standard errors of those coefficients, for known parameters.</summary>
    public IReadOnlyList<double> TrendErrors { get; internal init; } = [];

    /// <summary>Whether no step within the bounds promises a noticeable gain.</summary>
    public bool Converged { get; internal init; }

    /// <summary>The parameters that ended at a bound.</summary>
    public IReadOnlyList<string> AtBounds { get; internal init; } = [];

    /// <summary>The evaluations of the likelihood, with those of the search for a start.</summary>
    public int Evaluations { get; internal init; }

    /// <summary>How the likelihood was computed.</summary>
    public FitMethod Method { get; internal init; }

    /// <summary>How predictions are made. Null for a large model from an older file that measures that on first use.</summary>
    public PredictionMethod? PredictionMethod { get; internal init; }

    /// <summary>The measured error of predictions, as <see cref="FitOptions.PredictionTolerance"/> counts it. Null if an older file does not hold it.</summary>
    public double? PredictionError { get; internal init; }

    /// <summary>The vectors that were sent to a black box, with all trials and checks.</summary>
    public int Solves { get; internal init; }

    /// <summary>What the user should know about the fit, or null.</summary>
    public string? Warning { get; internal init; }

    /// <summary>The time that the fit took.</summary>
    public double Seconds { get; internal init; }

    /// <summary>A summary for people, with a line for each parameter and coefficient.</summary>
    public override string ToString()
    {
        static string Line(string name, double value, double error, string note = "") =>
            FormattableString.Invariant($"  {name, -12} {value:G5}")
            + (double.IsNaN(error) ? "" : FormattableString.Invariant($" ± {error:G4}"))
            + note;
        string solves = Solves > 0 ? $", {Solves} solves" : "";
        IEnumerable<string?> lines =
        [
            FormattableString.Invariant(
                $"Log-likelihood {LogLikelihood:F3} ({Method}, {(Converged ? "converged" : "not converged")}, {Evaluations} evaluations{solves}, {Seconds:F2} s)"
            ),
            .. Parameters.Select(p =>
                Line(
                    p.Key,
                    p.Value,
                    StandardErrors.GetValueOrDefault(p.Key, double.NaN),
                    AtBounds.Contains(p.Key) ? " (at a bound)" : ""
                )
            ),
            .. Trend.Select((value, a) => Line(TrendNames[a], value, a < TrendErrors.Count ? TrendErrors[a] : double.NaN)),
            LikelihoodError >= 0.001
                ? FormattableString.Invariant($"The log-likelihood is within about {LikelihoodError:G3}.")
                : null,
            LaplaceError is { } laplace ? FormattableString.Invariant($"Laplace's own error is about {laplace:F2}.") : null,
            PredictionError > 0
                ? FormattableString.Invariant($"Predictions are within about {PredictionError:G2} sd ({PredictionMethod}).")
                : null,
            Warning is null ? null : $"Warning: {Warning}",
        ];
        return string.Join(Environment.NewLine, lines.OfType<string>());
    }
}
