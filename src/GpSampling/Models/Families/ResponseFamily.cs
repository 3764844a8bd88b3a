namespace GpSampling;

/// <summary>The families. The numbers are stored in model files, where 0 stands for Gaussian data.</summary>
internal enum ResponseKind
{
    Gaussian = 0,
    LogNormal = 1,
    Poisson = 2,
    NegativeBinomial = 3,
    Binomial = 4,
    Gamma = 5,
    Student = 6,
    Custom = 7,
    Tweedie = 8,
}

/// <summary>What the library needs of a family beyond its density, so that nothing else tests its kind.</summary>
/// <param name="Mean">E g(η) for the inverse link g, from η's mean and standard deviation. Null if it has no closed form.</param>
/// <param name="TakesExposure">Whether rows may have an exposure.</param>
/// <param name="TakesTrials">Whether rows may have trials.</param>
/// <param name="IsDiscrete">Whether single values have a probability, so that a covariate can separate them.</param>
internal sealed record ResponseTraits(Func<double, double, double>? Mean, bool TakesExposure, bool TakesTrials, bool IsDiscrete)
{
    public static readonly ResponseTraits Amounts = new((mean, sd) => Math.Exp(mean + (sd * sd / 2)), true, false, false);
    public static readonly ResponseTraits Counts = Amounts with { IsDiscrete = true };
    public static readonly ResponseTraits AmountsWithZeros = Counts with { HasZerosAndUnit = true };
    public static readonly ResponseTraits Successes = new(null, TakesExposure: false, TakesTrials: true, IsDiscrete: true);
    public static readonly ResponseTraits Unknown = new(null, TakesExposure: true, TakesTrials: true, IsDiscrete: false);

    /// <summary>Student's t has the variance σ²ν/(ν − 2), which is infinite up to ν = 2, and 2σ² by default.</summary>
    public static readonly ResponseTraits Outliers = new((mean, _) => mean, false, false, false)
    {
        Noise = own => own[0] * own[0] * own[1] / Math.Max(0, own[1] - 2),
        Start = noise => Math.Sqrt(noise / 2),
    };

    /// <summary>From the family's parameters, the variance that an observation adds to η. Null unless it is η plus noise.</summary>
    public Func<double[], double>? Noise { get; private init; }

    /// <summary>Whether the data have zeros and yet a unit, so that guesses must follow their mean.</summary>
    public bool HasZerosAndUnit { get; private init; }

    /// <summary>A start for its parameter, from the noise of the guesses. The variance of a log-gamma variable is about 1/shape.</summary>
    public Func<double, double> Start { get; private init; } = noise => 1 / noise;
}

/// <summary>How data that are not Gaussian depend on the linear predictor η, which is the trend plus the field. Immutable.</summary>
public sealed class ResponseFamily
{
    // Beyond these a family cannot be told from its limit, and differences of ln Γ lose their digits.
    private const double LeastShape = 1e-3;
    private const double LargestShape = 1e5;

    private ResponseFamily(ResponseKind kind, IResponse response, ResponseTraits traits, params Parameter[] parameters)
    {
        Traits = traits;
        Kind = kind;
        Response = response;
        Parameters = Array.AsReadOnly(Array.ConvertAll(parameters, parameter => parameter.Validated()));
    }

    /// <summary>Counts with the mean exposure · e^η.</summary>
    public static ResponseFamily Poisson { get; } = new(ResponseKind.Poisson, default(PoissonResponse), ResponseTraits.Counts);

    /// <summary>Successes in trials with the odds e^η. Without trials each row is one, and the data are 0 or 1.</summary>
    public static ResponseFamily Binomial { get; } =
        new(ResponseKind.Binomial, default(BinomialResponse), ResponseTraits.Successes);

    /// <summary>Skewed amounts whose logarithm is Gaussian. This is exact, and the log-likelihood is that of the amounts.</summary>
    public static ResponseFamily LogNormal { get; } =
        new(ResponseKind.LogNormal, default(LogNormalResponse), ResponseTraits.Amounts);

    /// <summary>Its own parameters.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    internal ResponseKind Kind { get; }

    internal IResponse Response { get; }

    internal bool NeedsLaplace => Kind != ResponseKind.LogNormal;

    internal ResponseTraits Traits { get; }

    /// <summary>Counts with the mean μ = exposure · e^η and the variance μ + μ²/<c>shape</c>.</summary>
    public static ResponseFamily NegativeBinomial(double? shape = null) =>
        new(ResponseKind.NegativeBinomial, default(NegativeBinomialResponse), ResponseTraits.Counts, Shape(shape));

