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
}

/// <summary>How data that are not Gaussian depend on the linear predictor η, which is the trend plus the field. Immutable.</summary>
public sealed class ResponseFamily
{
    // Beyond these a family cannot be told from its limit, and differences of ln Γ lose their digits.
    private const double LeastShape = 1e-3;
    private const double LargestShape = 1e5;

    private ResponseFamily(ResponseKind kind, IResponse response, params Parameter[] parameters)
    {
        Kind = kind;
        Response = response;
        Parameters = Array.AsReadOnly(Array.ConvertAll(parameters, parameter => parameter.Validated()));
    }

    /// <summary>Counts with the mean exposure · e^η.</summary>
    public static ResponseFamily Poisson { get; } = new(ResponseKind.Poisson, default(PoissonResponse));

    /// <summary>Successes in trials with the odds e^η. Without trials each row is one, and the data are 0 or 1.</summary>
    public static ResponseFamily Binomial { get; } = new(ResponseKind.Binomial, default(BinomialResponse));

    /// <summary>Skewed amounts whose logarithm is Gaussian. This is exact, and the log-likelihood is that of the amounts.</summary>
    public static ResponseFamily LogNormal { get; } = new(ResponseKind.LogNormal, default(LogNormalResponse));

    /// <summary>Its own parameters.</summary>
    public IReadOnlyList<Parameter> Parameters { get; }

    internal ResponseKind Kind { get; }

    internal IResponse Response { get; }

    internal bool NeedsLaplace => Kind != ResponseKind.LogNormal;

    internal IResponseTraits Traits => Response as IResponseTraits ?? default(OwnTraits);

    /// <summary>Counts with the mean μ = exposure · e^η and the variance μ + μ²/<c>shape</c>.</summary>
    public static ResponseFamily NegativeBinomial(double? shape = null) =>
        new(ResponseKind.NegativeBinomial, default(NegativeBinomialResponse), Shape(shape));

    /// <summary>Positive amounts with the mean μ = exposure · e^η and the variance μ²/<c>shape</c>.</summary>
    public static ResponseFamily Gamma(double? shape = null) => new(ResponseKind.Gamma, default(GammaResponse), Shape(shape));

    /// <summary>For data with outliers: η plus <c>scale</c> times Student's t. Its degrees of <c>freedom</c> are fixed until <see cref="Free"/>.</summary>
    public static ResponseFamily Student(double? scale = null, double freedom = 4) =>
        new(
            ResponseKind.Student,
            default(StudentResponse),
            new Parameter("scale", scale),
            new Parameter("freedom", freedom) { IsFixed = true, Upper = LargestShape }
        );

    /// <summary>Your own family, with any parameters of its own. Each needs a starting value.</summary>
    public static ResponseFamily Custom<TResponse>(TResponse response, params IEnumerable<Parameter> parameters)
        where TResponse : struct, IResponse =>
        new(
            ResponseKind.Custom,
            response,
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
            _ => null,
        };

    internal ResponseFamily With(IEnumerable<Parameter> parameters) => new(Kind, Response, [.. parameters]);

    internal double[] Values() => Parameters.Values();

    private static Parameter Shape(double? value) => new("shape", value) { Lower = LeastShape, Upper = LargestShape };

    private ResponseFamily Change(string name, Func<Parameter, Parameter> change) =>
        With(Parameter.Change(Parameters, name, change, "family"));

    private readonly struct OwnTraits : IResponseTraits;
}