    /// <summary>Positive amounts with the mean μ = exposure · e^η and the variance μ²/<c>shape</c>.</summary>
    public static ResponseFamily Gamma(double? shape = null) =>
        new(ResponseKind.Gamma, default(GammaResponse), ResponseTraits.Amounts, Shape(shape));

    /// <summary>Amounts with exact zeros, the mean μ = exposure · e^η and the variance <c>dispersion</c> · μ^<c>power</c>. The power lies between 1 and 2.</summary>
    public static ResponseFamily Tweedie(double? dispersion = null, double power = 1.5) =>
        new(
            ResponseKind.Tweedie,
            default(TweedieResponse),
            ResponseTraits.AmountsWithZeros,
            new Parameter("dispersion", dispersion),
            new Parameter("power", power)
            {
                Role = Role.Power,
                Lower = 1.001,
                Upper = 1.999,
            }
        );

    /// <summary>For data with outliers: η plus <c>scale</c> times Student's t. Its degrees of <c>freedom</c> are fixed until <see cref="Free"/>.</summary>
    public static ResponseFamily Student(double? scale = null, double freedom = 4) =>
        new(
            ResponseKind.Student,
            default(StudentResponse),
            ResponseTraits.Outliers,
            new Parameter("scale", scale),
            new Parameter("freedom", freedom) { IsFixed = true, Upper = LargestShape }
        );

    /// <summary>Your own family, with any parameters of its own. Each needs a starting value.</summary>
    public static ResponseFamily Custom<TResponse>(TResponse response, params IEnumerable<Parameter> parameters)
        where TResponse : struct, IResponse =>
        new(
            ResponseKind.Custom,
            response,
            ResponseTraits.Unknown,
            [
                .. parameters.Select(p =>
                    p.Value is null ? throw Require.Invalid(nameof(parameters), $"{p.Name} needs a starting value.") : p
                ),
            ]
        );

    /// <summary>The mean of an observation with an exposure of 1, or of one trial. It takes samples to the data's scale.</summary>
    public double InverseLink(double predictor) => Response.InverseLink(predictor);

    /// <summary>Sets a parameter's value, or starting value.</summary>
    public ResponseFamily With(string name, double value) => Change(name, parameter => parameter with { Value = value });

    /// <summary>Keeps tuning from changing a parameter, at a given value or else the one that it has.</summary>
    public ResponseFamily Fix(string name, double? value = null) => Change(name, parameter => parameter.FixedAt(value));

    /// <summary>Lets tuning change a parameter, within bounds if they are given.</summary>
    public ResponseFamily Free(string name, double? lower = null, double? upper = null) =>
        Change(name, parameter =>
            parameter with
            {
                IsFixed = false,
                Lower = lower ?? parameter.Lower,
                Upper = upper ?? parameter.Upper,
            }
        );

    /// <summary>Gives a positive parameter a log-normal prior, by its median and the standard deviation of its logarithm.</summary>
    public ResponseFamily WithPrior(string name, double median, double logSd) =>
        Change(name, parameter => parameter with { Prior = new(median, logSd) });

    /// <summary>The name, and any parameters.</summary>
    public override string ToString() =>
        Parameters.Count == 0 ? $"{Kind}" : $"{Kind}({string.Join(", ", Parameters.Select(parameter => parameter.Describe()))})";

    /// <summary>A family that needs no code of the user's, or null.</summary>
    internal static ResponseFamily? Of(ResponseKind kind) =>
        kind switch
        {
            ResponseKind.LogNormal => LogNormal,
            ResponseKind.Poisson => Poisson,
            ResponseKind.NegativeBinomial => NegativeBinomial(),
            ResponseKind.Binomial => Binomial,
            ResponseKind.Gamma => Gamma(),
            ResponseKind.Student => Student(),
            ResponseKind.Tweedie => Tweedie(),
            _ => null,
        };

    internal ResponseFamily With(IEnumerable<Parameter> parameters) => new(Kind, Response, Traits, [.. parameters]);

    internal double[] Values() => Parameters.Values();

    private static Parameter Shape(double? value) => new("shape", value) { Lower = LeastShape, Upper = LargestShape };

    private ResponseFamily Change(string name, Func<Parameter, Parameter> change) =>
        With(Parameter.Change(Parameters, name, change, "family"));
}
